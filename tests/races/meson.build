# ./dev test also runs this under ThreadSanitizer, and builds nothing else for that.
race_sources = files('inside.c', 'readers.c', 'worker.c')
race_wraps = []
if get_option('b_sanitize') == 'thread'
  race_sources += files('sanitizer.c')
  foreach name : ['mallocx', 'dallocx', 'rcu_set_pointer_sym', 'rcu_dereference_sym',
      'urcu_qsbr_quiescent_state', 'urcu_qsbr_call_rcu', 'urcu_qsbr_barrier']
    race_wraps += '-Wl,--wrap=' + name
  endforeach
endif

test('races', executable('races', race_sources, dependencies: [unit, links, dlepfeed],
  link_args: race_wraps), suite: 'unit', timeout: 180)
