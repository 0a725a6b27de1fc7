dlep = declare_dependency(
  dependencies: base,
  link_with: static_library('dlep',
    files('decode.c', 'dispatch.c', 'encode.c', 'receive.c', 'request.c', 'rules.c', 'session.c',
      'signal.c'),
    dependencies: base,
  ),
)
