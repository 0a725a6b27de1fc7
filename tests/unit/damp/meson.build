unit_tests += [['damp', files('damp.c'), damp]]
