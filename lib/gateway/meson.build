gateway_needs = [dlep, dlepfeed, io, ipnd, links, settings, stateless,
  cc.find_library('urcu-common')]
gateway = declare_dependency(
  dependencies: gateway_needs,
  link_with: static_library('gateway',
    files(
      'access.c', 'counters.c', 'gateway.c', 'reload.c', 'request.c', 'rules.c',
      'scheduler.c', 'settings.c',
      'settings_draft14.c', 'settings_overrides.c', 'settings_scopes.c', 'settings_table.c',
      'settings_types.c', 'worker.c',
    ),
    dependencies: gateway_needs,
  ),
)
