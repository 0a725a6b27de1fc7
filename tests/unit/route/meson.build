unit_tests += [
  ['route_backlog', files('test_backlog.c'), route_logic],
  ['route_policy', files('test_policy.c'), route_logic],
  ['route_rib', files('test_rib.c'), route_logic],
]
