/* The fields that only DLEP's commands take. */
#pragma once

#include "control/arguments.h"
#include "dlep/flow/flow.h"

enum {
    ARGUMENT_METRICS = ARGUMENT_OWN << 0,
    ARGUMENT_TIMEOUT = ARGUMENT_OWN << 1,
    ARGUMENT_HOP_CONTROL = ARGUMENT_OWN << 2,
    ARGUMENT_WINDOWS = ARGUMENT_OWN << 3,
    ARGUMENT_EPOCH = ARGUMENT_OWN << 4,
};

struct dlep_arguments {
    struct arguments common;
    struct link_metrics metrics;
    uint64_t timeout_ns; /* zero unless given */
    enum dlep_hop_action hop_action;
    uint64_t epoch;
    uint32_t report_count;
    struct dlep_credit_report reports[FLOW_MAX_WINDOWS];
};

/* In the order of those bits. */
extern const struct field dlep_fields[];

static inline struct dlep_arguments *dlep_arguments_of(const struct arguments *common)
{
    return container_of(common, struct dlep_arguments, common);
}
