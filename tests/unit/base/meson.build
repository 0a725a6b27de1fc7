unit_tests += [['textfile', files('test_textfile.c'), []]]
