/* The fleet's numeric settings, declared once for the command line, --help and `set`. */
#pragma once

#include "base/text.h"
#include "sim/sim.h"

enum sim_unit {
    SIM_UNIT_COUNT,
    SIM_UNIT_RATE, /* a count, or "unlimited" */
    SIM_UNIT_PERCENT,
    SIM_UNIT_NS, /* written as a duration */
    SIM_UNIT_MS,
};

struct sim_setting {
    const char *name;
    enum sim_unit unit;
    uint64_t min, max;
    size_t offset, size; /* in struct sim_config */
    const char *help;
};

extern const struct sim_setting sim_settings[]; /* ends with a NULL name */

/* In any letter case, and with _ for -. NULL if there is none. */
const struct sim_setting *sim_setting_find(const char *name);

/* Whether it is part of struct sim_load, and so may change during a run. */
bool sim_setting_is_load(const struct sim_setting *setting);

bool sim_setting_parse(const struct sim_setting *setting, const char *text, uint64_t *value,
                       struct error *error);
struct number_text sim_setting_text(const struct sim_setting *setting, uint64_t value);
void sim_setting_store(const struct sim_setting *setting, struct sim_config *config,
                       uint64_t value);
