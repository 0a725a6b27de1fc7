unit_tests += [
  ['gateway_settings', files('test_settings.c'), gateway],
  ['gateway_links', files('test_links.c'), gateway],
]
