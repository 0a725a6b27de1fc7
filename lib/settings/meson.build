settings = declare_dependency(
  dependencies: base,
  link_with: static_library('settings',
    files('file.c', 'reference.c', 'schema.c', 'setting.c', 'types.c', 'types_network.c'),
    dependencies: base,
  ),
)
