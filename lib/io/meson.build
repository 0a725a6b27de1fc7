# libdpdk names every library of DPDK's, so only its flags are taken. The EAL loads the drivers.
dpdk = [dependency('libdpdk', include_type: 'system').partial_dependency(
  compile_args: true, includes: true)]
dpdk_libdir = dependency('libdpdk').get_variable(pkgconfig: 'libdir')
foreach name : ['eal', 'ethdev', 'mbuf', 'mempool', 'pci', 'ring', 'telemetry', 'timer']
  dpdk += cc.find_library('rte_' + name, dirs: dpdk_libdir)
endforeach
dpdk += cc.find_library('rte_log', dirs: dpdk_libdir, required: false) # in rte_eal before 23.11
openssl = dependency('openssl', version: '>= 3.0', include_type: 'system')

libbpf = dependency('libbpf', version: '>= 1.0', include_type: 'system')

# With its target set to BPF, clang does not look where Debian keeps asm/types.h.
multiarch = run_command(cc.cmd_array(), '-print-multiarch', check: false).stdout().strip()
steer_object = custom_target(input: 'xdp/steer.bpf.c', output: 'steer.bpf',
  depend_files: 'xdp/steer.h',
  command: [find_program('clang'), '-target', 'bpf', '-O2', '-g', '-fdebug-compilation-dir=.',
    '-Wall', '-Wextra', '-idirafter', '/usr/include' / multiarch,
    get_option('werror') ? ['-Werror'] : [], '-c', '@INPUT@', '-o', '@OUTPUT@'])
steer_source = custom_target(input: steer_object, output: 'steer_object.c', capture: true,
  command: [embed, 'steer_object', '@INPUT@'])

io = declare_dependency(
  dependencies: base,
  link_with: static_library('io',
    files('io.c', 'netlink.c', 'open.c', 'waker.c', 'wire.c',
      'dpdk/device.c', 'dpdk/eal.c', 'dpdk/linux.c', 'dpdk/memif.c', 'dpdk/packet.c',
      'dpdk/eal_log.c', 'dpdk/filter.c', 'dpdk/memory.c', 'dpdk/nic.c', 'dpdk/pci.c',
      'dpdk/devargs.c', 'dpdk/linux_frames.c', 'dpdk/linux_rule.c',
      'dpdk/pool.c', 'dpdk/system.c', 'dpdk/telemetry.c',
      'frames/handover.c', 'frames/loop.c', 'frames/rss.c', 'frames/sockets.c', 'frames/system.c',
      'frames/tap.c',
      'kernel/connect.c', 'kernel/datagram.c', 'kernel/links.c', 'kernel/loop.c',
      'kernel/socket.c', 'kernel/stream.c', 'kernel/ttl.c',
      'netdev/addresses.c', 'netdev/depth.c', 'netdev/ethtool.c', 'netdev/filter.c',
      'netdev/membership.c',
      'tls/context.c', 'tls/files.c', 'tls/stream.c',
      'xdp/program.c', 'xdp/sockets.c', 'xdp/xdp.c'),
    steer_source,
    dependencies: [base, net, dpdk, libbpf, openssl],
  ),
)
