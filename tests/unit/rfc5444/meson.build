unit_tests += [['rfc5444', files('test_rfc5444.c'), rfc5444]]

# For tests/e2e/datagrams/test_rfc5444.py, and the fuzzer.
rfc5444_rewrite = declare_dependency(dependencies: rfc5444, sources: files('rewrite.c'))
executable('rfc5444-dump', 'dump.c', dependencies: rfc5444_rewrite)
