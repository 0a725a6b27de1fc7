unit_tests += [
  ['base_containers', files('test_containers.c'), []],
  ['base_log', files('test_log.c'), []],
  ['base_text', files('test_text.c'), []],
  ['base_textfile', files('test_textfile.c'), []],
]
