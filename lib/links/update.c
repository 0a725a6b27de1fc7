/*
 * The path of a report, from its decoder through the table and the bands to the feed.
 *
 * A report misses the cache three times in a row: in its modem's index, in its destination, and if
 * it is published, in the feed. So reports travel down a pipeline in groups, and each stage starts
 * the loads that the next one needs. The pipeline spans messages, segments and sessions.
 *
 *     hash, load the index -> guess, load the destination -> apply -> load the feed, publish
 *
 * An Up, a Down, and an Update that is more than new values take the first two stages too. In the
 * place of the third they go back to their protocol, which then finds all that it needs in the
 * cache.
 *
 * The stages stand here from the last to the first.
 */
#include "links/links.h"

#define HOT static inline __attribute__((always_inline))

/* Publish */

static void put_values(struct links *links, uint32_t slot)
{
    const struct table *table = &links->table;
    const struct link_metrics metrics = table_published(table, slot);
    uint64_t numbers[LINK_NUMBERS_MAX];
    size_t count = 0;

    for_each_bit(field, table->destinations[slot].numbers)
        numbers[count++] = table_number(table, slot, field)->published;
    feed_put_values(links->feed, slot, &metrics, numbers, count);
}

static __attribute__((noinline)) void publish(struct links *links)
{
    feed_prefetch(links->feed, links->outbox, links->outbox_count);
    for (uint32_t i = 0; i < links->outbox_count; i++) {
        const uint32_t slot = links->outbox[i];
        const struct table_destination *destination = &links->table.destinations[slot];

        if (unlikely(destination->is_reshaped)) {
            links_publish_whole(links, slot);
            continue;
        }
        if (destination->has_extras || destination->numbers)
            put_values(links, slot);
        else
            feed_put_metrics(links->feed, slot, &destination->published);
        counter_inc(&links->counters.updates_published);
    }
    links->outbox_count = 0;
}

void links_flush(struct links *links)
{
    if (links->outbox_count > 0)
        publish(links);
}

void links_publish_values(struct links *links, uint32_t slot)
{
    struct table_destination *destination = &links->table.destinations[slot];

    if (destination->waiting == LINKS_WAITING_WHOLE && !destination->on_feed)
        return;
    if (links->outbox_count == LINKS_OUTBOX_SIZE)
        publish(links);
    if (likely(!destination->is_reshaped)) { /* or else its whole record goes, which may fail */
        destination->waiting = LINKS_WAITING_NONE;
        table_mark_published(&links->table, slot);
    }
    links->outbox[links->outbox_count++] = slot;
}

/* Judge */

HOT void judge_number(const struct damp_bands *bands, struct damp_verdict *verdict,
                      const struct table_field *field, const struct table_number *number)
{
    const uint64_t mask = -(uint64_t)bands->numbers;

    damp_judge_number(verdict, field->band & mask, field->relative_band & mask,
                      field->type == ATTRIBUTE_SIGNED, number->published, number->reported);
}

struct damp_verdict links_verdict(const struct links *links, uint32_t slot)
{
    const struct table *table = &links->table;
    const struct link_metrics published = table_published(table, slot);
    const struct link_metrics reported = table_reported(table, slot);
    const struct links_filters *filters = links_filters_of(links, slot);
    struct damp_verdict verdict = damp_judge(&filters->bands, &published, &reported);

    for_each_bit(field, table->destinations[slot].numbers)
        judge_number(&filters->bands, &verdict, &table_modem_of(table, slot)->fields[field],
                     table_number(table, slot, field));
    if (table->destinations[slot].is_reshaped) {
        verdict.differs = true;
        verdict.publish |= !filters->holds_back;
    }
    return verdict;
}

struct damp_verdict links_report_modem(struct links_modem *modem,
                                       const struct link_numbers *numbers)
{
    const struct table_field *fields = modem->handle.modem->fields;
    struct damp_verdict verdict = {.publish = numbers->present & ~modem->handle.modem->numbers};

    table_set_modem_numbers(&modem->handle, numbers);
    for_each_bit(field, numbers->present)
        judge_number(&modem->filters->bands, &verdict, &fields[field], &fields[field].value);
    return verdict;
}

HOT void act(struct links *links, const struct table_destination *destination, uint32_t slot,
             struct damp_verdict verdict)
{
    if (unlikely(verdict.publish))
        links_publish_values(links, slot);
    else if (unlikely(destination->waiting == LINKS_WAITING_NONE) && verdict.differs)
        links_wait(links, slot, LINKS_WAITING_SETTLE,
                   links_settle_tick(links, links_filters_of(links, slot)));
}

void links_judge(struct links *links, uint32_t slot)
{
    act(links, &links->table.destinations[slot], slot, links_verdict(links, slot));
}

/* Apply */

HOT void merge_extras(struct links *links, const struct damp_bands *bands, uint32_t slot,
                      const struct link_metrics *metrics, struct damp_verdict *verdict)
{
    struct table_destination *destination = &links->table.destinations[slot];
    struct table_extras *extras = &links->table.extras[slot];

    if (unlikely(metrics->present & ~destination->published.present & LINK_EXTRA_BITS))
        destination->has_extras = destination->is_reshaped = true;
    damp_merge_extra(verdict, bands, &extras->published, &extras->reported, metrics);
    if (metrics->present & LINK_SIDED_BITS) {
        struct link_metrics all = table_reported(&links->table, slot);

        link_metrics_derive(&all);
        destination->reported = all.core;
        damp_judge_one(verdict, bands, LINK_KIND_RESOURCES, destination->published.resources,
                       all.resources);
    }
}

HOT void merge_numbers(struct links *links, const struct links_modem *modem, uint32_t slot,
                       const struct link_numbers *numbers, struct damp_verdict *verdict)
{
    struct table_destination *destination = &links->table.destinations[slot];

    if (unlikely(numbers->present & ~destination->numbers)) {
        destination->numbers |= numbers->present;
        destination->is_reshaped = true;
        verdict->publish++;
    }
    for_each_bit(field, numbers->present) {
        struct table_number *number = table_number(&links->table, slot, field);

        number->reported = numbers->values[field];
        judge_number(&modem->filters->bands, verdict, &modem->handle.modem->fields[field], number);
    }
}

/*
 * The one way of new values into a destination that is up. It judges only those: the others were
 * judged when they last changed. `parts` says which there are beside the core metrics.
 */
HOT struct damp_verdict merge(struct links *links, const struct links_modem *modem, uint32_t slot,
                              unsigned parts, const struct link_metrics *metrics,
                              const struct link_numbers *numbers)
{
    struct table_destination *destination = &links->table.destinations[slot];
    const struct damp_bands *bands = &modem->filters->bands;
    const unsigned present = metrics->present;

    sequence_write_begin(&destination->sequence);

    struct damp_verdict verdict =
        damp_merge(bands, &destination->published, &destination->reported, &metrics->core);

    if (unlikely(present & ~destination->own)) /* which spares a store to that line */
        destination->own |= present;
    if (parts & LINK_REPORT_EXTRAS)
        merge_extras(links, bands, slot, metrics, &verdict);
    if (parts & LINK_REPORT_NUMBERS)
        merge_numbers(links, modem, slot, numbers, &verdict);
    sequence_write_end(&destination->sequence);
    return verdict;
}

HOT void count_updates(struct links *links, unsigned applied, unsigned published)
{
    counter_add(&links->counters.updates_in, applied);
    counter_add(&links->counters.updates_held, applied - published);
}

HOT void conclude(struct links *links, const struct table_destination *destination, uint32_t slot,
                  struct damp_verdict verdict)
{
    if (unlikely(links_implausible(&destination->reported)))
        counter_inc(&links->counters.updates_implausible);
    act(links, destination, slot, verdict);
}

void links_catch_up(struct links *links, struct links_modem *modem, uint32_t slot)
{
    modem->has_overwritten |= table_catch_up(&links->table, &modem->handle, slot);
}

/* For a destination of which more may have changed than these values, so that all is judged. */
static void update(struct links *links, struct links_modem *modem, uint32_t slot,
                   const struct link_metrics *metrics, const struct link_numbers *numbers)
{
    const unsigned parts = (metrics->present & LINK_EXTRA_BITS ? LINK_REPORT_EXTRAS : 0) |
                           (numbers ? LINK_REPORT_NUMBERS : 0);

    if (links->table.destinations[slot].generation != modem->handle.generation)
        links_catch_up(links, modem, slot);

    const bool is_news = merge(links, modem, slot, parts, metrics, numbers).publish;
    const struct damp_verdict verdict =
        is_news ? (struct damp_verdict){.publish = true} : links_verdict(links, slot);

    count_updates(links, 1, verdict.publish != 0);
    conclude(links, &links->table.destinations[slot], slot, verdict);
}

void links_report(struct links *links, struct links_modem *modem, uint32_t slot,
                  const struct link_metrics *metrics, const struct link_numbers *numbers)
{
    struct table_destination *destination = &links->table.destinations[slot];
    const bool was_unreachable = links_is_unreachable(links, slot);

    table_set_fingerprint(&links->table, slot, 0);
    update(links, modem, slot, metrics, numbers);
    if (unlikely(links_is_unreachable(links, slot) != was_unreachable)) {
        destination->is_reshaped = true;
        /* One that is withheld has addresses to count in or out, and may be on a full feed. */
        if (destination->waiting == LINKS_WAITING_WHOLE)
            links_publish_whole(links, slot);
    }
    links_flush(links);
}

/* Whether the destination has had all that the fingerprint stands for. */
HOT bool is_repeat(struct links *links, const struct link_report *report, uint32_t slot)
{
    if (!(report->kind.parts & LINK_REPORT_FINGERPRINT))
        return true;
    if (table_extras(&links->table, slot)->fingerprint != report->fingerprint)
        return false;
    counter_add(&links->counters.addresses_inconsistent, report->kind.address_count);
    return true;
}

static void hand_back(struct links *links, struct links_modem *modem,
                      const struct link_report *report)
{
    if (!links->events->judge(modem, report) || !(report->kind.parts & LINK_REPORT_FINGERPRINT))
        return;

    const uint32_t slot = links_find(links, modem, &report->key);

    if (slot != TABLE_NO_SLOT)
        table_set_fingerprint(&links->table, slot, report->fingerprint);
}

/* It needs its protocol, the guess was wrong, or the session has new defaults or is closed. */
static __attribute__((noinline)) void apply_slowly(struct links *links,
                                                   const struct link_report *report)
{
    struct links_modem *modem = report->sender;
    const bool is_read = !(report->kind.parts & LINK_REPORT_UNJUDGED);

    if (modem->handle.closed)
        return;

    const uint32_t slot = is_read ? links_find(links, modem, &report->key) : TABLE_NO_SLOT;

    if (slot != TABLE_NO_SLOT && is_repeat(links, report, slot)) {
        update(links, modem, slot, &report->metrics,
               report->kind.parts & LINK_REPORT_NUMBERS ? &report->numbers : NULL);
        return;
    }
    links_flush(links); /* a slot in the outbox may be about to go down */
    if (report->kind.parts & (LINK_REPORT_UNJUDGED | LINK_REPORT_FINGERPRINT))
        hand_back(links, modem, report);
    else
        links->events->unknown(modem, &report->key);
}

/* The exceptions among a group's reports, so that the others need not be counted one by one. */
struct tally {
    unsigned slow, published;
};

HOT void apply(struct links *links, const struct link_report *report, unsigned parts,
               struct tally *tally)
{
    const struct links_modem *modem = report->sender;
    const uint32_t slot = report->place;

    if (unlikely(parts & LINK_REPORT_UNJUDGED ||
                 !table_confirm(&links->table, &modem->handle, &report->key, slot) ||
                 (parts && !is_repeat(links, report, slot)))) {
        apply_slowly(links, report);
        tally->slow++;
        return;
    }

    const struct table_destination *destination = &links->table.destinations[slot];
    const struct damp_verdict verdict =
        merge(links, modem, slot, parts, &report->metrics, &report->numbers);

    if (unlikely(verdict.publish))
        tally->published++;
    conclude(links, destination, slot, verdict);
}

/* Guess */

HOT void prefetch_parts(const struct links *links, const struct link_report *report)
{
    const struct table *table = &links->table;
    const uint32_t slot = report->place;

    if (report->kind.parts & (LINK_REPORT_EXTRAS | LINK_REPORT_FINGERPRINT))
        table_prefetch_row(table->extras, slot);
    if (report->kind.parts & LINK_REPORT_NUMBERS)
        for_each_bit(field, report->numbers.present)
            table_prefetch_row(table_number(table, 0, field), slot);
    if (report->kind.parts & LINK_REPORT_ID)
        table_prefetch_row(table->attachments, slot);
    if (report->kind.parts & LINK_REPORT_UNJUDGED && slot != TABLE_NO_SLOT) {
        table_prefetch_row(table->addresses, slot);
        table_prefetch_row(links->journal.up_s, slot);
        feed_prefetch_slot(links->feed, slot);
    }
}

static void guess(const struct links *links, struct links_group *group)
{
    struct link_report *const end = group->reports + group->count;

    for (struct link_report *report = group->reports; report < end; report++)
        report->place =
            table_guess(&((const struct links_modem *)report->sender)->handle, report->place);
    for (const struct link_report *report = group->reports; report < end; report++)
        table_prefetch(&links->table, report->place);
}

/*
 * Moves each group on by a stage. The one that is applied is free to be filled.
 *
 * A destination's rows are prefetched twice. With millions of them each misses the TLB too, and
 * processors drop a prefetch that finds their page walkers busy.
 */
static void advance(struct links *links)
{
    struct links_group *oldest = links->guessed, *next = links->hashed;
    const struct link_report *report = oldest->reports, *const end = report + oldest->count;
    const struct link_report *later = next->reports; /* past its count, a stale one: harmless */
    struct tally tally = {0};

    guess(links, next);
    if (likely(!(oldest->parts | next->parts))) {
        for (; report < end; report++, later++) {
            table_prefetch(&links->table, later->place);
            apply(links, report, 0, &tally);
        }
    } else {
        for (uint32_t i = 0; i < next->count; i++)
            prefetch_parts(links, &later[i]);
        for (; report < end; report++, later++) {
            table_prefetch(&links->table, later->place);
            prefetch_parts(links, later);
            apply(links, report, report->kind.parts, &tally);
        }
    }
    count_updates(links, oldest->count - tally.slow, tally.published);
    oldest->count = oldest->parts = 0;
    links->guessed = next;
    links->hashed = links->filling;
    links->filling = oldest;
    links->room = (struct link_room){oldest->reports, oldest->reports + LINKS_GROUP_SIZE};
}

/* Hash */

void links_stage(struct links *links, struct links_modem *modem, size_t count)
{
    struct link_report *report = links->room.next, *const end = report + count;
    unsigned parts = 0;

    for (; report < end; report++) {
        report->sender = modem;
        report->place = table_hash(&links->table, &report->key);
        table_prefetch_index(&modem->handle, report->place);
        parts |= report->kind.parts;
    }
    links->filling->parts |= parts;
    links->filling->count += count;
    links->room.next = end;
    if (end == links->room.end)
        advance(links);
}

void links_sync(struct links *links)
{
    while (links->filling->count | links->hashed->count | links->guessed->count)
        advance(links);
    links_flush(links);
}
