io = declare_dependency(
  dependencies: base,
  link_with: static_library('io',
    files('io.c', 'netlink.c', 'waker.c',
      'kernel/connect.c', 'kernel/datagram.c', 'kernel/links.c', 'kernel/loop.c',
      'kernel/socket.c', 'kernel/stream.c', 'kernel/ttl.c'),
    dependencies: base,
  ),
)
