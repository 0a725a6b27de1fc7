/* dlepgw's command line, and the settings that it amounts to. */
#pragma once

#include "gateway/settings.h"

enum options_action {
    OPTIONS_RUN,
    OPTIONS_CHECK,
    OPTIONS_HELP,
    OPTIONS_REFERENCE,
    OPTIONS_VERSION,
};

struct given_option {
    int code;
    const char *value;
};

/* It points into argv. */
struct options {
    enum options_action action;
    struct given_option *given; /* in order; from malloc */
    size_t count;
    char *const *eal_arguments;
    unsigned eal_argument_count;
};

bool options_parse(struct options *options, int argc, char **argv, struct error *error);

/* A gateway_load_fn; `options` is a struct options. */
struct settings *options_load(void *options, struct error *error);

bool options_print_help(struct error *error);

/* The tables at the end of docs/settings.md. */
bool options_print_reference(struct error *error);
