/* The command line. */
#pragma once

#include "core/settings.h"

enum action {
    ACTION_RUN,
    ACTION_CHECK,
    ACTION_SHOW,
    ACTION_FLUSH,
    ACTION_HELP,
    ACTION_REFERENCE,
    ACTION_VERSION,
};

struct options {
    enum action action;
    const char *topic; /* to show; empty for all */
    bool is_json;
};

/* Lays the file over `settings`, and the other options over that. */
bool options_parse(struct options *options, struct route_settings *settings, int argc, char **argv,
                   struct error *error);
void options_print_help(void);
