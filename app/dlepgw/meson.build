dlepgw = executable('dlepgw', files('main.c', 'options.c'), dependencies: modules, install: true)

configure_file(input: 'dlepgw.service.in', kwargs: systemd_unit)
install_data('dlepgw.sysusers', rename: 'dlepgw.conf', install_dir: 'lib/sysusers.d')
# Not into sysconfdir, where each installation would overwrite the operator's own.
install_data('dlepgw.conf', 'alerts.yml', 'dashboard.json',
  install_dir: get_option('datadir') / 'doc/dlepgw/examples',
)
