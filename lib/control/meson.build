control_needs = [gateway, feed_json, json_c, jemalloc, query,
  dependency('libmicrohttpd', include_type: 'system'),
  dependency('libsystemd', include_type: 'system')]
page = []
foreach name : ['index.html', 'page.css', 'page.js', 'format.js', 'gateway.js', 'panels.js',
  'plot.js']
  page += custom_target(input: 'web/page' / name, output: name + '.c', capture: true,
    command: [embed, name.underscorify(), '@INPUT@'])
endforeach

control = declare_dependency(
  dependencies: control_needs,
  link_with: static_library('control',
    files(
      'alarms.c', 'arguments.c', 'capture.c', 'check.c', 'client.c', 'commands.c', 'daemon.c',
      'listing.c', 'metrics.c', 'rows.c', 'server.c', 'state_file.c',
      'threads.c', 'user.c', 'watchdog.c',
      'show/destinations.c', 'show/events.c', 'show/fields.c', 'show/modems.c',
      'show/ratings.c', 'show/select.c', 'show/status.c',
      'web/answers.c', 'web/http.c', 'web/modem_series.c', 'web/page.c', 'web/routes.c',
    ),
    page,
    dependencies: control_needs,
  ),
)
