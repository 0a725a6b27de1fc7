control_needs = [gateway, feed_json, json_c, jemalloc, query,
  dependency('libmicrohttpd', include_type: 'system'),
  dependency('libsystemd', include_type: 'system')]
control = declare_dependency(
  dependencies: control_needs,
  link_with: static_library('control',
    files(
      'alarms.c', 'arguments.c', 'capture.c', 'check.c', 'client.c', 'commands.c', 'daemon.c',
      'http.c', 'listing.c', 'metrics.c', 'rows.c', 'server.c', 'state_file.c',
      'threads.c', 'user.c', 'watchdog.c',
      'show/destinations.c', 'show/events.c', 'show/fields.c', 'show/modems.c', 'show/status.c',
    ),
    dependencies: control_needs,
  ),
)
