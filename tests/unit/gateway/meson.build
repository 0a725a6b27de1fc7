unit_tests += [
  ['gateway_scheduler', files('test_scheduler.c'), gateway],
]
if 'stateless' in protocols
  unit_tests += [['gateway_settings', files('test_settings.c'), modules]]
endif
if 'ipnd' in protocols
  unit_tests += [['gateway_address_counts', files('test_address_counts.c'), modules]]
endif

# dlepgw as a build without the optional protocols links it: its list of modules comes first.
dlep_only = executable('dlepgw-dlep-only', '../../../lib/modules/modules.c',
  objects: dlepgw.extract_all_objects(recursive: false),
  c_args: ['-DMODULES=X(dlep)', '-DLEFT_OUT=X(' + ') X('.join(optional_protocols) + ')'],
  dependencies: modules,
)
test('gateway_left_out', find_program('left_out.sh'), args: dlep_only, suite: 'unit')

# It reads all of its own memory, which a sanitizer forbids.
if get_option('b_sanitize') == 'none'
  unit_tests += [['gateway_sharing', files('test_sharing.c'),
    [modules, sim, declare_dependency(link_args: '-Wl,--wrap=malloc,--wrap=free')]]]
endif
