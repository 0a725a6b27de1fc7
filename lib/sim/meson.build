sim_sources = files(
  'profile.c', 'setting.c', 'sim.c', 'truth.c',
  'destinations/destination.c', 'destinations/extension.c',
  'load/load.c', 'load/template.c',
  'modem/announce.c', 'modem/draft14.c', 'modem/flow.c', 'modem/hop_control.c', 'modem/modem.c',
  'modem/offer.c', 'modem/output.c', 'modem/quirks.c', 'modem/request.c',
  'protocols/protocols.c',
  'scenario/command.c', 'scenario/flow.c', 'scenario/script.c',
)
sim_needs = [model, dlep, io]
sim_defines = []
foreach name, source : {'stateless': 'protocols/radios.c', 'ipnd': 'protocols/nodes.c'}
  if name in protocols
    sim_sources += files(source)
    sim_needs += get_variable(name)
    sim_defines += '-DSIM_WITH_' + name.to_upper()
  endif
endforeach

sim = declare_dependency(
  dependencies: sim_needs,
  link_with: static_library('sim', sim_sources, c_args: sim_defines, dependencies: model),
)
