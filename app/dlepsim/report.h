/* What dlepsim prints on standard output, as text or as JSON lines. */
#pragma once

#include "sim/sim.h"

struct report {
    struct sim *sim;
    bool json;
    uint64_t start_ns;
    uint64_t last_ns; /* of the last line of counters */
    uint64_t last_updates;
};

/* `event` is the line's name in JSON. */
void report_counters(struct report *report, const char *event, uint64_t now_ns);
void report_digest(const struct report *report);

/* A path of NULL or "-" is standard output. */
bool report_truth(const struct report *report, const char *path, struct error *error);
