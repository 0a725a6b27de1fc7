module_needs = [control]
module_sources = files('modules.c')
module_list = []
foreach name : protocols
  subdir(name)
  module_list += 'X(@0@)'.format(name)
endforeach
left_out = []
foreach name : optional_protocols
  left_out += name in protocols ? [] : 'X(@0@)'.format(name)
endforeach

modules = declare_dependency(
  dependencies: module_needs,
  link_with: static_library('modules', module_sources,
    implicit_include_directories: false, # or dlep/ would mean the module, and not lib/dlep
    c_args: ['-DMODULES=' + ' '.join(module_list), '-DLEFT_OUT=' + ' '.join(left_out)],
    dependencies: module_needs,
  ),
)
