settings_needs = [base, dependency('inih', include_type: 'system')]
settings = declare_dependency(
  dependencies: settings_needs,
  link_with: static_library('settings',
    files('file.c', 'reference.c', 'schema.c', 'setting.c', 'types.c', 'types_network.c'),
    dependencies: settings_needs,
  ),
)
