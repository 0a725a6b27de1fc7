dlepsim = executable('dlepsim', files('main.c', 'options.c', 'report.c', 'scenario.c'),
  dependencies: sim,
  install: true,
)
