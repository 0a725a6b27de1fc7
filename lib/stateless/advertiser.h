/*
 * A set that is sent as one kind of order: each entry once in every interval, less RFC 5148's
 * jitter, and at the next tick when it changes. An empty one sets no timer.
 */
#pragma once

#include "stateless/set.h"

/* Section 5: `hold_ns` is the longer. */
struct stateless_timing {
    uint64_t interval_ns, hold_ns;
};

/* False if the packet cannot be sent now; its entries then stay due. */
typedef bool stateless_send_fn(void *context, struct span packet);

struct stateless_advertiser {
    struct stateless_set set;
    enum stateless_order order;
    uint64_t originator;
    const struct stateless_timing *timing;
    stateless_send_fn *send;
    void *context;

    struct list due;
    struct timer period, flush;
};

/* Set the fields from `order` to `context` first. */
void stateless_advertiser_init(struct stateless_advertiser *advertiser, struct stateless_host *host,
                               stateless_expired_fn *expired);

/* Forgets all, and sends no more. It can be used again. */
void stateless_advertiser_clear(struct stateless_advertiser *advertiser);

/* As stateless_set_put, and NULL too for an entry that fits no packet. */
struct stateless_tuple *stateless_advertiser_put(struct stateless_advertiser *advertiser,
                                                 const struct stateless_entry *entry,
                                                 uint64_t until_ns, uint64_t now_ns);

/* Sends all of it now, and starts a new interval. */
void stateless_advertiser_repeat(struct stateless_advertiser *advertiser, uint64_t now_ns);

static inline bool stateless_advertiser_is_idle(const struct stateless_advertiser *advertiser)
{
    return list_empty(&advertiser->due);
}
