world_wraps = []
foreach name : ['malloc', 'calloc', 'realloc', 'aligned_alloc', 'strdup', 'free', 'mallocx',
    'dallocx', 'posix_fallocate64', 'fstat64', 'madvise',
    'urcu_qsbr_call_rcu', 'urcu_qsbr_barrier', 'hash_bytes', 'log_line', 'clock_gettime',
    'io_poll', 'feed_heap_take', 'feed_put_modem', 'feed_put_destination', 'feed_put_metrics',
    'feed_put_values', 'feed_drop_destination', 'feed_drop_modem', 'feed_wake_readers',
    'table_add']
  world_wraps += '-Wl,--wrap=' + name
endforeach

# libdlepfeed as one object, so that its allocations are wrapped too and its private names stay so.
reader_object = custom_target('reader.o',
  input: libdlepfeed.extract_all_objects(recursive: false),
  output: 'reader.o',
  command: ['sh', '-c', 'ld -r -o "$0" "$@" && objcopy --localize-hidden "$0"', '@OUTPUT@', '@INPUT@'],
)

world = declare_dependency(
  include_directories: include_directories('.'),
  dependencies: [modules, net],
  link_args: world_wraps,
  link_whole: static_library('world',
    files('cable.c', 'consumer.c', 'extras.c', 'flow.c', 'journal.c',
      'modem.c', 'operator.c', 'platform.c', 'proxy.c', 'radio.c', 'restart.c', 'world.c'),
    reader_object,
    dependencies: [modules, net],
  ),
)

simulation = executable('simulation', 'main.c', dependencies: world)
# The sanitized build takes other seeds, and fewer.
test('simulation', simulation, suite: 'unit', timeout: 300,
  args: get_option('b_sanitize') == 'none' ? ['1', '1000'] : ['1001', '200'])
