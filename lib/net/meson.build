net = declare_dependency(
  dependencies: base,
  link_with: static_library('net',
    files('arp.c', 'checksum.c', 'conflict.c', 'flows.c', 'group.c', 'icmp.c', 'input.c', 'interface.c', 'nd.c',
      'neighbour.c', 'net.c', 'packet.c', 'reassembly.c', 'send_buffer.c', 'tcp.c', 'tcp_input.c',
      'tcp_open.c', 'tcp_output.c', 'tcp_recovery.c', 'udp.c', 'window.c'),
    dependencies: base,
  ),
)
