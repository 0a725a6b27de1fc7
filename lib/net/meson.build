net = declare_dependency(
  dependencies: base,
  link_with: static_library('net',
    files(
      'address.c', 'arp.c', 'checksum.c', 'conflict.c', 'group.c', 'icmp.c', 'input.c',
      'interface.c', 'nd.c', 'neighbour.c', 'net.c', 'output.c', 'packet.c', 'udp.c',
      'tcp/flows.c', 'tcp/input.c', 'tcp/open.c', 'tcp/output.c', 'tcp/reassembly.c',
      'tcp/recovery.c', 'tcp/send_buffer.c', 'tcp/tcp.c', 'tcp/window.c',
    ),
    dependencies: base,
  ),
)
