# `./dev fuzz` configures a build with -Dfuzz=true. Any other replays inputs through driver.c.
fuzzing = get_option('fuzz')
fuzz_main = fuzzing ? declare_dependency(link_args: '-fsanitize=fuzzer') \
  : declare_dependency(link_whole: static_library('fuzz_driver', 'driver.c', dependencies: base))

record_wraps = []
foreach name : ['net_input', 'net_set_time', 'net_destroy', 'dlep_session_receive',
    'dlep_dialect_receive', 'dlep_dialect_decode_signal',
    'dlep_decode_signal', 'client_step', 'settings_set', 'settings_free', 'sim_command_parse',
    'rfc5444_read_packet', 'textfile_next']
  record_wraps += '-Wl,--wrap=' + name
endforeach
record = declare_dependency(
  dependencies: [modules, net, sim],
  link_args: record_wraps,
  link_whole: static_library('record', 'record.c', dependencies: modules),
)

# The tests that seeds come from, linked once more with record.c.
recorded = ['net_ip', 'net_neighbour', 'net_tcp_open', 'net_tcp_data', 'dlep_codec', 'dlep_modems',
  'dlep_credit', 'dlep_pause', 'rfc5444', 'stateless_orders', 'stateless_roles',
  'dlep_draft14', 'dlep_draft14_flows', 'dlep_tolerances',
  'dlep_extensions', 'dlep_requests', 'dlep_rules', 'dlep_session', 'gateway_settings', 'base_textfile', 'sim_command']
recorders = [executable('record_simulation', dependencies: [world, record],
  objects: simulation.extract_all_objects(recursive: false))]
foreach t : unit_tests
  if t[0] in recorded
    recorders += executable('record_' + t[0], dependencies: [unit, t[2], record],
      objects: unit_programs[t[0]].extract_all_objects(recursive: false),
      link_args: t[0].startswith('net_') ? '-Wl,--wrap=rig_write' : [])
  endif
endforeach

harnesses = {
  # Its parser is not exported.
  'answer': declare_dependency(dependencies: base, link_whole: static_library('dlepfeed_whole',
    objects: libdlepfeed.extract_all_objects(recursive: false))),
  'control': world,
  'dlep': dlep,
  'draft14': dlep,
  'feed': [feed, feed_json],
  'frames': [net, unit, declare_dependency(sources: files('../unit/net/rig.c'))],
  'ipnd': [ipnd, feed_json],
  'reports': world,
  'rfc5444': rfc5444_rewrite,
  'scenario': sim,
  'settings': modules,
  'state': modules,
  'stateless': stateless,
}
if has_nats
  harnesses += {'nats': nats}
endif
fuzzers = []
foreach name, needs : harnesses
  fuzzers += executable('fuzz_' + name, name + '.c', dependencies: [needs, fuzz_main])
  test('fuzz_' + name, find_program('run'), args: [meson.project_build_root(), name],
    depends: [fuzzers[-1], recorders], suite: 'unit', timeout: 180)
endforeach
alias_target('fuzz_recorders', recorders)
