if not python_headers.found()
  subdir_done()
endif

sources = files('dlep_steer/__init__.py', 'dlep_steer/app.py', 'dlep_steer/flows.py',
  'dlep_steer/links.py', 'dlep_steer/main.py', 'dlep_steer/openflow.py', 'dlep_steer/options.py',
  'dlep_steer/ports.py', 'dlep_steer/settings.py', 'dlep_steer/steering.py',
  'dlep_steer/switch.py', 'dlep_steer/values.py')
if get_option('wheel')
  python.install_sources(sources, pure: false, subdir: 'dlep_steer')
  subdir_done()
endif
install_data(sources, install_dir: python_dir / 'dlep_steer')
install_data('dlep-steer', install_dir: get_option('bindir'), install_mode: 'rwxr-xr-x')

configure_file(input: 'dlep-steer.service.in', kwargs: systemd_unit)
install_data('dlep-steer.conf', install_dir: get_option('datadir') / 'doc/dlepgw/examples')
