/* One run: a plan drawn from the seed, a spell of trouble, calm until all has settled, the end. */
#include "world.h"

#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>

#include "io/wire.h"

#define MAX_TROUBLE_NS (8 * NS_PER_S)
#define START_NS (1500 * NS_PER_MS) /* IPv6 addresses take a second to become usable */
#define EVENTS 150                  /* about, in a spell of trouble */
#define MAX_OUTAGE_NS (3 * NS_PER_S)
#define MAX_CALM_NS (600 * NS_PER_S)
#define SMALL_WINDOW 96
#define MAX_HOLD_MS 8000
#define MAX_QUIET_MS 2000
#define SMALLEST_BATCH 256

void world_fail(const char *format, ...)
{
    va_list arguments;

    fflush(stdout);
    va_start(arguments, format);
    vfprintf(stderr, format, arguments);
    va_end(arguments);
    fputc('\n', stderr);
    abort();
}

/* Each kind of trouble is absent from many runs, so that it hides no other. */
static unsigned some(struct rand *rand, unsigned one_in, unsigned most)
{
    return rand_below(rand, one_in) == 0 ? 1 + rand_below(rand, most) : 0;
}

static struct plan draw_plan(struct rand *rand)
{
    static const uint32_t heartbeats_ms[] = {1000, 5000, 60000, 60000};
    struct plan plan = {0};

    /* One statement each: an initializer's order of evaluation is the compiler's choice. */
    plan.workers = 1 + some(rand, 2, MAX_WORKERS - 1);
    plan.modems = 1 + rand_below(rand, MAX_MODEMS);
    plan.heartbeat_ms = heartbeats_ms[rand_below(rand, ARRAY_SIZE(heartbeats_ms))];
    plan.links_in_play = 1 + rand_below(rand, 1 + rand_below(rand, LINKS));
    plan.link_limit = some(rand, 8, plan.links_in_play);
    plan.ballast = some(rand, 16, 1) * MAX_BALLAST;
    plan.loss = some(rand, 2, 200);
    plan.duplication = some(rand, 2, 200);
    plan.delay = some(rand, 2, 500);
    plan.corruption = some(rand, 3, 100);
    plan.port_stalls = some(rand, 4, 300);
    plan.allocation_failures = some(rand, 4, 40);
    plan.disasters = some(rand, 2, 60);
    plan.requests = some(rand, 2, 300);
    plan.trouble_ns = 1 + rand_below(rand, 1 + rand_below(rand, MAX_TROUBLE_NS));
    plan.rss = rand_below(rand, 2);
    plan.wraps = rand_below(rand, 2);
    plan.proxy = some(rand, 4, 1);
    plan.denials = some(rand, 2, 500);
    plan.full_spells = some(rand, 6, 30);
    plan.laps = some(rand, 4, 40);
    plan.batch_limit = some(rand, 2, 8 * KIB);
    plan.batch_limit += plan.batch_limit ? SMALLEST_BATCH : 0;
    plan.twins = some(rand, 3, 1);
    plan.busy = some(rand, 3, 1);
    plan.restarts = some(rand, 3, 30);
    plan.hold_ms = rand_below(rand, MAX_HOLD_MS);
    plan.quiet_ms = rand_below(rand, 4) ? rand_below(rand, MAX_QUIET_MS) : 0;
    return plan;
}

static struct world *world_open(const struct plan *plan, uint64_t seed, struct feats *feats)
{
    struct world *world = calloc(1, sizeof(*world));

    require(world, "out of memory");
    world->plan = *plan;
    world->rand.state = seed;
    world->feats = feats;
    world->now_ns = NS_PER_S + pick(world, NS_PER_S);
    world->link_back_ns = world->restart.due_ns = NEVER;
    world->hysteresis = pick(world, 4);
    world->dampening = pick(world, 4);
    list_init(&world->lent);
    list_init(&world->in_flight);
    platform_begin(world);
    for (unsigned i = 0; i < plan->modems; i++) {
        struct modem *modem = &world->modems[i];

        modem->world = world;
        modem->host = plan->twins ? world->modems[pick(world, i + 1)].host ?: modem : modem;
        modem->number = i;
        modem->port = DLEP_PORT + (modem->host == modem ? 0 : i);
        modem->next_ns = NEVER;
        if (modem->host == modem) {
            modem->is_ip6 = !plan->stranger && pick(world, 2);
            modem->configured = plan->stranger || pick(world, 2);
            modem->window = pick(world, 2) * SMALL_WINDOW;
        } else {
            modem->is_ip6 = modem->host->is_ip6;
            modem->configured = modem->host->configured = true;
        }
        modem->offer = extras_offer(world);
    }
    for (struct modem *modem = world->modems; modem < world->modems + plan->modems; modem++)
        if (modem->host == modem)
            modem_boot(modem);
    operator_open(world);
    consumer_read_promptly(world);
    return world;
}

struct world *world_open_to_strangers(struct feats *feats, unsigned flow_extensions)
{
    const struct plan plan = {.workers = 1,
                              .modems = 1,
                              .heartbeat_ms = 5000,
                              .links_in_play = 4,
                              .stranger = true,
                              .stranger_flow = flow_extensions & DLEP_FLOW_EXTENSIONS};
    struct world *world = world_open(&plan, 0, feats);

    world_run_for(world, START_NS);
    require(dlepfeed_link_count(world->readers[READER_PROMPT].feed) > 0, "no session came up");
    return world;
}

void world_close(struct world *world)
{
    bool abrupt = !world->journal.is_closed || world->troubled;

    if (world->gateway) {
        world->restart.ended_ns = world->now_ns;
        operator_close(world);
    }
    world->now_ns += NOTICE_NS;
    consumer_read_promptly(world);
    for (struct modem *modem = world->modems; modem < world->modems + world->plan.modems; modem++)
        if (modem->host == modem)
            modem_halt(modem);
    for (unsigned kind = 0; kind < READER_KINDS; kind++)
        dlepfeed_close(world->readers[kind].feed);
    for (unsigned i = 0; i < world->radio_count; i++)
        free(world->radios[i]);
    cable_clear(&world->in_flight);
    world->feats->allocations_failed += platform_failures();
    platform_end(abrupt);
    free(world);
}

static void set_link(struct world *world, bool up)
{
    if (!world->gateway)
        return;
    wire_set_link(world->gateway->io, 0, up);
    world->gateway_next_ns = world->now_ns;
}

/* Does all that is due now, and returns when more is. */
static uint64_t step(struct world *world)
{
    uint64_t next_ns = restart_step(world);

    if (world->link_back_ns <= world->now_ns) {
        world->link_back_ns = NEVER;
        set_link(world, true);
    }
    cable_deliver(world);
    for (unsigned i = 0; i < world->plan.modems; i++) {
        if (world->modems[i].next_ns <= world->now_ns)
            modem_step(&world->modems[i]);
        next_ns = min_u64(next_ns, world->modems[i].next_ns);
    }
    if (world->gateway_next_ns <= world->now_ns) {
        operator_step(world);
        consumer_read_promptly(world);
    }
    if (!world->plan.stranger)
        consumer_judge(world);
    return min_u64(min_u64(next_ns, world->gateway_next_ns),
                   min_u64(cable_next_ns(world), world->link_back_ns));
}

void world_run_for(struct world *world, uint64_t duration_ns)
{
    uint64_t end_ns = world->now_ns + duration_ns;

    for (uint64_t next_ns; (next_ns = step(world)) <= end_ns;)
        world->now_ns = max_u64(next_ns, world->now_ns + 1);
    world->now_ns = max_u64(world->now_ns, end_ns);
}

static void strike(struct world *world, struct modem *modem, struct radio *radio)
{
    enum {
        REBOOT,
        PARTITION,
        TERMINATE,
        LINK_LOSS,
        DISASTERS
    };
    uint64_t until_ns = world->now_ns + 1 + pick(world, 1 + pick(world, MAX_OUTAGE_NS));
    unsigned disaster = pick(world, 2 * DISASTERS - 1) / 2; /* the last is half as likely */

    if (disaster == REBOOT) {
        trace("modem %u reboots", modem->number);
        modem_halt(modem->host);
        modem_boot(modem->host);
        world->feats->reboots++;
    } else if (disaster == PARTITION) {
        trace("modem %u is cut off", modem->number);
        modem->host->cut_until_ns = until_ns;
        world->feats->partitions++;
    } else if (disaster == TERMINATE && radio) {
        radio->doomed = true;
        dlep_session_terminate(&radio->dlep, DLEP_SHUTTING_DOWN, "on a whim", world->now_ns);
    } else if (disaster == LINK_LOSS) {
        for (unsigned i = 0; i < world->plan.modems; i++)
            modem_doom(&world->modems[i]);
        set_link(world, false);
        world->link_back_ns = until_ns;
    }
}

static void make_trouble(struct world *world)
{
    struct modem *modem = &world->modems[pick(world, world->plan.modems)];
    struct radio *radio = modem_session(modem);

    net_set_time(modem->host->net, world->now_ns);
    modem->host->next_ns = world->now_ns;
    if (world->plan.busy && chance(world, MILLE / 16))
        operator_get_busy(world);
    if (chance(world, world->plan.full_spells))
        world->full_until_ns = world->now_ns + pick(world, MAX_OUTAGE_NS);
    if (chance(world, world->plan.restarts))
        restart_strike(world);
    if (chance(world, world->plan.laps))
        journal_fill_ring(world);
    if (chance(world, world->plan.disasters)) {
        strike(world, modem, radio);
    } else if (chance(world, world->plan.requests)) {
        operator_request(world);
    } else if (radio && chance(world, MILLE / 64)) {
        modem_stop_reading(radio, pick(world, MAX_OUTAGE_NS));
        if (!modem->host->window || pick(world, 2))
            modem_shrink_window(radio);
    } else if (radio) {
        radio_report(radio);
    }
    if (chance(world, MILLE / 4))
        consumer_read(world, READER_FITFUL, 1 + pick(world, LINKS));
    if (world->plan.restarts && chance(world, MILLE / 4))
        consumer_read(world, READER_GRACEFUL_FITFUL, 1 + pick(world, LINKS));
    if (!world->readers[READER_LATE].feed && chance(world, 4 * MILLE / EVENTS))
        consumer_read(world, READER_LATE, pick(world, LINKS));
}

/* Each modem has one session, which has been at rest, and nothing hangs over it. */
static bool is_settled(const struct world *world)
{
    for (unsigned i = 0; i < world->plan.modems; i++) {
        const struct list *radios = &world->modems[i].radios;

        if (list_empty(radios) || radios->next != radios->prev ||
            !consumer_is_settled(container_of(radios->next, struct radio, node)))
            return false;
    }
    return !world->asking && !is_cramped(world) && world->at_rest && restart_is_over(world);
}

static void await_calm(struct world *world)
{
    for (uint64_t end_ns = world->now_ns + MAX_CALM_NS; !is_settled(world);) {
        require(world->now_ns < end_ns, "the sessions never came to rest");
        world_run_for(world, NS_PER_S);
    }
}

void world_stop(struct world *world)
{
    restart_stop(world);
    world_run_for(world, WORKER_STOP_NS / 2);
    world->feats->links_left += dlepfeed_link_count(world->readers[READER_PROMPT].feed);
}

uint64_t world_run_seed(uint64_t seed, struct feats *feats)
{
    struct rand rand = {seed};
    struct plan plan = draw_plan(&rand);
    struct world *world = world_open(&plan, rand_next(&rand), feats);

    trace("%u workers, %u modems, heartbeats of %u ms", plan.workers, plan.modems,
          plan.heartbeat_ms);
    world->troubled = pick(world, 4) == 0;
    world_run_for(world, START_NS);
    world->troubled = true;
    for (uint64_t end_ns = world->now_ns + plan.trouble_ns; world->now_ns < end_ns;) {
        make_trouble(world);
        world_run_for(world, 1 + pick(world, 2 * plan.trouble_ns / EVENTS));
    }
    /* Some gateways are closed with whatever is under way. */
    if (pick(world, 16) > 0) {
        world->troubled = false;
        trace("calm returns");
        await_calm(world);
        /* A session that is dead but does not know it yet shows within two heartbeats. */
        world_run_for(world, (2 * plan.heartbeat_ms + 1) * NS_PER_MS);
        await_calm(world);
        operator_check_listing(world, consumer_judge_all(world));
        world_stop(world);
    } else if (world->restart.due_ns == NEVER && pick(world, 2)) {
        world_stop(world);
    }

    uint64_t digest = world->digest;

    world_close(world);
    return digest;
}
