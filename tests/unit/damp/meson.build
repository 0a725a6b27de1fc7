unit_tests += [['damp', files('test_damp.c'), damp]]
