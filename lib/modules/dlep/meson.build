module_needs += dlep
module_sources += files(
  'discovery.c', 'module.c', 'worker.c',
  'control/commands.c', 'control/fields.c', 'control/metrics.c', 'control/rows.c',
  'registry/configured.c', 'registry/points.c', 'registry/remembered.c',
  'registry/connections.c', 'registry/offers.c', 'registry/peers.c', 'registry/remedy.c',
  'session/draft14.c', 'session/flow.c', 'session/record.c', 'session/reports.c',
  'session/requests.c', 'session/retired_ids.c', 'session/session.c',
  'settings/policy.c', 'settings/table.c', 'settings/types.c',
)
