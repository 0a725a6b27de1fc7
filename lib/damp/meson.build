damp = declare_dependency(
  dependencies: [model, libm],
  link_with: static_library('damp',
    files(
      'deadlines.c', 'flap.c', 'history.c',
    ),
    dependencies: [model, libm],
  ),
)
