module_needs += ipnd
module_sources += files(
  'address_counts.c', 'beacons.c', 'control.c', 'counters.c', 'module.c', 'neighbors.c',
  'settings.c',
)
