unit_tests += [['links', files('test_links.c'), modules]]
