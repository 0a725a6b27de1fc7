/*
 * The log line of each limit that is met where nothing may log: in the network stack, or on a
 * worker's fast path. The control thread notices that the limit's counter has risen.
 */
#pragma once

#include "gateway/gateway.h"

#define ALARMS_MAX 32 /* of one module */
#define ALARMS_CHECK_NS NS_PER_S
/* A counter that has stood still for this long gets a line again when it next rises. */
#define ALARMS_QUIET_NS (600 * NS_PER_S)

struct alarm_state {
    uint64_t value, quiet_ns;
};

/* Starts zeroed. */
struct alarms {
    uint64_t check_ns;
    struct alarm_state seen[MODULES_MAX + 1][ALARMS_MAX]; /* by module, and last our own */
};

/* Returns when it is next due. */
uint64_t alarms_step(struct alarms *alarms, struct gateway *gateway, uint64_t now_ns);
