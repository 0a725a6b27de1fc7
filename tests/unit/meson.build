unit = declare_dependency(
  include_directories: include_directories('.'),
  dependencies: [cmocka, model],
)

# Each folder adds [name, sources, dependencies] for its test programs.
unit_tests = []
subdir('base')
subdir('settings')
subdir('net')
subdir('dlep')
if 'stateless' in protocols
  subdir('rfc5444')
  subdir('stateless')
endif
if 'ipnd' in protocols
  subdir('ipnd')
endif
subdir('io')
subdir('damp')
subdir('table')
subdir('feed')
subdir('links')
subdir('gateway')
subdir('sim')
subdir('route')

unit_programs = {}
foreach t : unit_tests
  unit_programs += {t[0]: executable('test_' + t[0], t[1], dependencies: [unit, t[2]])}
  test(t[0], unit_programs[t[0]], suite: 'unit', timeout: 180)
endforeach
