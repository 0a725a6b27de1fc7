/*
 * Shares a worker's time among its modems by what their input costs.
 *
 * Input is normally handled as it arrives, and no clock is read. Each modem has an account, to
 * which two estimates are charged: a fixed price for each message that needs more than the short
 * path, and the measured cost of a random sample of all bytes. A modem that has used more than its
 * share is metered: its input waits in a queue, with its window closed, and is handled in timed
 * slices.
 *
 * As in fq_codel there are two lists. Bursts take turns, and go first. Hogs, which have been over
 * their share for a while, take turns with what is left: a sixth of the worker while other modems
 * talk, so that those mostly find it free, and an eighth while other work waits.
 */
#pragma once

#include "base/list.h"
#include "base/queue.h"
#include "base/rand.h"
#include "gateway/worker.h"

/* Of the worker's time, a modem's share is one part in this many. */
#define SCHEDULER_SHARES 8
/* A modem that has used this much beyond its share is metered, or a hog. */
#define SCHEDULER_BURST_NS (5 * NS_PER_MS)
#define SCHEDULER_HOG_NS (25 * NS_PER_MS)
/* A hog that has used this much since it last owed nothing is not just making a large report. */
#define SCHEDULER_WARN_NS NS_PER_S
#define SCHEDULER_SLICE_NS (200 * NS_PER_US)
#define SCHEDULER_SHORT_SLICE_NS (50 * NS_PER_US)
/* The input that is handled before a look at the account. */
#define SCHEDULER_CHUNK_BYTES (4 * KIB)
/* A modem is paused while this much of its input waits. */
#define SCHEDULER_PAUSE_BYTES (16 * KIB)
/* While this much waits in all, the worker is simply overloaded, and only hogs add to it. */
#define SCHEDULER_QUEUE_BYTES (8 * MIB)

/* One modem's, for its owner to embed. */
struct time_account {
    struct list node; /* among the bursts or the hogs, while it has input or deferred work */
    struct queue input;
    uint64_t paid_ns; /* when its share will have paid for what it has used */
    uint64_t used_ns; /* since it last owed nothing, or was warned of */
    bool has_deferred_work;
    bool is_paused;
};

/* None of these may free an account. */
struct scheduler_ops {
    void (*take)(struct time_account *account, const uint8_t *data, size_t length);
    /* A little of the work that its input left behind. False when that is all done. */
    bool (*do_deferred_work)(struct time_account *account);
    /* Finishes whatever `take` has only begun, for any account. */
    void (*sync)(struct time_account *account);
    /* account.is_paused has changed. */
    void (*pause)(struct time_account *account);
    void (*warn_of_hog)(struct time_account *account);
};

struct scheduler_class {
    struct list accounts;
    uint64_t ended_ns, cost_ns; /* of its last slice */
};

struct scheduler {
    int64_t until_sample;       /* bytes */
    uint64_t metering_until_ns; /* until then some account may be metered */
    size_t queued_bytes;

    struct worker *worker;
    const struct scheduler_ops *ops;
    struct scheduler_class bursts, hogs;
    uint32_t account_count;
    /* Until when modems that are no hogs count as talking: all, and all but the last of them. */
    uint64_t others_ns, others_before_ns;
    const struct time_account *last_talker;
    bool is_timing;
    bool downs_wait;
    struct rand rand;
};

void scheduler_init(struct scheduler *scheduler, struct worker *worker,
                    const struct scheduler_ops *ops, uint64_t seed);

static inline void scheduler_add(struct scheduler *scheduler, struct time_account *account)
{
    scheduler->account_count++;
    list_init(&account->node);
}

/* Drops whatever of it waits. */
void scheduler_remove(struct scheduler *scheduler, struct time_account *account);

/* For input that has arrived: true if the caller may handle it, or else it calls scheduler_input.
 */
static inline bool scheduler_admits(struct scheduler *scheduler, size_t length, uint64_t now_ns)
{
    if (unlikely((int64_t)length >= scheduler->until_sample || length > SCHEDULER_CHUNK_BYTES ||
                 now_ns < scheduler->metering_until_ns || scheduler->queued_bytes > 0))
        return false;
    scheduler->until_sample -= (int64_t)length;
    return true;
}

void scheduler_input(struct scheduler *scheduler, struct time_account *account, const uint8_t *data,
                     size_t length);

/* A message of its needs more than the short path. */
void scheduler_charge_message(struct scheduler *scheduler, struct time_account *account);

/* Has `do_deferred_work` called until it returns false. */
void scheduler_defer_work(struct scheduler *scheduler, struct time_account *account);

/* Handles the start of its waiting input out of turn. */
void scheduler_hear(struct scheduler *scheduler, struct time_account *account);

/* Handles all of that at once, unless it is a hog's or makes it one. */
void scheduler_drain(struct scheduler *scheduler, struct time_account *account);

/* The slices of this turn. While `downs_wait` they get an eighth of the time. True if there were
 * any. */
bool scheduler_work(struct scheduler *scheduler, bool downs_wait);

/* When that next has something to do, or NEVER. */
uint64_t scheduler_next_ns(const struct scheduler *scheduler);
