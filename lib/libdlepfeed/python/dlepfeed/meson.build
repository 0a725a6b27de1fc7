# Meson's own interpreter is the system's, whatever comes first in $PATH. A native file overrides it.
python = import('python').find_installation(required: get_option('python'))
python_headers = dependency('', required: false)
if python.found()
  python_headers = python.dependency(version: '>= 3.10', required: get_option('python'))
endif
if not python_headers.found()
  subdir_done()
endif

# On Debian, Meson 1.0 picks a folder under /usr/local that Python does not search.
python_dir = python.get_install_dir(pure: false).replace('/usr/local/lib/python3/',
  '/usr/local/lib/python@0@/'.format(python.language_version()))

extensions = {
  '_native': [dlepfeed,
    files('convert.c', 'convert_flow.c', 'convert_neighbor.c', 'native.c', 'native_call.c')],
  '_settings': [settings, files('settings.c')],
}
sources = ['__init__.py', '_native.pyi', '_settings.pyi', 'errors.py', 'feed.py', 'flow.py',
  'growing.py', 'py.typed', 'records.py', 'requests.py', 'waiting.py']
place = get_option('wheel') ? {'subdir': 'dlepfeed'} : {'install_dir': python_dir / 'dlepfeed'}
python_module = []
foreach name, parts : extensions
  python_module += python.extension_module(name, parts[1], kwargs: place, install: true,
    dependencies: [parts[0], python_headers.as_system()], gnu_symbol_visibility: 'hidden',
    link_args: '-Wl,--exclude-libs,ALL')
endforeach
if get_option('wheel')
  python.install_sources(sources, pure: false, subdir: 'dlepfeed')
  subdir_done()
endif

install_data(sources, install_dir: python_dir / 'dlepfeed')

# With these beside the extension, PYTHONPATH=build/lib/feed/python finds the package.
foreach source : sources
  python_module += import('fs').copyfile(source)
endforeach
alias_target('python-module', python_module)

# Under /usr/local, Debian's meson installs into a folder that Debian's Python does not search.
if python.get_install_dir().startswith('/usr/local/lib/python3/')
  configure_file(output: 'dlepfeed.pth', command: ['echo', python.get_install_dir()], capture: true,
    install_dir: 'lib/python@0@/dist-packages'.format(python.language_version()))
endif
