io_rig = declare_dependency(
  dependencies: io,
  link_with: static_library('io_rig',
    files('behaviours.c', 'credentials.c', 'probe.c', 'rig.c', 'veth.c'),
    dependencies: [unit, io, openssl]),
)

foreach name : ['af_packet', 'af_xdp', 'kernel', 'memif', 'tls', 'wire']
  unit_tests += [['io_' + name, files('test_' + name + '.c'), [io_rig, openssl]]]
endforeach
