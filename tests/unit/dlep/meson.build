dlep_rig = declare_dependency(
  dependencies: dlep,
  link_with: static_library('dlep_rig', files('rig.c'), dependencies: [unit, dlep]),
)
foreach name : ['codec', 'credit', 'pause', 'draft14', 'draft14_flows',
    'extensions', 'lawful', 'modems', 'properties', 'requests', 'rules', 'session', 'shortcut',
    'tolerances']
  unit_tests += [['dlep_' + name, files('test_' + name + '.c'), dlep_rig]]
endforeach
