ncurses = dependency('ncursesw', include_type: 'system')

dlepctl = executable('dlepctl',
  files(
    'capture.c', 'flow.c', 'pcapng.c',
    'control.c', 'detail.c', 'event.c', 'field.c', 'format.c', 'grid.c', 'main.c', 'options.c',
    'query.c', 'reach.c', 'request.c', 'row.c', 'scope.c', 'screen.c', 'show.c', 'tables.c',
    'top.c', 'trend.c', 'watch.c',
  ),
  dependencies: [feed_json, json_c, ncurses],
  install: true,
)
