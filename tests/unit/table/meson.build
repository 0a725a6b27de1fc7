unit_tests += [
  ['table', files('table.c'), table],
  ['table_readers', files('readers.c'), table],
]
