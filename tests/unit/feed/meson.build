unit_tests += [
  ['feed_model', files('test_model.c', 'model.c', 'fixture.c'), [feed, dlepfeed]],
]
