base = declare_dependency(
  include_directories: lib_include,
  dependencies: threads,
  link_with: static_library('base',
    files(
      'addr.c', 'error.c', 'hash.c', 'log.c', 'map.c', 'program.c', 'queue.c', 'stream.c',
      'text.c', 'textfile.c', 'timer.c',
    ),
    include_directories: lib_include,
    dependencies: threads,
  ),
)
