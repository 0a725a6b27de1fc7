/* dlepsim's command line. */
#pragma once

#include "sim/sim.h"

struct options {
    struct sim_config sim;
    struct io_config io;
    struct io_interface_config interface;
    const char *scenario; /* "-" is standard input */
    const char *truth;    /* "-" is standard output */
    uint64_t duration_ns;
    uint64_t progress_ns; /* zero for none */
    bool digest;
    bool json;
    bool hold;
    bool check;
    bool finished; /* --help or --version has been answered */
};

/* `options` points into itself and into `argv` afterwards. */
bool options_parse(int argc, char **argv, struct options *options, struct error *error);
