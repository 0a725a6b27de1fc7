/*
 * The log line of each limit that is met where nothing may log: in the network stack, or on a
 * worker's fast path. The control thread notices that the limit's counter has risen.
 */
#pragma once

#include "gateway/gateway.h"

#define ALARMS_MAX 32
#define ALARMS_CHECK_NS NS_PER_S
/* A counter that has stood still for this long gets a line again when it next rises. */
#define ALARMS_QUIET_NS (600 * NS_PER_S)

/* Starts zeroed. */
struct alarms {
    uint64_t check_ns;
    struct {
        uint64_t value, quiet_ns;
    } seen[ALARMS_MAX];
};

/* Returns when it is next due. */
uint64_t alarms_step(struct alarms *alarms, struct gateway *gateway, uint64_t now_ns);
