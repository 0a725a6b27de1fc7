table = declare_dependency(
  dependencies: [model, urcu, jemalloc],
  link_with: static_library('table',
    files('arena.c', 'index.c', 'read.c', 'table.c'),
    dependencies: [model, urcu, jemalloc],
  ),
)
