/*
 * Whether the workers still turn, for the health endpoint and for systemd's watchdog.
 *
 * An idle worker sleeps, so each beat wakes them all, and the next one sees who has turned since.
 */
#pragma once

#include "gateway/gateway.h"

#define WATCHDOG_PERIOD_NS NS_PER_S
#define WATCHDOG_STUCK_NS (3 * NS_PER_S)

struct watchdog {
    struct gateway *gateway;
    struct timer timer;
    uint64_t period_ns;
    bool watchdog;
    uint64_t turns[IO_MAX_WORKERS];
    uint64_t still_ns[IO_MAX_WORKERS];
};

/* Tells a service manager that we are ready. It beats only for a watchdog, or if `wanted`. */
void watchdog_start(struct watchdog *watchdog, struct gateway *gateway, bool wanted,
                    uint64_t now_ns);

/* Tells a service manager that we are stopping. */
void watchdog_stop(struct watchdog *watchdog);

static inline bool watchdog_is_stuck(const struct watchdog *watchdog, unsigned worker)
{
    return watchdog->still_ns[worker] >= WATCHDOG_STUCK_NS;
}
