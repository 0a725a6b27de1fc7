unit_tests += [
  ['feed_files', files('test_files.c', 'fixture.c'), [feed, dlepfeed]],
  ['feed_flow', files('test_flow.c', 'fixture.c'), [feed, dlepfeed]],
  ['feed_graceful', files('test_graceful.c', 'fixture.c'), [feed, dlepfeed]],
  ['feed_interleavings', files('test_interleavings.c', 'fixture.c'), [feed, dlepfeed]],
  ['feed_layout', files('test_layout.c', 'fixture.c'), [feed, dlepfeed]],
  ['feed_model', files('test_model.c', 'model.c', 'fixture.c'), [feed, dlepfeed]],
  ['feed_released', files('test_released.c', 'fixture.c'), [feed, dlepfeed]],
  ['feed_requests', files('test_requests.c', 'fixture.c'), [feed, dlepfeed]],
  ['feed_stream', files('test_stream.c', 'fixture.c'), [feed, dlepfeed]],
]

test('feed_consumer', find_program('consumer.sh'),
  args: [meson.project_source_root(), libdlepfeed], suite: 'unit')
