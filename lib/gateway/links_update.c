/*
 * The update path, from a decoded update to the feed.
 *
 * An update misses the cache three times in a row: in its modem's index, in its destination, and if
 * it is published, in the feed. So updates travel down a pipeline in groups, and each stage starts
 * the loads that the next one needs. The pipeline spans messages, segments and sessions.
 *
 *     hash, load the index -> guess, load the destination -> apply -> load the feed, publish
 *
 * A destination is prefetched twice. With millions of them each misses the TLB too, and processors
 * drop a prefetch that finds their page walkers busy.
 */
#include "gateway/links.h"

#define HOT static inline __attribute__((always_inline))

static void publish(struct links *links)
{
    const struct table *table = &links->table;

    feed_prefetch(links->feed, links->outbox, links->outbox_count);
    for (uint32_t i = 0; i < links->outbox_count; i++) {
        uint32_t slot = links->outbox[i];

        if (unlikely(table->destinations[slot].rarity_changed)) {
            links_publish_whole(links, slot);
        } else {
            feed_put_metrics(links->feed, slot, &table->destinations[slot].published);
            counter_inc(&links->counters.updates_published);
        }
    }
    links->outbox_count = 0;
}

void links_publish_metrics(struct links *links, uint32_t slot)
{
    struct table_destination *destination = &links->table.destinations[slot];

    if (destination->waiting == LINKS_WAITING_WHOLE)
        return;
    if (links->outbox_count == LINKS_OUTBOX_SIZE)
        publish(links);
    if (unlikely(destination->rarity_changed)) { /* its whole record goes, which may fail */
        __builtin_prefetch(&links->table.details[slot]);
    } else {
        destination->waiting = LINKS_WAITING_NONE;
        table_mark_published(&links->table, slot);
    }
    links->outbox[links->outbox_count++] = slot;
}

HOT void act(struct links *links, const struct table_destination *destination, uint32_t slot,
             struct damp_verdict verdict)
{
    if (unlikely(verdict.publish))
        links_publish_metrics(links, slot);
    else if (unlikely(destination->waiting == LINKS_WAITING_NONE) && verdict.differs)
        links_wait(links, slot, LINKS_WAITING_SETTLE, links->settle_tick);
}

void links_judge(struct links *links, uint32_t slot)
{
    act(links, &links->table.destinations[slot], slot, links_verdict(links, slot));
}

static inline void count_applied(struct links *links, const struct table_destination *destination,
                                 bool held)
{
    counter_inc(&links->counters.updates_in);
    counter_add(&links->counters.updates_held, held);
    if (unlikely(links_implausible(&destination->reported)))
        counter_inc(&links->counters.updates_implausible);
}

static void report(struct links *links, struct table_handle *handle, uint32_t slot,
                   const struct link_metrics *metrics)
{
    struct table_destination *destination = &links->table.destinations[slot];

    if (destination->generation != handle->generation)
        table_catch_up(&links->table, handle, slot);
    table_report(&links->table, slot, metrics);

    struct damp_verdict verdict = links_verdict(links, slot);

    count_applied(links, destination, !verdict.publish);
    act(links, destination, slot, verdict);
}

void links_report(struct links *links, struct links_modem *modem, uint32_t slot,
                  const struct link_metrics *metrics)
{
    bool was_unreachable = links_is_unreachable(links, slot);

    report(links, &modem->handle, slot, metrics);
    /* One that is withheld has addresses to count in or out, and may still be on a full feed. */
    if (unlikely(links_is_unreachable(links, slot) != was_unreachable) &&
        links->table.destinations[slot].waiting == LINKS_WAITING_WHOLE)
        links_publish_whole(links, slot);
    links_sync(links);
}

/* The guess was wrong, the session has new defaults, or it is closed. */
static __attribute__((noinline)) void apply_slowly(struct links *links,
                                                   const struct links_staged *staged)
{
    struct table_handle *handle = &staged->modem->handle;

    if (handle->closed)
        return;

    uint32_t slot =
        table_find(&links->table, handle, &(struct link_key){.mac = staged->update.mac});

    if (slot == TABLE_NO_SLOT)
        links->events->unknown(staged->modem, staged->update.mac);
    else
        report(links, handle, slot, &(struct link_metrics){.core = staged->update.metrics});
}

HOT void apply(struct links *links, const struct links_staged *staged, uint32_t slot)
{
    if (unlikely(!table_confirm(&links->table, &staged->modem->handle, staged->update.mac, slot))) {
        apply_slowly(links, staged);
        return;
    }

    struct table_destination *destination = &links->table.destinations[slot];

    /* Metrics that this update leaves out were judged when they last changed. */
    sequence_write_begin(&destination->sequence);

    struct damp_verdict verdict = damp_merge(&links->slack, &destination->published,
                                             &destination->reported, &staged->update.metrics);

    sequence_write_end(&destination->sequence);
    count_applied(links, destination, !verdict.publish);
    act(links, destination, slot, verdict);
}

static void guess_slots(const struct table *table, struct links_group *group)
{
    const uint32_t count = group->count;

    for (uint32_t i = 0; i < count; i++)
        group->places[i] = table_guess(&group->updates[i].modem->handle, group->places[i]);
    for (uint32_t i = 0; i < count; i++)
        table_prefetch(table, group->places[i]);
}

/* Moves each group on by a stage. The one that is applied is free to be filled. */
static void advance(struct links *links)
{
    struct links_group *oldest = links->guessed, *next = links->hashed;

    guess_slots(&links->table, next);
    for (uint32_t i = 0, count = oldest->count; i < count; i++) {
        table_prefetch(&links->table, next->places[i]); /* past its count, a stale one: harmless */
        apply(links, &oldest->updates[i], oldest->places[i]);
    }
    oldest->count = 0;
    links->guessed = next;
    links->hashed = links->filling;
    links->filling = oldest;
}

void links_stage(struct links *links, struct links_modem *modem, const struct link_update *updates,
                 size_t count)
{
    for (const struct link_update *end = updates + count; updates < end;) {
        struct links_group *group = links->filling;
        uint32_t at = group->count;

        for (; at < LINKS_GROUP_SIZE && updates < end; at++, updates++) {
            group->places[at] = table_hash(&links->table, updates->mac);
            table_prefetch_index(&modem->handle, group->places[at]);
            group->updates[at].update = *updates;
            group->updates[at].modem = modem;
        }
        group->count = at;
        if (at == LINKS_GROUP_SIZE)
            advance(links);
    }
}

void links_sync(struct links *links)
{
    while (links->filling->count | links->hashed->count | links->guessed->count)
        advance(links);
    if (links->outbox_count > 0)
        publish(links);
}

/* Updates with the extensions' items take the same steps, but a whole run takes each together. */

#define RICH_AHEAD 4 /* updates from a destination's second prefetch to its use */

HOT void prefetch_rich(const struct table *table, uint32_t slot)
{
    table_prefetch(table, slot);
    table_prefetch_rarity(table, slot);
}

void links_foresee(struct links *links, const struct links_modem *modem,
                   struct link_rich_update *updates, size_t count)
{
    const struct table *table = &links->table;

    for (size_t i = 0; i < count; i++) {
        updates[i].place = table_key_hash(table, &updates[i].key);
        table_prefetch_index(&modem->handle, updates[i].place);
    }
    links_sync(links);
    for (size_t i = 0; i < count; i++) {
        const uint32_t slot = table_guess(&modem->handle, updates[i].place);

        updates[i].place = updates[i].later_place = slot;
        if (i >= RICH_AHEAD)
            updates[i - RICH_AHEAD].later_place = slot;
        prefetch_rich(table, slot);
    }
}

bool links_apply_rich(struct links *links, const struct links_modem *modem,
                      const struct link_rich_update *update)
{
    struct table *table = &links->table;
    const uint32_t slot = update->place;

    prefetch_rich(table, update->later_place);
    if (unlikely(!table_confirm(table, &modem->handle, update->key.mac, slot) ||
                 !table_has_key(table, slot, &update->key) ||
                 table_rarity(table, slot)->memo != update->memo))
        return false;

    struct table_destination *destination = &table->destinations[slot];
    struct table_rarity *rarity = &table->rarities[slot];

    sequence_write_begin(&destination->sequence);

    struct damp_verdict verdict = damp_merge(&links->slack, &destination->published,
                                             &destination->reported, &update->metrics.core);

    if (update->metrics.present & LINK_RANGE_BITS) {
        destination->has_rarity = destination->rarity_changed = true;
        damp_merge_range(&verdict, &links->slack, &rarity->published, &rarity->reported,
                         &update->metrics.extra);
    }
    sequence_write_end(&destination->sequence);
    count_applied(links, destination, !verdict.publish);
    act(links, destination, slot, verdict);
    return true;
}
