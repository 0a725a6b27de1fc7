unit_tests += [
  ['net_parts', files('test_parts.c', 'rig.c'), net],
  ['net_ip', files('test_ip.c', 'rig.c'), net],
  ['net_neighbour', files('test_neighbour.c', 'rig.c'), net],
  ['net_tcp_open', files('test_tcp_open.c', 'rig.c'), net],
  ['net_tcp_data', files('test_tcp_data.c', 'rig.c'), net],
  ['net_tcp_closed', files('test_tcp_closed.c', 'rig.c'), net],
  ['net_interface', files('test_interface.c', 'rig.c'), net],
  ['net_pair', files('test_pair.c', 'pair.c'), net],
  ['net_window', files('test_window.c', 'crowd.c'), io],
]

lwip = dependency('lwip', required: get_option('tests'), include_type: 'system')
if lwip.found()
  # Both stacks have a tcp_input, and lwIP must not be bound to ours.
  hidden = declare_dependency(link_args: '-Wl,--exclude-libs,libnet.a')
  unit_tests += [['net_lwip', files('test_lwip.c', 'radio.c'), [net, lwip, hidden]]]
endif
