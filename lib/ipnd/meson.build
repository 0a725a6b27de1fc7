# libdlepfeed reads the services on the feed with these.
ipnd_tlv_sources = files('service.c', 'tlv.c')
if 'ipnd' not in protocols
  subdir_done()
endif

ipnd = declare_dependency(
  dependencies: model,
  link_with: static_library('ipnd',
    ipnd_tlv_sources, files('announce.c', 'beacon.c', 'filter.c', 'node.c', 'service_text.c'),
    dependencies: model,
  ),
)
