/*
 * Whether the workers still turn, for the health endpoint and for systemd's watchdog.
 *
 * An idle worker sleeps, so each beat wakes them all, and the next one sees who has turned since.
 */
#pragma once

#include "gateway/gateway.h"

#define PULSE_PERIOD_NS NS_PER_S
#define PULSE_STUCK_NS (3 * NS_PER_S)

struct pulse {
    struct gateway *gateway;
    struct timer timer;
    uint64_t period_ns;
    bool watchdog;
    uint64_t turns[IO_MAX_WORKERS];
    uint64_t still_ns[IO_MAX_WORKERS];
};

/* Tells a service manager that we are ready. It beats only for a watchdog, or if `wanted`. */
void pulse_start(struct pulse *pulse, struct gateway *gateway, bool wanted, uint64_t now_ns);

/* Tells a service manager that we are stopping. */
void pulse_stop(struct pulse *pulse);

static inline bool pulse_is_stuck(const struct pulse *pulse, unsigned worker)
{
    return pulse->still_ns[worker] >= PULSE_STUCK_NS;
}
