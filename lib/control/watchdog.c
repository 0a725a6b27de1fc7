/* The beat that checks on the workers, and sd_notify(3). */
#include "control/watchdog.h"

#include <systemd/sd-daemon.h>

#define BEATS_PER_WATCHDOG 4

static bool has_turned(struct watchdog *watchdog, unsigned number)
{
    struct worker *worker = watchdog->gateway->workers[number];
    struct log *log = watchdog->gateway->setup.log;
    uint64_t turns = counter_read(&worker->turns);
    bool turned = turns != watchdog->turns[number], was_stuck = watchdog_is_stuck(watchdog, number);

    /* Counted in beats, so that a stall of this thread is not held against the worker. */
    watchdog->still_ns[number] = turned ? 0 : watchdog->still_ns[number] + watchdog->period_ns;
    watchdog->turns[number] = turns;
    if (watchdog_is_stuck(watchdog, number) && !was_stuck)
        log_error(log, "worker %u is stuck, or another task has taken its CPU", number);
    else if (was_stuck && turned)
        log_warning(log, "worker %u runs again", number);
    io_wake(worker->io);
    return turned;
}

static void beat(struct timer *timer, uint64_t now_ns)
{
    struct watchdog *watchdog = container_of(timer, struct watchdog, timer);
    bool all_turned = true;

    for (unsigned i = 0; i < watchdog->gateway->worker_count; i++)
        all_turned &= has_turned(watchdog, i);
    if (watchdog->watchdog && all_turned)
        sd_notify(0, "WATCHDOG=1");
    timer_set(&watchdog->gateway->timers, timer, now_ns + watchdog->period_ns);
}

void watchdog_start(struct watchdog *watchdog, struct gateway *gateway, bool wanted,
                    uint64_t now_ns)
{
    uint64_t watchdog_us;

    *watchdog = (struct watchdog){.gateway = gateway, .period_ns = WATCHDOG_PERIOD_NS};
    timer_init(&watchdog->timer, beat);
    watchdog->watchdog = sd_watchdog_enabled(0, &watchdog_us) > 0;
    if (watchdog->watchdog && watchdog_us / BEATS_PER_WATCHDOG < WATCHDOG_PERIOD_NS / NS_PER_US)
        watchdog->period_ns = max_u64(watchdog_us / BEATS_PER_WATCHDOG * NS_PER_US, NS_PER_MS);
    if (watchdog->watchdog || wanted)
        timer_set(&gateway->timers, &watchdog->timer, now_ns + watchdog->period_ns);
    sd_notify(0, "READY=1");
}

void watchdog_stop(struct watchdog *watchdog)
{
    timer_cancel(&watchdog->timer);
    sd_notify(0, "STOPPING=1");
}
