unit_tests += [
  ['settings_schema', files('test_schema.c'), [settings]],
]
