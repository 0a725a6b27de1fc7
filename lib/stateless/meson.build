stateless = declare_dependency(
  dependencies: [model, rfc5444],
  link_with: static_library('stateless',
    files(
      'advertiser.c', 'decode.c', 'encode.c', 'radio.c', 'router.c', 'set.c', 'values.c',
    ),
    dependencies: [model, rfc5444],
  ),
)
