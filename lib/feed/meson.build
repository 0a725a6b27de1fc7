feed = declare_dependency(
  dependencies: model,
  link_with: static_library('feed',
    files('claim.c', 'create.c', 'encode.c', 'space.c', 'writer.c'),
    dependencies: model,
  ),
)
