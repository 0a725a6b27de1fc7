/* A scenario file or standard input, run line by line from the event loop. */
#pragma once

#include "base/textfile.h"
#include "report.h"
#include "sim/scenario/command.h"

struct scenario {
    const struct sim_config *config;
    struct textfile file;
    struct sim_script script;
    struct sim_command command;
    bool has_command;
    bool interactive;      /* a mistake is shown, and the run goes on */
    uint64_t next_read_ns; /* of standard input */
};

/* A file is checked whole before any of it runs. A failure needs no scenario_close. */
bool scenario_open(struct scenario *scenario, const char *path, const struct sim_config *config,
                   struct error *error);
void scenario_close(struct scenario *scenario);

/* Prints each command as it was understood. */
bool scenario_print(struct scenario *scenario, struct error *error);

/* Runs a bounded number of commands, and sets when to call again at the latest. */
enum sim_outcome scenario_step(struct scenario *scenario, struct report *report, uint64_t now_ns,
                               uint64_t *deadline_ns, struct error *error);
