unit_tests += [
  ['sim_command', files('test_command.c'), [sim]],
  ['sim_load', files('test_load.c', 'world.c'), [sim]],
  ['sim_script', files('test_script.c', 'world.c'), [sim]],
]
if 'ipnd' in protocols
  unit_tests += [['sim_nodes', files('test_nodes.c'), [sim]]]
endif
