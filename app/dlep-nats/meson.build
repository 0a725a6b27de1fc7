if not has_nats
  subdir_done()
endif

executable('dlep-nats',
  files('answer.c', 'bridge.c', 'bucket.c', 'main.c', 'mirror.c', 'options.c', 'record.c',
    'relay.c', 'settings.c', 'window.c'),
  dependencies: [feed_json, nats, settings],
  install: true,
)

configure_file(input: 'dlep-nats.service.in', kwargs: systemd_unit)
install_data('dlep-nats.conf', install_dir: get_option('datadir') / 'doc/dlepgw/examples')
