unit_tests += [
  ['table', files('test_table.c'), table],
  ['table_readers', files('test_readers.c'), table],
]
