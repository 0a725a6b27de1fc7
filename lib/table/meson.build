table = declare_dependency(
  dependencies: [base, urcu, jemalloc],
  link_with: static_library('table',
    files('arena.c', 'index.c', 'read.c', 'table.c'),
    dependencies: [base, urcu, jemalloc],
  ),
)
