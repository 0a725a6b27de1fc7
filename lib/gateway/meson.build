gateway_needs = [base, damp, dlep, dlepfeed, feed, io, stateless, table, cc.find_library('urcu-common'),
  dependency('inih', include_type: 'system')]
gateway = declare_dependency(
  dependencies: gateway_needs,
  link_with: static_library('gateway',
    files('counters.c', 'discovery.c', 'gateway.c',
      'links.c', 'links_update.c', 'links_work.c',
      'radios.c', 'radios_plan.c', 'radios_reports.c',
      'roster_calls.c', 'roster_offers.c', 'roster_peers.c', 'rules.c',
      'session.c', 'session_flow.c', 'session_reports.c', 'session_requests.c',
      'session_draft14.c', 'settings_draft14.c',
      'settings.c', 'settings_file.c',
      'settings_scopes.c', 'settings_table.c', 'settings_types.c',
      'spent.c', 'worker.c'),
    dependencies: gateway_needs,
  ),
)
