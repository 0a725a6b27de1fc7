/* Entries fall due by their period or by a change, and leave a few packets to a tick. */
#include "stateless/advertiser.h"

#include "rfc5444/times.h"
#include "stateless/encode.h"

#define PACKETS_PER_TICK 8
#define RETRY_NS (10 * NS_PER_MS)

static bool send_some(struct stateless_advertiser *advertiser)
{
    const struct stateless_host *host = advertiser->set.host;
    const struct stateless_order_header heading = {advertiser->order, advertiser->timing->hold_ns,
                                                   advertiser->originator};
    uint8_t bytes[STATELESS_PACKET_MAX];
    struct writer out = writer_on(bytes, sizeof(bytes));
    struct stateless_batch batch = {0};

    list_for_each(node, &advertiser->due)
        if (!stateless_batch_add(&batch, &container_of(node, struct stateless_tuple, due)->entry))
            break;
    stateless_encode(&out, host->codes, &heading, &batch);
    if (!advertiser->send(advertiser->context, span_of_writer(&out)))
        return false;
    for (unsigned i = 0; i < batch.count; i++)
        list_pop(&advertiser->due);
    return true;
}

static void flush(struct timer *timer, uint64_t now_ns)
{
    struct stateless_advertiser *advertiser =
        container_of(timer, struct stateless_advertiser, flush);
    bool sent = true;

    for (unsigned i = 0; i < PACKETS_PER_TICK && sent && !list_empty(&advertiser->due); i++)
        sent = send_some(advertiser);
    if (!list_empty(&advertiser->due))
        timer_set(advertiser->set.host->timers, timer, now_ns + (sent ? TIMER_TICK_NS : RETRY_NS));
}

static void make_due(struct stateless_advertiser *advertiser, struct stateless_tuple *tuple,
                     uint64_t now_ns)
{
    struct stateless_host *host = advertiser->set.host;

    if (list_empty(&tuple->due))
        list_append(&advertiser->due, &tuple->due);
    if (!timer_is_set(&advertiser->flush))
        timer_set(host->timers, &advertiser->flush, now_ns);
    if (!timer_is_set(&advertiser->period))
        timer_set(host->timers, &advertiser->period,
                  now_ns + rfc5148_period_ns(&host->rand, advertiser->timing->interval_ns));
}

void stateless_advertiser_repeat(struct stateless_advertiser *advertiser, uint64_t now_ns)
{
    timer_cancel(&advertiser->period);
    list_for_each(node, &advertiser->set.tuples)
        make_due(advertiser, stateless_tuple_of(node), now_ns);
}

static void on_period(struct timer *timer, uint64_t now_ns)
{
    stateless_advertiser_repeat(container_of(timer, struct stateless_advertiser, period), now_ns);
}

void stateless_advertiser_init(struct stateless_advertiser *advertiser, struct stateless_host *host,
                               stateless_expired_fn *expired)
{
    stateless_set_init(&advertiser->set, host, expired);
    list_init(&advertiser->due);
    timer_init(&advertiser->period, on_period);
    timer_init(&advertiser->flush, flush);
}

void stateless_advertiser_clear(struct stateless_advertiser *advertiser)
{
    stateless_set_clear(&advertiser->set);
    timer_cancel(&advertiser->period);
    timer_cancel(&advertiser->flush);
}

struct stateless_tuple *stateless_advertiser_put(struct stateless_advertiser *advertiser,
                                                 const struct stateless_entry *entry,
                                                 uint64_t until_ns, uint64_t now_ns)
{
    if (!stateless_entry_fits(entry))
        return NULL;

    const bool news = !stateless_tuple_says(
        stateless_set_find(&advertiser->set, entry->address, entry->peer), entry);
    struct stateless_tuple *tuple = stateless_set_put(&advertiser->set, entry, until_ns);

    if (tuple && news)
        make_due(advertiser, tuple, now_ns);
    return tuple;
}
