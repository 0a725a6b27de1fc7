dlepgw = executable('dlepgw', files('main.c', 'options.c'), dependencies: control, install: true)
