if not python_headers.found()
  subdir_done()
endif

python.install_sources(
  files('dlep_steer/__init__.py', 'dlep_steer/app.py', 'dlep_steer/main.py',
    'dlep_steer/options.py', 'dlep_steer/steering.py'),
  subdir: 'dlep_steer',
)
install_data('dlep-steer', install_dir: get_option('bindir'), install_mode: 'rwxr-xr-x')
