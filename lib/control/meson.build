control_needs = [gateway, feed_json, json_c, jemalloc,
  dependency('libmicrohttpd', include_type: 'system'),
  dependency('libsystemd', include_type: 'system')]
control = declare_dependency(
  dependencies: control_needs,
  link_with: static_library('control',
    files('alarms.c', 'arguments.c', 'capture.c', 'commands.c', 'daemon.c', 'dialog.c', 'flow.c',
      'http.c',
      'listing.c', 'metrics.c', 'neighbors.c', 'pulse.c', 'radios.c', 'server.c',
      'threads.c', 'user.c'),
    dependencies: control_needs,
  ),
)
