/* The command line of dlep-nats. */
#pragma once

#include "settings.h"

enum action {
    ACTION_RUN,
    ACTION_CHECK,
    ACTION_HELP,
    ACTION_REFERENCE,
    ACTION_VERSION,
};

/* Flags and --set override the settings file, wherever --config stands. */
bool options_parse(int argc, char **argv, enum action *action, struct nats_settings *settings,
                   struct error *error);

void options_print_help(void);
