# libdpdk names every library of DPDK's, so only its flags are taken. The EAL loads the drivers.
dpdk = [dependency('libdpdk', include_type: 'system').partial_dependency(
  compile_args: true, includes: true)]
dpdk_libdir = dependency('libdpdk').get_variable(pkgconfig: 'libdir')
foreach name : ['eal', 'ethdev', 'mbuf', 'mempool', 'pci', 'ring', 'telemetry', 'timer']
  dpdk += cc.find_library('rte_' + name, dirs: dpdk_libdir)
endforeach
dpdk += cc.find_library('rte_log', dirs: dpdk_libdir, required: false) # in rte_eal before 23.11
openssl = dependency('openssl', version: '>= 3.0', include_type: 'system')

io = declare_dependency(
  dependencies: base,
  link_with: static_library('io',
    files('io.c', 'netlink.c', 'waker.c', 'wire.c',
      'dpdk/device.c', 'dpdk/eal.c', 'dpdk/linux.c', 'dpdk/memif.c', 'dpdk/packet.c',
      'dpdk/eal_log.c', 'dpdk/filter.c', 'dpdk/memory.c', 'dpdk/nic.c', 'dpdk/pci.c',
      'dpdk/pool.c', 'dpdk/system.c', 'dpdk/telemetry.c',
      'frames/handover.c', 'frames/loop.c', 'frames/rss.c', 'frames/sockets.c', 'frames/system.c',
      'frames/tap.c',
      'kernel/connect.c', 'kernel/datagram.c', 'kernel/links.c', 'kernel/loop.c',
      'kernel/socket.c', 'kernel/stream.c', 'kernel/ttl.c',
      'tls/context.c', 'tls/stream.c'),
    dependencies: [base, net, dpdk, openssl],
  ),
)
