# For configure_file.
systemd_unit = {
  'output': '@BASENAME@',
  'configuration': {
    'bindir': get_option('prefix') / get_option('bindir'),
    'sysconfdir': get_option('prefix') / get_option('sysconfdir'),
  },
  'install_dir': 'lib/systemd/system',
}

subdir('dlepgw')
subdir('dlepctl')
subdir('dlepsim')
subdir('dlep-nats')
subdir('dlep-steer')
subdir('dlep-route')

scdoc = find_program('scdoc', required: get_option('man'))
pages = ['dlepgw/dlepgw.8', 'dlepgw/dlepgw.conf.5', 'dlepctl/dlepctl.1', 'dlepsim/dlepsim.1']
pages += 'dlep-route/dlep-route.8'
pages += has_nats ? 'dlep-nats/dlep-nats.1' : []
pages += python_headers.found() ? 'dlep-steer/dlep-steer.1' : []
foreach page : scdoc.found() ? pages : []
  custom_target(input: page + '.scd', output: '@BASENAME@', command: scdoc, feed: true,
    capture: true, install: true, install_dir: get_option('mandir') / 'man' + page.split('.')[-1])
endforeach

foreach name : ['dlepgw', 'dlepctl', 'dlepsim']
  install_data('completion.bash', rename: name,
    install_dir: get_option('datadir') / 'bash-completion/completions')
endforeach
