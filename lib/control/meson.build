control_needs = [gateway, json_c]
control = declare_dependency(
  dependencies: control_needs,
  link_with: static_library('control',
    files('arguments.c', 'commands.c', 'daemon.c', 'dialog.c', 'listing.c', 'server.c',
      'threads.c'),
    dependencies: control_needs,
  ),
)
