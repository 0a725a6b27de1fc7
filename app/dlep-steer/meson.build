if not python_headers.found()
  subdir_done()
endif

install_data(
  files('dlep_steer/__init__.py', 'dlep_steer/app.py', 'dlep_steer/main.py',
    'dlep_steer/options.py', 'dlep_steer/steering.py'),
  install_dir: python_dir / 'dlep_steer',
)
install_data('dlep-steer', install_dir: get_option('bindir'), install_mode: 'rwxr-xr-x')
