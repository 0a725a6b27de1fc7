gateway_needs = [model, damp, dlep, dlepfeed, feed, io, ipnd, settings, stateless, table,
  cc.find_library('urcu-common')]
gateway = declare_dependency(
  dependencies: gateway_needs,
  link_with: static_library('gateway',
    files(
      'counters.c', 'gateway.c', 'rules.c', 'settings.c', 'settings_draft14.c',
      'settings_overrides.c', 'settings_scopes.c', 'settings_table.c', 'settings_types.c',
      'worker.c',
    ),
    files(
      '../links/links.c', '../links/update.c', '../links/work.c',
    ),
    files(
      '../modules/dlep/discovery.c', '../modules/dlep/registry_connections.c',
      '../modules/dlep/registry_offers.c', '../modules/dlep/registry_peers.c',
      '../modules/dlep/remedy.c', '../modules/dlep/retired_ids.c', '../modules/dlep/session.c',
      '../modules/dlep/session_draft14.c', '../modules/dlep/session_flow.c',
      '../modules/dlep/session_record.c', '../modules/dlep/session_reports.c',
      '../modules/dlep/session_requests.c',
      '../modules/ipnd/address_counts.c', '../modules/ipnd/beacons.c', '../modules/ipnd/counters.c',
      '../modules/ipnd/neighbors.c', '../modules/ipnd/settings.c',
      '../modules/stateless/plan.c', '../modules/stateless/radios.c',
      '../modules/stateless/reports.c',
    ),
    dependencies: gateway_needs,
  ),
)
