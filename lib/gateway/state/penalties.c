/* The flap histories: copied out by their workers in slices, and put back at the start. */
#include <math.h>

#include "gateway/gateway.h"

#define ENTRIES_PER_MAIL 1024
/* Links that went down only once get this part of the room, so that they cannot fill it. */
#define LONE_DIVISOR 16

enum {
    AT_WORKER = 0,
    AT_PROTOCOL = 1,
    AT_SUPPRESSED = 2,
    AT_PENALTY = 4, /* IEEE 754's binary32 */
    AT_HASH = 8,
    AT_TIME_NS = 16,
    AT_LIFE_MS = 24,
    RECORD_BYTES = 28,
};

union binary32 {
    float value;
    uint32_t bits;
};

static uint64_t changes_of(const struct links *links)
{
    return counter_read(&links->counters.downs_in) +
           counter_read(&links->counters.flaps_suppressed);
}

static void add_record(struct saved_history *history, const struct damp_saved *saved)
{
    const struct damp_flap *flap = &saved->flap;
    const uint32_t room = STATE_MAX_PENALTIES / history->gateway->state.history_count;
    const bool is_lone =
        !flap->suppressed && flap->penalty <= (float)history->links->tuning.filters.flaps.penalty;
    uint8_t record[RECORD_BYTES] = {
        [AT_WORKER] = history->worker->setup.number,
        [AT_PROTOCOL] = history->protocol,
        [AT_SUPPRESSED] = flap->suppressed,
    };

    if (history->records.length / RECORD_BYTES == room ||
        (is_lone && history->lone_count++ >= room / LONE_DIVISOR))
        return;
    store_be32(record + AT_PENALTY, (union binary32){flap->penalty}.bits);
    store_be64(record + AT_HASH, saved->link_hash);
    store_be64(record + AT_TIME_NS, flap->at_ns);
    store_be32(record + AT_LIFE_MS, min_u64(saved->life_ns / NS_PER_MS, UINT32_MAX));
    queue_append(&history->records, record, sizeof(record)); /* without memory, it is forgotten */
}

/* False when it has been through all of them. */
static bool collect_some(struct saved_history *history)
{
    const struct damp_history *flaps = &history->links->shares[history->protocol].history;
    const uint32_t end = damp_history_size(flaps);
    const uint32_t stop = min_u64(end, history->cursor + ENTRIES_PER_MAIL);
    struct damp_saved saved;

    for (; history->cursor < stop; history->cursor++)
        if (damp_history_get(flaps, history->cursor, &saved))
            add_record(history, &saved);
    if (history->cursor < end)
        return true;
    history->cursor = 0;
    return ++history->protocol < LINK_PROTOCOLS;
}

static void begin(struct saved_history *history)
{
    queue_clear(&history->records);
    history->protocol = history->cursor = history->lone_count = 0;
}

static void take_back(struct mail *mail)
{
    container_of(mail, struct saved_history, mail)->is_away = false;
}

/* On the worker, which mails it to itself until it is done, and serves its modems in between. */
static void collect(struct mail *mail)
{
    struct saved_history *history = container_of(mail, struct saved_history, mail);

    if (collect_some(history))
        mailbox_post(&history->worker->inbox, mail, collect);
    else
        mailbox_post(history->worker->setup.control, mail, take_back);
}

bool penalties_collect(struct saved_history *history, bool in_any_case)
{
    const uint64_t changes = changes_of(history->links);

    if (changes == history->changes && !in_any_case)
        return false;
    history->changes = changes;
    history->is_away = true;
    begin(history);
    mailbox_post(&history->worker->inbox, &history->mail, collect);
    return true;
}

void penalties_collect_now(struct saved_history *history)
{
    for (begin(history); collect_some(history);)
        continue;
}

/* With another number of workers, any of them may get the link's modem. */
static bool restore(const struct saved_history *history, const uint8_t *record,
                    const struct penalties_origin *origin)
{
    const struct gateway *gateway = history->gateway;
    struct links *links = history->links;
    const uint64_t then_ns = load_be64(record + AT_TIME_NS);
    const uint64_t earlier_ns = origin->now_ns - min_u64(origin->now_ns, then_ns);
    const struct damp_saved saved = {
        .link_hash = load_be64(record + AT_HASH),
        .flap.penalty = (union binary32){.bits = load_be32(record + AT_PENALTY)}.value,
        .flap.suppressed = record[AT_SUPPRESSED],
        .life_ns = load_be32(record + AT_LIFE_MS) * NS_PER_MS,
    };

    if (record[AT_PROTOCOL] >= LINK_PROTOCOLS || !links->shares[record[AT_PROTOCOL]].quota ||
        !isfinite(saved.flap.penalty) ||
        (origin->workers == gateway->worker_count &&
         record[AT_WORKER] != history->worker->setup.number))
        return false;
    return damp_history_put(&links->shares[record[AT_PROTOCOL]].history, &saved,
                            origin->age_ns + min_u64(earlier_ns, NEVER - origin->age_ns),
                            gateway->now_ns);
}

uint32_t penalties_restore(struct gateway *gateway, struct span records,
                           const struct penalties_origin *origin)
{
    uint32_t count = 0;

    for (const uint8_t *record; (record = state_next_record(&records, RECORD_BYTES));) {
        bool is_taken = false;

        for (unsigned i = 0; i < gateway->state.history_count; i++)
            is_taken |= restore(&gateway->state.histories[i], record, origin);
        count += is_taken;
    }
    return count;
}
