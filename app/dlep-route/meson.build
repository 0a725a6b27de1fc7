route_include = include_directories('.')

# All that decides without I/O, which the unit tests link too.
route_logic_needs = [settings, dlepfeed, libm]
route_logic = declare_dependency(
  include_directories: route_include,
  dependencies: route_logic_needs,
  link_with: static_library('route_logic',
    files('policy/choice.c', 'policy/cost.c', 'policy/filter.c',
      'core/admission.c', 'core/interface.c', 'core/neighbor.c', 'core/sections.c',
      'core/settings.c', 'core/topology.c',
      'routes/claims.c', 'routes/entries.c', 'routes/rib.c',
      'shaping/backlog.c', 'shaping/classify.c'),
    dependencies: route_logic_needs,
  ),
)

executable('dlep-route',
  files('daemon.c', 'main.c', 'options.c',
    'core/control.c', 'core/follower.c', 'core/loop.c', 'core/report.c',
    'kernel/netdevs.c', 'kernel/netlink.c', 'kernel/ruleset.c',
    'routes/fib.c', 'routes/routes.c', 'routes/show.c',
    'peers/peers.c', 'peers/veth.c', 'peers/zebra.c',
    'costs/bird.c', 'costs/console.c', 'costs/costs.c', 'costs/frr.c',
    'shaping/credit.c', 'shaping/gate.c', 'shaping/htb.c', 'shaping/rules.c', 'shaping/shaping.c',
    'shaping/show.c', 'shaping/tap.c'),
  dependencies: [route_logic, jemalloc, dependency('libsystemd'),
    dependency('libmnl', include_type: 'system'),
    dependency('libnftables', include_type: 'system')],
  install: true,
)

configure_file(input: 'dlep-route.service.in', kwargs: systemd_unit)
install_data('dlep-route.sysusers', rename: 'dlep-route.conf', install_dir: 'lib/sysusers.d')
install_data('dlep-route.tmpfiles', rename: 'dlep-route.conf', install_dir: 'lib/tmpfiles.d')
install_data('dlep-route.conf', install_dir: get_option('datadir') / 'doc/dlep-route/examples')
