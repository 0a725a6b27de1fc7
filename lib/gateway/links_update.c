/*
 * The update path, from a decoded update to the feed.
 *
 * An update misses the cache three times in a row: in its modem's index, in its destination, and if
 * it is published, in the feed. So it travels down a pipeline, and each stage starts the load that
 * the next one needs. The pipeline spans messages, segments and sessions.
 *
 *     stage: hash, load the index -> guess: load the destination -> apply: load the feed -> publish
 */
#include "gateway/links.h"

/* How many updates later each stage comes: long enough to cover a trip to memory. */
#define GUESS_LAG 12
#define APPLY_LAG 28

_Static_assert(APPLY_LAG < LINKS_STAGE_SIZE, "the stage holds every update in flight");

static void publish(struct links *links)
{
    for (uint32_t i = 0; i < links->outbox_count; i++) {
        uint32_t slot = links->outbox[i];

        feed_put_metrics(links->feed, slot, &links->table.destinations[slot].published);
    }
    counter_add(&links->counters.updates_published, links->outbox_count);
    links->outbox_count = 0;
}

static inline void act(struct links *links, uint32_t slot, enum damp_verdict verdict)
{
    struct table_destination *destination = &links->table.destinations[slot];

    if (likely(verdict != DAMP_PUBLISH)) {
        counter_inc(&links->counters.updates_held);
        if (unlikely(destination->waiting == LINKS_WAITING_NONE) && verdict == DAMP_HOLD)
            links_wait(links, slot, LINKS_WAITING_SETTLE, links->settle_tick);
    } else if (destination->waiting != LINKS_WAITING_WHOLE) {
        if (links->outbox_count == LINKS_OUTBOX_SIZE)
            publish(links);
        destination->waiting = LINKS_WAITING_NONE;
        table_mark_published(destination);
        feed_prefetch(links->feed, slot);
        links->outbox[links->outbox_count++] = slot;
    }
}

void links_act(struct links *links, uint32_t slot, enum damp_verdict verdict)
{
    act(links, slot, verdict);
}

static inline void apply(struct links *links)
{
    const struct links_staged *staged = &links->stage[links->applied++ % LINKS_STAGE_SIZE];
    struct table_handle *handle = &staged->modem->handle;

    if (unlikely(handle->closed))
        return;

    uint32_t slot = table_confirm(&links->table, handle, staged->update.mac, staged->slot);

    if (unlikely(slot == TABLE_NO_SLOT)) {
        links->events->unknown(staged->modem, staged->update.mac);
        return;
    }

    struct table_destination *destination = &links->table.destinations[slot];
    /* Metrics that this update leaves out were judged when they last changed. */
    const struct link_metrics *changed = &staged->update.metrics;

    if (unlikely(destination->generation != handle->generation)) {
        table_catch_up(handle, destination);
        changed = &destination->reported;
    }
    table_report(destination, &staged->update.metrics);
    counter_inc(&links->counters.updates_in);
    counter_add(&links->counters.updates_implausible, links_implausible(&destination->reported));
    act(links, slot, damp_judge(&links->tuning.bands, &destination->published, changed));
}

static inline void guess(struct links *links)
{
    struct links_staged *staged = &links->stage[links->guessed++ % LINKS_STAGE_SIZE];

    staged->slot = table_guess(&links->table, &staged->modem->handle, staged->hash);
}

void links_stage(struct links *links, struct links_modem *modem, const struct link_update *updates,
                 size_t count)
{
    for (size_t i = 0; i < count; i++) {
        struct links_staged *staged = &links->stage[links->staged++ % LINKS_STAGE_SIZE];

        staged->update = updates[i];
        staged->modem = modem;
        staged->hash = table_hash(&links->table, updates[i].mac);
        table_prefetch_index(&modem->handle, staged->hash);

        if (links->staged - links->guessed > GUESS_LAG)
            guess(links);
        if (links->staged - links->applied > APPLY_LAG)
            apply(links);
    }
}

void links_sync(struct links *links)
{
    while (links->guessed != links->staged)
        guess(links);
    while (links->applied != links->staged)
        apply(links);
    if (links->outbox_count > 0)
        publish(links);
}
