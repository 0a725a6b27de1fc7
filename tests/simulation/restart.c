/* The gateway stops or crashes, and comes back. Its graceful readers must see only differences. */
#include "feed/writer_state.h"
#include "world.h"

#define MAX_AWAY_NS (6 * NS_PER_S)
#define AGAIN_WITHIN_NS (2 * NS_PER_S)
#define TICK_NS (100 * NS_PER_MS)

/* The gateway */

/* A crash marks no lane as stopped. */
WRAP(void, feed_wake_readers, struct feed_writer *writer)
{
    if (platform_world()->restart.is_crashing)
        writer->control->stopped = 0;
    __real_feed_wake_readers(writer);
}

void restart_stop(struct world *world)
{
    trace("the gateway stops");
    journal_close(world);
    gateway_stop(world->gateway);
    world->gateway_next_ns = world->now_ns;
}

static void end_gateway(struct world *world, bool crashes)
{
    struct restart *restart = &world->restart;

    trace("the gateway %s", crashes ? "crashes" : "exits");
    journal_close(world);
    restart->is_crashing = crashes;
    restart->is_mute = crashes && pick(world, 2);
    operator_close(world);
    restart->is_crashing = restart->is_mute = false;
    restart->crashes |= (uint64_t)crashes << restart->generation;
    restart->ended_ns = world->now_ns;
    restart->due_ns = world->now_ns + pick(world, 1 + pick(world, MAX_AWAY_NS));
    world->gateway_next_ns = NEVER;
    world->forgiven = true;
    journal_end(world);
    platform_drop_arenas();
}

static void start_gateway(struct world *world)
{
    struct restart *restart = &world->restart;

    trace("the next gateway starts");
    restart->generation++;
    restart->started_ns = world->gateway_next_ns = world->now_ns;
    restart->due_ns = NEVER;
    world->feats->restarts++;
    operator_open(world);
    if (world->troubled && pick(world, 3) == 0 && restart->generation < MAX_RESTARTS) {
        restart->due_ns = world->now_ns + pick(world, 1 + pick(world, AGAIN_WITHIN_NS));
        world->feats->restarts_in_a_row++;
    }
}

void restart_strike(struct world *world)
{
    if (world->restart.due_ns == NEVER && world->restart.generation < MAX_RESTARTS)
        world->restart.due_ns = world->now_ns;
}

static uint64_t hold_end_ns(const struct world *world)
{
    return world->restart.started_ns + world->plan.hold_ms * NS_PER_MS;
}

bool restart_is_over(const struct world *world)
{
    return world->restart.due_ns == NEVER &&
           (world->restart.generation == 0 || world->now_ns > hold_end_ns(world) + NOTICE_NS);
}

uint64_t restart_step(struct world *world)
{
    struct restart *restart = &world->restart;

    if (restart->due_ns <= world->now_ns) {
        if (!world->gateway) {
            start_gateway(world);
        } else if (world->journal.is_closed || pick(world, 2)) {
            end_gateway(world, !world->journal.is_closed);
        } else {
            restart_stop(world);
            restart->due_ns = world->now_ns + pick(world, 1 + pick(world, WORKER_STOP_NS));
        }
    }
    if (restart_is_over(world))
        return NEVER;
    /* The prompt readers also wake by their own clock. */
    if (restart->tick_ns <= world->now_ns) {
        restart->tick_ns = world->now_ns + TICK_NS;
        consumer_read_promptly(world);
    }
    return min_u64(restart->due_ns, restart->tick_ns);
}

/* Graceful readers */

void restart_carry(struct world *world, enum reader_kind kind)
{
    for (unsigned i = 0; i < world->radio_count; i++) {
        for (unsigned link = 0; link <= OWN; link++) {
            struct record *record = &world->radios[i]->records[link];

            record->debts[kind].is_carried = record->debts[kind].is_told;
            if (record->was_left)
                record->debts[kind].down_since = 0;
        }
    }
}

void restart_adopt(struct radio *radio, enum reader_kind kind, uint64_t id)
{
    struct world *world = radio->modem->world;
    struct radio *former = NULL;

    for (unsigned i = 0; i < world->radio_count; i++)
        if (world->radios[i]->seen[kind].modem.up && world->radios[i]->seen[kind].id == id)
            former = world->radios[i];
    require(former && former->modem == radio->modem && former->records[OWN].debts[kind].is_carried,
            "reader %u: session %u came back as what it was not", kind, radio->serial);
    radio->seen[kind] = former->seen[kind];
    flow_see(&radio->seen[kind].flow, &former->seen[kind].flow.flow);
    former->seen[kind] = (struct view){0};
    for (unsigned link = 0; link <= OWN; link++) {
        struct debt *from = &former->records[link].debts[kind];
        struct debt *to = &radio->records[link].debts[kind];

        to->is_told = to->is_carried = link != OWN && from->is_told;
        *from = (struct debt){0};
    }
}

static bool has_published_session(const struct modem *modem)
{
    for (unsigned i = 0; i < modem->world->radio_count; i++)
        if (modem->world->radios[i]->modem == modem && modem->world->radios[i]->records[OWN].born)
            return true;
    return false;
}

void restart_judge_stale_down(struct radio *radio, unsigned link, enum reader_kind kind)
{
    struct world *world = radio->modem->world;
    struct debt *debt = &radio->records[link].debts[kind];
    const uint64_t quiet_ns = world->plan.quiet_ms * NS_PER_MS;
    const bool is_back = radio->generation == world->restart.generation;
    const bool has_finished = is_back && quiet_ns && world->now_ns >= radio->last_up_ns + quiet_ns;

    require(debt->is_carried, "reader %u: what was confirmed went down as stale", kind);
    *debt =
        (struct debt){.ups = debt->ups, .updates = debt->updates, .first_born = debt->first_born};
    radio->unsettled |= 1u << kind;
    world->feats->stale_downs++;
    world->feats->stale_downs_early += has_finished && world->now_ns < hold_end_ns(world);
    /* A lone stale modem gives way to another at its address. */
    if (kind != READER_GRACEFUL || !world->at_rest || world->journal.is_closed ||
        world->readers[kind].generation != world->restart.generation ||
        (world->plan.twins && !is_back) || (is_back && !radio->records[OWN].born))
        return;
    require(has_finished || world->now_ns >= hold_end_ns(world),
            "session %u, link %u: was given up too soon", radio->serial, link);
    require(is_back ? !radio->records[link].born : !has_published_session(radio->modem),
            "session %u, link %u: was given up although it is back", radio->serial, link);
}

void restart_judge_stale(struct world *world, enum reader_kind kind)
{
    const uint64_t stale = dlepfeed_stale_count(world->readers[kind].feed);
    const uint64_t quiet_ns = world->plan.quiet_ms * NS_PER_MS;
    uint64_t carried = 0;

    if (restart_is_over(world)) {
        require(stale == 0, "reader %u keeps what is stale after the hold", kind);
        return;
    }
    for (unsigned i = 0; kind == READER_GRACEFUL && i < world->radio_count; i++) {
        const struct radio *radio = world->radios[i];
        const uint64_t before = carried;

        for (unsigned link = 0; link <= OWN; link++)
            carried += radio->records[link].debts[kind].is_carried;
        require(carried == before || !quiet_ns || !radio->records[OWN].born ||
                    radio->agreed_ns == NEVER ||
                    world->now_ns < radio->agreed_ns + quiet_ns + NOTICE_NS,
                "session %u has finished reporting, but has stale links", i);
    }
    require(kind != READER_GRACEFUL || stale == carried, "%u records are marked stale, not %u",
            (unsigned)stale, (unsigned)carried);
}
