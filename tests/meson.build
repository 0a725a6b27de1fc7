cmocka = dependency('cmocka', required: get_option('tests'), include_type: 'system')
if not cmocka.found()
  subdir_done()
endif

subdir('unit')
subdir('races')
subdir('simulation')
# The fuzzers share one recorder of seeds, which knows every protocol.
if protocols.length() > optional_protocols.length()
  subdir('fuzz')
endif
