gateway_needs = [dlepfeed, io, links, settings, cc.find_library('urcu-common')]
gateway = declare_dependency(
  dependencies: gateway_needs,
  link_with: static_library('gateway',
    files(
      'access.c', 'counters.c', 'gateway.c', 'overrides.c', 'reload.c', 'request.c', 'scheduler.c',
      'scopes.c', 'selector.c', 'settings.c', 'settings_modems.c', 'settings_ports.c',
      'settings_table.c', 'worker.c',
      'state/format.c', 'state/penalties.c', 'state/state.c',
    ),
    dependencies: gateway_needs,
  ),
)
