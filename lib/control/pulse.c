/* The beat that checks on the workers, and sd_notify(3). */
#include "control/pulse.h"

#include <systemd/sd-daemon.h>

#define BEATS_PER_WATCHDOG 4

static bool has_turned(struct pulse *pulse, unsigned number)
{
    struct worker *worker = pulse->gateway->workers[number];
    struct log *log = pulse->gateway->setup.log;
    uint64_t turns = counter_read(&worker->turns);
    bool turned = turns != pulse->turns[number], was_stuck = pulse_is_stuck(pulse, number);

    /* Counted in beats, so that a stall of this thread is not held against the worker. */
    pulse->still_ns[number] = turned ? 0 : pulse->still_ns[number] + pulse->period_ns;
    pulse->turns[number] = turns;
    if (pulse_is_stuck(pulse, number) && !was_stuck)
        log_error(log, "worker %u is stuck, or another task has taken its CPU", number);
    else if (was_stuck && turned)
        log_warning(log, "worker %u runs again", number);
    io_wake(worker->io);
    return turned;
}

static void beat(struct timer *timer, uint64_t now_ns)
{
    struct pulse *pulse = container_of(timer, struct pulse, timer);
    bool all_turned = true;

    for (unsigned i = 0; i < pulse->gateway->worker_count; i++)
        all_turned &= has_turned(pulse, i);
    if (pulse->watchdog && all_turned)
        sd_notify(0, "WATCHDOG=1");
    timer_set(&pulse->gateway->timers, timer, now_ns + pulse->period_ns);
}

void pulse_start(struct pulse *pulse, struct gateway *gateway, bool wanted, uint64_t now_ns)
{
    uint64_t watchdog_us;

    *pulse = (struct pulse){.gateway = gateway, .period_ns = PULSE_PERIOD_NS};
    timer_init(&pulse->timer, beat);
    pulse->watchdog = sd_watchdog_enabled(0, &watchdog_us) > 0;
    if (pulse->watchdog && watchdog_us / BEATS_PER_WATCHDOG < PULSE_PERIOD_NS / NS_PER_US)
        pulse->period_ns = max_u64(watchdog_us / BEATS_PER_WATCHDOG * NS_PER_US, NS_PER_MS);
    if (pulse->watchdog || wanted)
        timer_set(&gateway->timers, &pulse->timer, now_ns + pulse->period_ns);
    sd_notify(0, "READY=1");
}

void pulse_stop(struct pulse *pulse)
{
    timer_cancel(&pulse->timer);
    sd_notify(0, "STOPPING=1");
}
