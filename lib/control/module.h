/*
 * What a module offers the operator: commands and listings on the control socket, series for
 * Prometheus, and warnings for the log. Each array ends with an entry of zeros, or is NULL. `state`
 * is the module's, and is NULL while that is switched off.
 */
#pragma once

#include <stdio.h>

#include "control/arguments.h"

struct command {
    const char *name;
    /* Ends its answer, starts a listing, or awaits the workers. */
    void (*run)(void *state, struct client *client, const struct arguments *arguments);
    unsigned required, optional; /* ARGUMENT bits */
};

/* `show WHAT` has the rows of every module that lists WHAT, one module after another. */
struct listing_type {
    const char *what;
    listing_step_fn *step;
};

/* Counters that share a prefix are one metric, with the rest of each name as its `reason`. */
struct metric_group {
    const char *prefix, *name, *help;
};

/* A counter whose metric has another name; or none, for NULL, as it appears in more detail. */
struct metric_rename {
    const char *counter, *name;
};

/* The line that the log gets when that counter rises. */
struct alarm {
    const char *counter, *text;
};

struct survey_counts {
    uint64_t modems, missing; /* with a session, and without */
    uint64_t destinations, neighbors;
};

/* For `show status` and `show interfaces`. What the tables have is counted already. */
struct survey {
    struct survey_counts ports[IO_MAX_INTERFACES];
    uint64_t suppressed;
    const char *no_modems, *no_neighbors, *no_setups; /* why there may be none; constants */
};

struct module_control {
    const struct command *commands;
    /* Its commands' own fields, from ARGUMENT_OWN on, and its struct that begins with theirs. */
    const struct field *fields;
    size_t arguments_size;
    const struct listing_type *listings;

    /* Asks the workers to clear the penalties that `arguments` name. Returns how many it asked. */
    uint32_t (*clear_dampening)(void *state, struct client *client,
                                const struct arguments *arguments);
    /* If it has such a modem, fails the request with why that one cannot be asked. */
    bool (*explain)(void *state, struct client *client, const struct modem_selector *selector);
    /* Whether it lists that modem, which the history has as lost; and the end of that. */
    bool (*knows)(void *state, const struct history_modem *modem);
    void (*forget)(void *state, const struct history_modem *modem);
    /* Adds its part. It is called also while the module is switched off. */
    void (*survey)(void *state, const struct gateway *gateway, struct survey *survey);

    const struct metric_group *metric_groups;
    const struct metric_rename *metric_renames;
    void (*write_metrics)(const void *state, FILE *out); /* beyond its counters; see metrics.h */
    const struct alarm *alarms;
};

/* Fails a request about a modem that cannot be asked, with what any module knows of it. */
void client_fail_modem(struct client *client, const struct modem_selector *selector);
