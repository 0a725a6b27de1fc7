ncurses = dependency('ncursesw', include_type: 'system')

if has_nats
  remote = declare_dependency(dependencies: nats,
    sources: files('remote/ask.c', 'remote/connection.c', 'remote/list.c', 'remote/snapshot.c'))
else
  remote = declare_dependency(sources: files('remote/absent.c'))
endif

dlepctl = executable('dlepctl',
  files(
    'help.c', 'main.c', 'options.c', 'vocabulary.c',
    'commands/capture.c', 'commands/events.c', 'commands/pcapng.c', 'commands/request.c',
    'commands/show.c', 'commands/status.c', 'commands/watch.c',
    'gateway/control.c', 'gateway/locate.c',
    'output/detail.c', 'output/event.c', 'output/flow.c', 'output/format.c', 'output/grid.c',
    'output/tables.c',
    'rows/query.c', 'rows/row.c', 'rows/scope.c',
    'top/keys.c', 'top/screen.c', 'top/top.c', 'top/trend.c',
  ),
  dependencies: [feed_json, json_c, ncurses, query, remote],
  install: true,
)
