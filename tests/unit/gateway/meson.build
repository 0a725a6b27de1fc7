unit_tests += [
  ['gateway_scheduler', files('test_scheduler.c'), gateway],
  ['gateway_settings', files('test_settings.c'), modules],
  ['gateway_address_counts', files('test_address_counts.c'), modules],
]

# It reads all of its own memory, which a sanitizer forbids.
if get_option('b_sanitize') == 'none'
  unit_tests += [['gateway_sharing', files('test_sharing.c'),
    [modules, sim, declare_dependency(link_args: '-Wl,--wrap=malloc,--wrap=free')]]]
endif
