history = declare_dependency(
  dependencies: model,
  link_with: static_library('history', files('history.c', 'journal.c', 'records.c'),
    dependencies: model),
)
