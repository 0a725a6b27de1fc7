/*
 * An io back end without a port. Each worker's thread also runs a fleet of lib/sim, and their
 * streams meet in memory, so that a worker is fed on its own core. The two take turns.
 *
 * Its counters `fed_updates` and `fed_worker_ns` give a worker's CPU time without the fleet's.
 */
#pragma once

#include <signal.h>

#include "sim/sim.h"

struct feeder_setup {
    struct sim_config
        fleet; /* each worker's has all modems, and plays those that it is asked for */
    /* Once it is set, each worker stops its load, and prints a JSON line of its fleet's truth. */
    const volatile sig_atomic_t *stopping;
};

/* For gateway_setup's `open_io`, with a feeder_setup as the context. */
struct io_system *feeder_open(const struct io_config *config, void *setup, struct error *error);
