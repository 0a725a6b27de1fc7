/* Work that is put off, and done in slices between bursts of input so that no session waits. */
#include "links/links.h"

#define VISIT_SLICE 64
#define SWEEP_SLICE 256
#define DOWNS_AHEAD 6

static void visit(struct links *links, uint32_t slot)
{
    const struct table_destination *destination = &links->table.destinations[slot];

    if (destination->waiting == LINKS_WAITING_NONE || table_modem_of(&links->table, slot)->closed)
        return;
    if (destination->waiting == LINKS_WAITING_WHOLE) {
        links_publish_whole(links, slot); /* it goes by the settings of now, not by `due_tick` */
    } else if (!deadlines_is_due(destination->due_tick, links->now_ns)) {
        deadlines_set(&links->deadlines, slot, destination->due_tick);
    } else if (!links_verdict(links, slot).differs) {
        links->table.destinations[slot].waiting = LINKS_WAITING_NONE;
    } else {
        counter_inc(&links->counters.updates_settled);
        links_publish_values(links, slot);
    }
}

static bool visit_some(struct links *links)
{
    uint32_t slots[VISIT_SLICE];
    size_t count = deadlines_take(&links->deadlines, links->now_ns, slots, VISIT_SLICE);

    for (size_t i = 0; i < count; i++)
        table_prefetch(&links->table, slots[i]);
    for (size_t i = 0; i < count; i++)
        visit(links, slots[i]);
    links_flush(links);
    return count > 0;
}

/* What is held back is judged again by a new tuning, which may let it go sooner. */
static void review(struct links *links, uint32_t slot)
{
    const struct table_destination *destination = &links->table.destinations[slot];

    if (destination->waiting == LINKS_WAITING_NONE || table_modem_of(&links->table, slot)->closed)
        return;

    const uint32_t settle_tick = links_settle_tick(links, links_filters_of(links, slot));

    if (destination->waiting == LINKS_WAITING_WHOLE)
        links_publish_whole(links, slot);
    else if (links_verdict(links, slot).publish)
        links_publish_values(links, slot);
    else if ((int32_t)(destination->due_tick - settle_tick) > 0)
        links_wait(links, slot, LINKS_WAITING_SETTLE, settle_tick);
}

static bool review_some(struct links *links)
{
    if (links->unreviewed == 0)
        return false;
    for (unsigned count = 0; count < SWEEP_SLICE && links->unreviewed > 0; count++)
        review(links, --links->unreviewed);
    links_flush(links);
    return true;
}

bool links_sweep(struct links *links, struct links_modem *modem)
{
    uint32_t slots[SWEEP_SLICE];
    const size_t count = table_sweep(&links->table, &modem->handle, slots, SWEEP_SLICE);

    for (size_t i = 0; i < count; i++) {
        if (links->table.destinations[slots[i]].generation != modem->handle.generation) {
            links_catch_up(links, modem, slots[i]);
            links_judge(links, slots[i]);
        }
    }
    links_flush(links);
    return modem->handle.stale > 0;
}

static void remove_modem(struct links *links, struct links_modem *modem)
{
    if (modem->published)
        feed_drop_modem(links->feed, modem->handle.modem->slot);
    links_drop_filters(links, modem);
    journal_summarize(&links->journal, &links->sources[modem->handle.modem->slot], links->now_ns);
    table_remove_modem(&links->table, &modem->handle);
    links->events->removed(modem);
}

/* Modems take turns, so that a small one's Downs do not queue behind a large one's. */
static void take_some_down(struct links *links)
{
    struct links_modem *modem =
        container_of(list_pop(&links->closing), struct links_modem, closing);
    uint32_t slots[SWEEP_SLICE];
    const size_t count = table_sweep(&links->table, &modem->handle, slots, SWEEP_SLICE);

    for (size_t i = 0, loaded = 0; i < count; i++) {
        while (loaded < min_u64(count, i + DOWNS_AHEAD))
            links_prefetch_down(links, modem, slots[loaded++]);
        links_down(links, modem, slots[i], !modem->is_closed_by_us, "its modem went down");
    }
    if (modem->handle.index.count > 0)
        list_append(&links->closing, &modem->closing);
    else
        remove_modem(links, modem);
}

bool links_work(struct links *links)
{
    bool worked = links_downs_wait(links);

    if (worked) {
        take_some_down(links);
    } else {
        worked = visit_some(links);
        worked |= review_some(links);
    }
    for (size_t i = 0; i < LINK_PROTOCOLS; i++)
        if (links->shares[i].history.sets)
            damp_history_expire(&links->shares[i].history, links->now_ns);
    if (unlikely(links->now_ns >= links->journal.summaries_ns))
        journal_summarize_all(&links->journal, links->now_ns);
    arena_flush(links->table.arena);
    return worked;
}

void links_commit(struct links *links, bool dry)
{
    if (feed_pending(links->feed)) {
        if (links->commit_ns == NEVER)
            links->commit_ns = links->now_ns + links->tuning.batch_delay_ns;
        if (!dry && links->now_ns < links->commit_ns)
            return;
        feed_commit(links->feed, links->now_ns);
        counter_inc(&links->counters.feed_batches);
    }
    links->commit_ns = NEVER;
}

uint64_t links_next_ns(const struct links *links)
{
    if (links_downs_wait(links) || links->unreviewed > 0)
        return links->now_ns;

    uint64_t next_ns =
        min_u64(deadlines_next_ns(&links->deadlines, links->now_ns), links->journal.summaries_ns);

    for (size_t i = 0; i < LINK_PROTOCOLS; i++)
        if (links->shares[i].history.sets)
            next_ns = min_u64(next_ns, links->shares[i].history.expires_ns + 1);
    return next_ns;
}
