sim = declare_dependency(
  dependencies: [model, dlep, io, ipnd, stateless],
  link_with: static_library('sim',
    files('announce.c', 'command.c', 'destination.c', 'draft14.c', 'extension.c', 'flow.c',
      'habits.c', 'load.c', 'modem.c', 'nodes.c', 'offer.c', 'profile.c', 'radios.c', 'request.c',
      'script.c', 'setting.c', 'sim.c', 'template.c', 'truth.c'),
    dependencies: model,
  ),
)
