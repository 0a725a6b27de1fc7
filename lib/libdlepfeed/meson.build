# The reader takes inline functions from lib/base and lib/model, and links nothing but libc.
sources = [
  files('reader/apply.c', 'reader/attributes.c', 'reader/flow.c',
    'reader/decode.c', 'reader/events.c', 'reader/identity.c',
    'reader/compare.c', 'reader/restart.c', 'reader/stale.c', 'reader/follow.c', 'reader/index.c', 'reader/lane.c',
    'reader/neighbors.c',
    'reader/notifier.c', 'reader/reader.c', 'reader/segment.c', 'reader/text.c', 'reader/updates.c',
    'reader/view.c', 'reader/wait.c', 'request/answer.c', 'request/call.c',
    'request/compose.c', 'request/json.c'),
  ipnd_tlv_sources,
]
if get_option('wheel')
  dlepfeed = declare_dependency(sources: sources, include_directories: lib_include,
    dependencies: threads, compile_args: '-DDLEPFEED_API=')
  subdir('python/dlepfeed')
  subdir_done()
endif

libdlepfeed = shared_library('dlepfeed', sources,
  include_directories: lib_include,
  dependencies: threads,
  gnu_symbol_visibility: 'hidden',
  version: '1.2.0',
  install: true,
)

# Both <dlepfeed.h>, as it is installed, and "libdlepfeed/dlepfeed.h" find the header.
dlepfeed = declare_dependency(
  include_directories: [lib_include, include_directories('.')],
  link_with: libdlepfeed,
)

# For our own programs that pass events on.
feed_json = declare_dependency(
  dependencies: [model, dlepfeed],
  link_with: static_library('feed_json', files('json/event.c', 'json/flow.c', 'json/neighbor.c'),
    dependencies: [model, dlepfeed]),
)

install_headers('dlepfeed.h', 'dlepfeed_flow.h', 'dlepfeed_neighbors.h')
import('pkgconfig').generate(libdlepfeed,
  name: 'libdlepfeed',
  filebase: 'libdlepfeed',
  description: 'Reads the links that a dlepgw gateway publishes in shared memory',
)

subdir('python/dlepfeed')

# Programs that use the build directory without installing find both under lib/feed.
foreach name : ['python', 'libdlepfeed.so', 'libdlepfeed.so.1']
  link = meson.project_build_root() / 'lib/feed' / name
  run_command('rm', '-rf', link, check: true)
  run_command('ln', '-s', '../libdlepfeed' / name, link, check: true)
endforeach
