/* A control request's fields, checked and decoded. */
#pragma once

#include "control/dialog.h"

enum {
    ARGUMENT_WHAT = 1 << 0,
    ARGUMENT_MODEM = 1 << 1,
    ARGUMENT_INTERFACE = 1 << 2,
    ARGUMENT_MAC = 1 << 3,
    ARGUMENT_SUPPRESSED = 1 << 4,
    ARGUMENT_METRICS = 1 << 5,
    ARGUMENT_ADD = 1 << 6,
    ARGUMENT_DROP = 1 << 7,
    ARGUMENT_TIMEOUT = 1 << 8,
    ARGUMENT_LINK_ID = 1 << 9,
    ARGUMENT_HOP_CONTROL = 1 << 10,
};

struct arguments {
    unsigned given;
    const char *what; /* lives as long as the request */
    struct filter filter;
    struct link_metrics metrics;
    enum dlep_hop_action hop_action;
    uint64_t timeout_ns;
    uint32_t change_count;
    struct dlep_address_change changes[REQUEST_MAX_ADDRESSES];
};

/* A field that is neither required nor optional is an error, so that a misspelt one shows. */
bool arguments_read(struct json_object *request, unsigned required, unsigned optional,
                    struct arguments *arguments, struct error *error);
