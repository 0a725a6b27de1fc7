unit_tests += [['textfile', files('test_textfile.c'), []]]
unit_tests += [
  ['base_text', files('text.c'), []],
  ['base_containers', files('containers.c'), []],
  ['base_log', files('log.c'), []],
]
