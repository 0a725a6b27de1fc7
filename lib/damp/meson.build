damp = declare_dependency(
  dependencies: [base, libm],
  link_with: static_library('damp',
    files('agenda.c', 'flap.c', 'history.c'),
    dependencies: [base, libm],
  ),
)
