/*
 * What the gateway gives its feed, noted through the linker's --wrap. From that follows what each
 * reader is owed, and so whether its events keep the guarantees of docs/feed.md.
 */
#include <stdlib.h>

#include "feed/writer_state.h"
#include "links/links.h"
#include "world.h"

#define CROWDED_BYTES 512
#define NOISE_BYTES (FEED_ENTRY_LIMIT - KIB)

/* The writer's side */

static struct journal *journal(void)
{
    return &platform_world()->journal;
}

static struct journal_lane *lane_of(struct feed_writer *writer)
{
    struct journal_lane *lane = journal()->lanes;

    while (lane->writer && lane->writer != writer)
        lane++;
    if (!lane->writer && platform_world()->plan.batch_limit)
        writer->batch_limit = platform_world()->plan.batch_limit;
    lane->writer = writer;
    return lane;
}

static void note_put(struct journal_place place)
{
    if (!place.radio)
        return;

    struct record *record = &place.radio->records[place.link];
    const bool is_up = !record->born;

    if (is_up && journal()->is_closed)
        return;
    if (is_up)
        record->born = ++journal()->clock;
    if (is_up && place.link == OWN)
        place.radio->last_up_ns = platform_world()->now_ns;
    for (struct debt *debt = record->debts; debt < record->debts + READER_KINDS; debt++) {
        debt->ups += is_up;
        debt->updates += !is_up;
        if (is_up && !debt->first_born)
            debt->first_born = record->born;
    }
    place.radio->unsettled = ~0u;
}

static void note_end(struct radio *radio, unsigned link)
{
    struct record *record = &radio->records[link];

    record->born = 0;
    record->ended = ++journal()->clock;
    for (struct debt *debt = record->debts; debt < record->debts + READER_KINDS; debt++)
        if (debt->is_told && !debt->is_carried && !debt->down_since)
            debt->down_since = record->ended;
    radio->unsettled = ~0u;
}

static void note_drop(struct journal_place *place)
{
    if (place->radio && !journal()->is_closed)
        note_end(place->radio, place->link);
    place->radio = NULL;
}

void journal_close(struct world *world)
{
    world->journal.is_closed = true;
    for (unsigned i = 0; i < world->radio_count; i++)
        world->radios[i]->doomed = world->radios[i]->is_orphan = true;
}

void journal_end(struct world *world)
{
    memset(world->journal.lanes, 0, sizeof(world->journal.lanes));
    for (unsigned i = 0; i < world->radio_count; i++) {
        for (unsigned link = 0; link <= OWN; link++) {
            if (world->radios[i]->records[link].born) {
                world->radios[i]->records[link].was_left = true;
                note_end(world->radios[i], link);
            }
        }
    }
}

/* A superseded entry stands for the changes of other modems. */
static void add_noise(struct feed_writer *writer, uint16_t size)
{
    if (!feed_pending(writer)) {
        writer->tail += sizeof(struct feed_batch);
        writer->first_version = writer->version + 1;
    }
    *(struct feed_entry *)(writer->ring + (writer->tail & writer->ring_mask)) =
        (struct feed_entry){.kind = FEED_KIND_VOID, .size = size};
    writer->tail += size;
}

/* So that the batch fills in the midst of a session's first changes. */
static void crowd_batch(struct world *world, struct feed_writer *writer)
{
    const uint64_t used = writer->tail - writer->head + pick(world, CROWDED_BYTES);

    if (world->plan.batch_limit > used + FEED_ALIGN && pick(world, 2))
        add_noise(writer, (world->plan.batch_limit - used) & -FEED_ALIGN);
}

WRAP(bool, feed_put_modem, struct feed_writer *writer, uint32_t slot,
     const struct feed_modem *modem)
{
    struct world *world = platform_world();
    struct journal_place *place = &lane_of(writer)->modems[slot];

    if (!place->radio && !world->journal.is_closed)
        crowd_batch(world, writer);

    const bool done = __real_feed_put_modem(writer, slot, modem);

    if (done && !world->plan.stranger)
        *place = (struct journal_place){world->radios[strtoul(modem->peer_type, NULL, 10)], OWN};
    note_put(*place);
    return done;
}

/* An Up counts as reported when it is taken, however long dampening then withholds it. */
WRAP(uint32_t, table_add, struct table *table, struct table_handle *handle,
     const struct table_entry *entry)
{
    struct feed_writer *writer = container_of(table, struct links, table)->feed;
    struct radio *radio = lane_of(writer)->modems[handle->modem->slot].radio;

    if (radio)
        radio->last_up_ns = platform_world()->now_ns;
    return __real_table_add(table, handle, entry);
}

WRAP(bool, feed_put_destination, struct feed_writer *writer, uint32_t slot,
     const struct feed_destination *destination)
{
    struct journal_lane *lane = lane_of(writer);
    struct radio *radio = lane->modems[destination->modem_slot].radio;
    const bool done = __real_feed_put_destination(writer, slot, destination);

    if (done && radio)
        lane->links[slot] =
            (struct journal_place){radio, extras_link(radio->modem, &destination->key)};
    note_put(lane->links[slot]);
    return done;
}

WRAP(void, feed_put_metrics, struct feed_writer *writer, uint32_t slot,
     const struct link_core *metrics)
{
    note_put(lane_of(writer)->links[slot]);
    __real_feed_put_metrics(writer, slot, metrics);
}

WRAP(void, feed_put_values, struct feed_writer *writer, uint32_t slot,
     const struct link_metrics *metrics, const uint64_t *numbers, size_t count)
{
    note_put(lane_of(writer)->links[slot]);
    __real_feed_put_values(writer, slot, metrics, numbers, count);
}

WRAP(void, feed_drop_destination, struct feed_writer *writer, uint32_t slot)
{
    note_drop(&lane_of(writer)->links[slot]);
    __real_feed_drop_destination(writer, slot);
}

WRAP(void, feed_drop_modem, struct feed_writer *writer, uint32_t slot)
{
    note_drop(&lane_of(writer)->modems[slot]);
    __real_feed_drop_modem(writer, slot);
}

void journal_fill_ring(struct world *world)
{
    struct feed_writer *writer = world->journal.lanes[pick(world, world->plan.workers)].writer;

    if (!writer || !world->at_rest || world->journal.is_closed)
        return;
    for (uint64_t filled = 0; filled <= writer->ring_mask; filled += NOISE_BYTES) {
        add_noise(writer, NOISE_BYTES);
        feed_commit(writer, world->now_ns);
        consumer_read_promptly(world);
    }
}

/* The readers' side */

static const char *name_of(unsigned link)
{
    return link == OWN ? "the modem" : "a link";
}

/* The same address, MAC and link identifier in another session. */
static void judge_rivals(const struct radio *radio, unsigned link, enum reader_kind kind)
{
    const struct world *world = radio->modem->world;
    const struct link_key key = extras_key(radio->modem, link);

    for (unsigned i = 0; i < world->radio_count; i++) {
        const struct radio *rival = world->radios[i];
        const struct debt *debt = &rival->records[link].debts[kind];

        if (rival->modem->host != radio->modem->host || !debt->is_told ||
            (link != OWN && extras_link(rival->modem, &key) != link))
            continue;
        world->feats->rivals_seen++;
        require(!debt->down_since || debt->down_since > radio->records[link].debts[kind].first_born,
                "reader %u: %s came up in session %u ahead of its earlier Down in session %u", kind,
                name_of(link), radio->serial, rival->serial);
    }
}

void journal_judge_event(struct radio *radio, unsigned link, enum reader_kind kind,
                         enum change change)
{
    struct record *record = &radio->records[link];
    struct debt *debt = &record->debts[kind];

    radio->unsettled |= 1u << kind;
    if (change == CHANGE_DOWN) {
        require(record->ended,
                "reader %u: %s of session %u went down, which the gateway never said", kind,
                name_of(link), radio->serial);
        debt->is_told = debt->is_carried = false;
        debt->down_since = 0;
        return;
    }
    require((change == CHANGE_UP ? debt->ups-- : debt->updates--) > 0,
            "reader %u: %s of session %u was repeated", kind, name_of(link), radio->serial);
    if (change == CHANGE_UP) {
        if (!debt->is_carried)
            judge_rivals(radio, link, kind);
        debt->is_carried = false;
        debt->is_told = true;
        debt->down_since = record->born ? 0 : record->ended;
    }
}

static void judge_told(const struct radio *radio, enum reader_kind kind, uint64_t clock)
{
    for (unsigned link = 0; link <= OWN; link++) {
        const struct record *record = &radio->records[link];
        const struct debt *debt = &record->debts[kind];

        require(!debt->down_since || debt->down_since > clock,
                "reader %u missed the Down of %s of session %u", kind, name_of(link),
                radio->serial);
        require(debt->is_told || !record->born || record->born > clock,
                "reader %u lacks %s that is up in session %u", kind, name_of(link), radio->serial);
    }
}

void journal_judge_synced(struct world *world, enum reader_kind kind, uint64_t clock)
{
    for (unsigned i = 0; i < world->radio_count; i++)
        judge_told(world->radios[i], kind, clock);
}

/* Where two sessions may be rivals, a life that is over by the time that it is read may be left
 * out. */
static bool hears_every_life(const struct world *world, enum reader_kind kind)
{
    return kind == READER_PROMPT && !world->readers[kind].has_lagged && !world->plan.twins &&
           world->plan.workers == 1;
}

void journal_judge_caught_up(struct world *world, enum reader_kind kind)
{
    for (unsigned i = 0; i < world->radio_count; i++) {
        struct radio *radio = world->radios[i];

        if (!(radio->unsettled & 1u << kind))
            continue;
        radio->unsettled &= ~(1u << kind);
        judge_told(radio, kind, world->journal.clock);
        for (unsigned link = 0; link <= OWN; link++) {
            struct debt *debt = &radio->records[link].debts[kind];

            require(debt->ups == 0 || !hears_every_life(world, kind),
                    "a reader that kept up missed an Up of %s of session %u", name_of(link), i);
            world->feats->stale_confirmed += debt->is_carried && radio->records[link].born;
            *debt = (struct debt){.is_told = debt->is_told,
                                  .is_carried = debt->is_carried && !radio->records[link].born};
        }
    }
    world->readers[kind].has_lagged = false;
}
