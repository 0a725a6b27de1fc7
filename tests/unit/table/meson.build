unit_tests += [
  ['table', files('test_table.c'), table],
  ['table_interleavings', files('test_interleavings.c'), table],
]
