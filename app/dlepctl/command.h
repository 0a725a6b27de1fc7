/* The commands of dlepctl. Each returns the exit code, and sets `error` if it has more to say. */
#pragma once

#include "options.h"

/* docs/dlepctl.md lists these for scripts, so the numbers are fixed. */
enum outcome {
    OUTCOME_DONE = 0,
    OUTCOME_FAILED = 1,
    OUTCOME_USAGE = 2,
    OUTCOME_NOT_FOUND = 3,
    OUTCOME_REFUSED = 4,
    OUTCOME_TIMEOUT = 5,
    OUTCOME_CANCELLED = 6,
    OUTCOME_DECLINED = 7,
};

/* For `return fail(OUTCOME_USAGE, error, ...)`. */
#define fail(outcome, error, ...) (error_format(error, __VA_ARGS__), outcome)

/* `words` are the operands that follow the command's name, and end with NULL. */
typedef enum outcome command_run(const struct options *options, char **words, struct error *error);

command_run show_modems, show_destinations, show_counters, show_config, show_gateways;
command_run show_status, show_interfaces, show_events, show_dlep_neighbors, show_dlep_clients;
command_run detail_modem, detail_destination;
command_run watch_feed, top_run, capture_run;
command_run request_link, request_announce, request_down, request_update, request_session_update;
command_run request_end_session, request_add_modem, request_remove_modem;
command_run request_credit;
command_run show_setups, request_setup_radio, request_setup_destination, request_clear_setup;
command_run request_hop_control, request_clear_dampening, request_clear_lost, request_reload;
command_run show_neighbors, request_data;
