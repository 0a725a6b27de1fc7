/*
 * The load: updates, fades, flaps and probes, each on a schedule of its own.
 *
 * The generator must outrun any router, so a write's destinations are all chosen and prefetched
 * before the first is read.
 */
#include "sim/fleet.h"

#define WRITES_PER_STEP 32
#define UPDATES_PER_STEP SIM_MAX_PER_WRITE
#define EVENTS_PER_STEP 64
#define MAX_RECOVERY_BYTES (64 * MIB)
#define CROSSING_SCALE 65536
#define GOLDEN_SECTION 0.618

#define PROBE_LOW_BPS 1000000
#define PROBE_HIGH_BPS 4000000

/* The end of a flap. */
struct recovery {
    uint64_t due_ns;
    uint32_t modem;
    uint32_t index;
};

/* When the next `count` events are all due. */
static uint64_t schedule_due_ns(const struct sim_schedule *schedule, uint64_t count)
{
    if (schedule->per_s == 0)
        return NEVER;
    if (schedule->per_s == SIM_UNLIMITED)
        return schedule->start_ns;
    return schedule->start_ns +
           (uint64_t)((__uint128_t)(schedule->done + count) * NS_PER_S / schedule->per_s);
}

/* Gives up on events that have been due for over a second, and returns how many. */
static uint64_t schedule_forget(struct sim_schedule *schedule, uint64_t count, uint64_t now_ns)
{
    uint64_t due_ns = schedule_due_ns(schedule, count);

    if (schedule->per_s == SIM_UNLIMITED || due_ns >= now_ns || now_ns - due_ns <= NS_PER_S)
        return 0;

    uint64_t missed = (__uint128_t)(now_ns - due_ns - NS_PER_S) * schedule->per_s / NS_PER_S;

    schedule->done += missed;
    return missed;
}

static uint32_t common_divisor(uint32_t a, uint32_t b)
{
    return b ? common_divisor(b, a % b) : a;
}

/* A round visits each link once, and far from the order of their Ups, which would flatter a cache.
 */
void sim_load_init(struct sim *sim)
{
    const uint32_t count = sim->config.destinations;

    sim->round_stride = count * GOLDEN_SECTION;
    while (count > 0 && common_divisor(count, sim->round_stride) != 1)
        sim->round_stride++;
}

static void start_schedules(struct sim *sim)
{
    const struct sim_load *load = &sim->config.load;
    bool links = sim->running && (sim->config.destinations > 0 || sim->nodes);

    sim->updates = (struct sim_schedule){links ? load->updates_per_s : 0, sim->now_ns, 0};
    sim->fades = (struct sim_schedule){links ? load->fades_per_s : 0, sim->now_ns, 0};
    sim->flaps = (struct sim_schedule){links ? load->flaps_per_s : 0, sim->now_ns, 0};
    sim->probes = (struct sim_schedule){sim->running ? load->probes_per_s : 0, sim->now_ns, 0};
}

void sim_set_load(struct sim *sim, const struct sim_load *load, bool running)
{
    sim->config.load = *load;
    sim->config.load.per_write = max_u64(1, min_u64(load->per_write, SIM_MAX_PER_WRITE));
    sim->running = running;
    if (running)
        sim->stats.started_ns = sim->now_ns;
    start_schedules(sim);
}

static void send_updates(struct sim_modem *modem, const struct sim_sample *samples, size_t count)
{
    modem->sim->stats.updates += count;
    if (likely(!modem->sim->protocol->report)) {
        sim_template_send(modem, samples, count);
        return;
    }
    for (size_t i = 0; i < count; i++)
        modem->sim->protocol->report(sim_generated(modem, samples[i].index));
}

/* One draw makes an update: its high half is the link's index, and its low half what happens. */
static uint32_t draw_at_random(struct sim *sim, struct sim_modem *modem, uint64_t *draws)
{
    const uint32_t count = sim->config.load.per_write, destinations = sim->config.destinations;
    struct rand rand = sim->rand;

    for (uint32_t i = 0; i < count; i++) {
        uint64_t draw = rand_next(&rand), index = (draw >> 32) * destinations >> 32;

        draws[i] = index << 32 | (uint32_t)draw;
        __builtin_prefetch(&modem->links[index], 1);
    }
    sim->rand = rand;
    return count;
}

/* The next part of the modem's round. A write ends where its round does. */
static uint32_t draw_in_round(struct sim *sim, struct sim_modem *modem, uint64_t *draws)
{
    const uint32_t destinations = sim->config.destinations, stride = sim->round_stride;

    if (modem->round_left == 0) {
        if (!sim_quirks_begin_round(modem))
            return 0;
        modem->round_left = destinations;
        sim->stats.rounds++;
    }

    const uint32_t count = min_u64(sim->config.load.per_write, modem->round_left);
    struct rand rand = sim->rand;
    uint64_t index = modem->round_index;

    for (uint32_t i = 0; i < count; i++) {
        draws[i] = index << 32 | (uint32_t)rand_next(&rand);
        __builtin_prefetch(&modem->links[index], 1);
        index += stride;
        index -= index >= destinations ? destinations : 0;
    }
    sim->rand = rand;
    modem->round_index = index;
    modem->round_left -= count;
    return count;
}

/*
 * The hot path. Returns how many updates it drew; one that falls on a link that is not up makes
 * the write shorter.
 */
static uint32_t write_updates(struct sim *sim, struct sim_modem *modem)
{
    const uint32_t threshold = sim->config.load.crossing_bp * CROSSING_SCALE / SIM_WHOLE_BP;
    struct sim_link *links = modem->links;
    uint64_t draws[SIM_MAX_PER_WRITE];
    struct sim_sample samples[SIM_MAX_PER_WRITE];
    const uint32_t count = sim_has_quirk(sim, SIM_REPORTS_IN_ROUNDS)
                               ? draw_in_round(sim, modem, draws)
                               : draw_at_random(sim, modem, draws);
    uint32_t written = 0, crossings = 0;

    for (uint32_t i = 0; i < count; i++) {
        uint32_t index = draws[i] >> 32;
        struct sim_link *link = &links[index];

        if (unlikely(link->state != SIM_UP))
            continue;

        bool crosses = (uint16_t)draws[i] < threshold;
        uint8_t noise = (uint8_t)(draws[i] >> 16);
        unsigned phase = link->phase + crosses;

        phase = phase < SIM_PHASES ? phase : 0;
        link->phase = phase;
        link->noise = noise;
        link->inherited = 0;
        samples[written++] = (struct sim_sample){index, phase, noise};
        crossings += crosses;
    }
    sim->stats.crossings += crossings;
    send_updates(modem, samples, written);
    return count;
}

static struct sim_modem *any_modem(struct sim *sim)
{
    return &sim->modems[rand_below(&sim->rand, sim->config.modems)];
}

/* Picks modems for a step's writes, and starts to load them and their connections. */
static size_t choose_writers(struct sim *sim, struct sim_modem *chosen[WRITES_PER_STEP])
{
    size_t count = min_u64(WRITES_PER_STEP, UPDATES_PER_STEP / sim->config.load.per_write);

    for (size_t i = 0; i < count; i++) {
        chosen[i] = any_modem(sim);
        __builtin_prefetch(chosen[i], 1);
    }
    for (size_t i = 0; i < count; i++)
        __builtin_prefetch(chosen[i]->stream, 1);
    return count;
}

/* A modem writes only when its last write has left, so that writes do not merge. */
static bool step_updates(struct sim *sim)
{
    uint64_t per_write = sim->config.load.per_write;
    struct sim_modem *chosen[WRITES_PER_STEP];

    sim->stats.updates_missed += schedule_forget(&sim->updates, per_write, sim->now_ns);

    bool due = schedule_due_ns(&sim->updates, per_write) <= sim->now_ns, wrote = false;
    size_t count = due ? choose_writers(sim, chosen) : 0;

    for (size_t i = 0; i < count && due; i++) {
        struct sim_modem *modem = chosen[i];

        if (!modem->may_report ||
            (sim_modem_backlog(modem) > 0 && stream_unsent(modem->stream) > 0))
            continue;
        if (sim->backlog >= SIM_WINDOW_BYTES)
            break;

        uint32_t drawn = write_updates(sim, modem);

        wrote |= drawn > 0;
        sim->updates.done += drawn;
        due = schedule_due_ns(&sim->updates, per_write) <= sim->now_ns;
    }
    sim->blocked = due && !wrote;
    return wrote;
}

static bool takes_events(struct sim_modem *modem)
{
    return modem->may_report && sim_modem_backlog(modem) < SIM_WINDOW_BYTES;
}

static void fade(struct sim *sim, UNUSED uint64_t due_ns)
{
    struct sim_modem *modem = any_modem(sim);
    uint32_t index = rand_below(&sim->rand, sim->config.destinations);
    struct sim_link *link = &modem->links[index];

    if (!takes_events(modem) || link->state != SIM_UP)
        return;
    sim->stats.crossings += link->phase != SIM_LEVELS - 1;
    link->phase = SIM_LEVELS - 1;
    link->inherited = 0;
    send_updates(modem, &(struct sim_sample){index, link->phase, link->noise}, 1);
}

static void flap(struct sim *sim, UNUSED uint64_t due_ns)
{
    const struct sim_load *load = &sim->config.load;
    uint64_t flappers = max_u64(1, sim->config.destinations * load->flappers_bp / SIM_WHOLE_BP);
    struct sim_modem *modem = any_modem(sim);
    struct recovery recovery = {sim->now_ns + load->flap_ns, modem->number,
                                rand_below(&sim->rand, flappers)};
    struct sim_destination flapper = sim_generated(modem, recovery.index);

    if (!takes_events(modem) || flapper.link->state != SIM_UP || !flapper.link->reachable ||
        sim->recoveries.length >= MAX_RECOVERY_BYTES ||
        !queue_append(&sim->recoveries, &recovery, sizeof(recovery)))
        return;
    flapper.link->reachable = false;
    sim_reconcile(flapper);
}

static void probe(struct sim *sim, uint64_t due_ns)
{
    uint32_t modems = sim->config.modems, links = max_u64(1, SIM_PROBE_LINKS / modems);
    const struct link_key key =
        sim_key(sim, sim_mac(sim, SIM_PROBE_MAC) + sim->probes.done / modems % links);
    struct sim_modem *modem = &sim->modems[sim->probes.done % modems];
    struct sim_stored *stored = takes_events(modem) ? sim_store(modem, &key) : NULL;

    if (!stored)
        return;
    if (stored->link.state != SIM_UP) {
        stored->link.reachable = true;
        sim_reconcile(sim_of_stored(stored));
        return;
    }

    struct dlep_message update = {.type = DLEP_DESTINATION_UPDATE, .key = key};

    link_metric_set(&update.metrics, LINK_MDRT, due_ns);
    link_metric_set(&update.metrics, LINK_CDRR,
                    stored->metrics.cdrr == PROBE_LOW_BPS ? PROBE_HIGH_BPS : PROBE_LOW_BPS);
    link_metrics_merge(&stored->metrics, &update.metrics);
    sim->stats.updates++;
    sim->stats.crossings++;
    sim_modem_send(modem, &update);
}

static bool step_events(struct sim *sim, struct sim_schedule *schedule,
                        void (*happen)(struct sim *sim, uint64_t due_ns))
{
    unsigned count = 0;

    schedule_forget(schedule, 1, sim->now_ns);
    for (; count < EVENTS_PER_STEP; count++, schedule->done++) {
        uint64_t due_ns = schedule_due_ns(schedule, 1);

        if (due_ns > sim->now_ns)
            break;
        happen(sim, due_ns);
    }
    return count > 0;
}

static struct recovery next_recovery(const struct sim *sim)
{
    struct recovery recovery = {.due_ns = NEVER};

    if (sim->recoveries.length > 0)
        memcpy(&recovery, queue_data(&sim->recoveries), sizeof(recovery));
    return recovery;
}

static bool step_recoveries(struct sim *sim)
{
    unsigned count = 0;

    for (; count < EVENTS_PER_STEP; count++) {
        struct recovery recovery = next_recovery(sim);

        if (recovery.due_ns > sim->now_ns)
            break;

        struct sim_destination flapper =
            sim_generated(&sim->modems[recovery.modem], recovery.index);

        queue_consume(&sim->recoveries, sizeof(recovery));
        flapper.link->reachable = true;
        sim_reconcile(flapper);
    }
    return count > 0;
}

bool sim_load_step(struct sim *sim)
{
    bool wrote = step_recoveries(sim);

    if (sim->reporting == 0) { /* nothing falls due while there is nobody to tell */
        start_schedules(sim);
        return wrote;
    }
    wrote |= step_events(sim, &sim->probes, probe);
    wrote |= step_events(sim, &sim->flaps, flap);
    wrote |= step_events(sim, &sim->fades, fade);
    return step_updates(sim) || wrote;
}

uint64_t sim_load_deadline(const struct sim *sim)
{
    uint64_t due_ns = next_recovery(sim).due_ns;

    if (sim->reporting == 0)
        return due_ns;
    due_ns = min_u64(due_ns, schedule_due_ns(&sim->probes, 1));
    due_ns = min_u64(due_ns, schedule_due_ns(&sim->flaps, 1));
    due_ns = min_u64(due_ns, schedule_due_ns(&sim->fades, 1));
    return min_u64(due_ns, sim->blocked
                               ? sim->now_ns + TIMER_TICK_NS
                               : schedule_due_ns(&sim->updates, sim->config.load.per_write));
}
