/* A control request's fields, checked and decoded. */
#pragma once

#include "control/client.h"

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
    ARGUMENT_WINDOWS = 1 << 11,
    ARGUMENT_EPOCH = 1 << 12,
    ARGUMENT_RADIO_ID = 1 << 13,
    ARGUMENT_STATUS = 1 << 14,
    ARGUMENT_DIRECTION = 1 << 15,
    ARGUMENT_ADDRESS = 1 << 16,
    ARGUMENT_EID = 1 << 17,
};

struct arguments {
    unsigned given;
    const char *what; /* lives as long as the request */
    struct filter filter;
    struct link_metrics metrics;
    enum dlep_hop_action hop_action;
    uint64_t timeout_ns;
    struct request_data data;
    uint64_t radio_id;
    bool down; /* its status */
    uint32_t change_count;
    struct dlep_address_change changes[REQUEST_MAX_ADDRESSES];
    uint64_t epoch;
    uint32_t report_count;
    struct dlep_credit_report reports[FLOW_MAX_WINDOWS];
};

static inline bool arguments_is_natural(struct json_object *value)
{
    return json_object_is_type(value, json_type_int) && json_object_get_int64(value) >= 0;
}

/* flow.c has these two readers of a field. */
bool arguments_read_windows(struct json_object *list, struct arguments *arguments,
                            struct error *error);
bool arguments_read_epoch(struct json_object *value, struct arguments *arguments,
                          struct error *error);

/* A field that is neither required nor optional is an error, so that a misspelt one shows. */
bool arguments_read(struct json_object *request, unsigned required, unsigned optional,
                    struct arguments *arguments, struct error *error);
