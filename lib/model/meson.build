model = declare_dependency(
  dependencies: base,
  link_with: static_library('model', files('attribute.c', 'link.c', 'metric.c'),
    dependencies: base),
)
