has_nats = get_option('nats').allowed()
if not has_nats
  subdir_done()
endif

nats = declare_dependency(
  dependencies: [base, json_c, openssl],
  link_with: static_library('nats',
    files('access.c', 'client.c', 'jetstream.c', 'listing.c', 'nkey.c', 'resolve.c', 'transport.c',
      'wire.c'),
    dependencies: [base, json_c, openssl],
  ),
)
