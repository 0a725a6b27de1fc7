nats = dependency('libnats', required: get_option('nats'), include_type: 'system')
if not nats.found()
  subdir_done()
endif

executable('dlep-nats',
  files('bridge.c', 'broker.c', 'main.c', 'mirror.c', 'options.c', 'record.c'),
  dependencies: [feed_json, nats],
  install: true,
)
