/* Entries fall due by their period or by a change, and leave a few packets to a tick. */
#include "stateless/herald.h"

#include "rfc5444/times.h"
#include "stateless/encode.h"

#define PACKETS_PER_TICK 8
#define RETRY_NS (10 * NS_PER_MS)

static bool send_some(struct stateless_herald *herald)
{
    const struct stateless_host *host = herald->set.host;
    const struct stateless_heading heading = {herald->order, herald->timing->hold_ns,
                                              herald->originator};
    uint8_t bytes[STATELESS_PACKET_MAX];
    struct writer out = writer_on(bytes, sizeof(bytes));
    struct stateless_batch batch = {0};

    list_for_each(node, &herald->due)
        if (!stateless_batch_add(&batch, &container_of(node, struct stateless_tuple, due)->entry))
            break;
    stateless_encode(&out, host->codes, &heading, &batch);
    if (!herald->send(herald->context, span_of_writer(&out)))
        return false;
    for (unsigned i = 0; i < batch.count; i++)
        list_pop(&herald->due);
    return true;
}

static void flush(struct timer *timer, uint64_t now_ns)
{
    struct stateless_herald *herald = container_of(timer, struct stateless_herald, flush);
    bool sent = true;

    for (unsigned i = 0; i < PACKETS_PER_TICK && sent && !list_empty(&herald->due); i++)
        sent = send_some(herald);
    if (!list_empty(&herald->due))
        timer_set(herald->set.host->timers, timer, now_ns + (sent ? TIMER_TICK_NS : RETRY_NS));
}

static void make_due(struct stateless_herald *herald, struct stateless_tuple *tuple,
                     uint64_t now_ns)
{
    struct stateless_host *host = herald->set.host;

    if (list_empty(&tuple->due))
        list_append(&herald->due, &tuple->due);
    if (!timer_is_set(&herald->flush))
        timer_set(host->timers, &herald->flush, now_ns);
    if (!timer_is_set(&herald->period))
        timer_set(host->timers, &herald->period,
                  now_ns + rfc5148_period_ns(&host->rand, herald->timing->interval_ns));
}

void stateless_herald_repeat(struct stateless_herald *herald, uint64_t now_ns)
{
    timer_cancel(&herald->period);
    list_for_each(node, &herald->set.tuples)
        make_due(herald, stateless_tuple_of(node), now_ns);
}

static void on_period(struct timer *timer, uint64_t now_ns)
{
    stateless_herald_repeat(container_of(timer, struct stateless_herald, period), now_ns);
}

void stateless_herald_init(struct stateless_herald *herald, struct stateless_host *host,
                           stateless_expired_fn *expired)
{
    stateless_set_init(&herald->set, host, expired);
    list_init(&herald->due);
    timer_init(&herald->period, on_period);
    timer_init(&herald->flush, flush);
}

void stateless_herald_clear(struct stateless_herald *herald)
{
    stateless_set_clear(&herald->set);
    timer_cancel(&herald->period);
    timer_cancel(&herald->flush);
}

struct stateless_tuple *stateless_herald_put(struct stateless_herald *herald,
                                             const struct stateless_entry *entry, uint64_t until_ns,
                                             uint64_t now_ns)
{
    if (!stateless_entry_fits(entry))
        return NULL;

    const bool news =
        !stateless_tuple_says(stateless_set_find(&herald->set, entry->address, entry->peer), entry);
    struct stateless_tuple *tuple = stateless_set_put(&herald->set, entry, until_ns);

    if (tuple && news)
        make_due(herald, tuple, now_ns);
    return tuple;
}
