project('dlepgw', 'c',
  version: '0.3.0',
  meson_version: '>= 1.0',
  default_options: [
    'c_std=gnu11', 'warning_level=2', 'werror=true', 'optimization=2', 'debug=true',
  ],
)

add_project_arguments(
  '-D_GNU_SOURCE', '-DDLEPGW_VERSION="@0@"'.format(meson.project_version()),
  '-Wshadow', '-Wstrict-prototypes', '-Wmissing-prototypes', '-Wvla',
  language: 'c',
)

cc = meson.get_compiler('c')
threads = dependency('threads')

# pip builds only the Python packages, which need none of the dependencies below.
if get_option('wheel')
  lib_include = include_directories('lib')
  ipnd_tlv_sources = files('lib/ipnd/service.c', 'lib/ipnd/tlv.c')
  subdir('lib/base')
  subdir('lib/settings')
  subdir('lib/libdlepfeed')
  subdir('app/dlep-steer')
  subdir_done()
endif

libm = cc.find_library('m')
json_c = dependency('json-c', include_type: 'system')
jemalloc = dependency('jemalloc', include_type: 'system')
urcu = dependency('liburcu-qsbr', include_type: 'system')

# In the order in which their modules open.
protocols = ['dlep']
optional_protocols = ['stateless', 'ipnd']
foreach name : optional_protocols
  protocols += get_option(name) ? name : []
endforeach

subdir('lib')
subdir('app')
subdir('bench')
subdir('tests')
