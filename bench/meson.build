executable('bench-bare', 'bare.c', dependencies: base)
executable('bench-consumer', 'consumer.c', dependencies: [sim, dlepfeed])
executable('bench-reader', 'reader.c', dependencies: [feed, dlepfeed])
executable('bench-fed', 'fed.c', 'feeder.c', '../app/dlepgw/options.c', dependencies: [modules, sim])
