stateless = declare_dependency(
  dependencies: [base, rfc5444],
  link_with: static_library('stateless',
    files('decode.c', 'encode.c', 'herald.c', 'radio.c', 'router.c', 'set.c', 'values.c'),
    dependencies: [base, rfc5444],
  ),
)
