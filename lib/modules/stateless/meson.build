module_needs += stateless
module_sources += files(
  'control.c', 'module.c', 'plan.c', 'radios.c', 'reports.c', 'settings.c',
)
