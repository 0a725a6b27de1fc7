/*
 * The load: updates, fades, flaps and probes, each on a schedule of its own.
 *
 * The generator must outrun any router, so Updates are encoded once and patched in place, and a
 * write's destinations are all chosen and prefetched before the first is read.
 */
#include "dlep/codec.h"
#include "sim/fleet.h"

#define WRITES_PER_STEP 32
#define UPDATES_PER_STEP SIM_MAX_PER_WRITE
#define EVENTS_PER_STEP 64
#define MAX_RECOVERY_BYTES (64 * MIB)
#define CROSSING_SCALE 65536

#define PROBE_LOW_BPS 1000000
#define PROBE_HIGH_BPS 4000000

/* Section 12.17, with the items of sections 13.7, 13.14, 13.15, 13.16 and 13.18. */
/* clang-format off */
static const uint8_t update_template[SIM_UPDATE_BYTES] = {
    0, DLEP_DESTINATION_UPDATE, 0, SIM_UPDATE_BYTES - 4,
    0, 7, 0, 6,     2, 0, 0, 0, 0, 0,
    0, 14, 0, 8,    0, 0, 0, 0, 0, 0, 0, 0,
    0, 15, 0, 8,    0, 0, 0, 0, 0, 0, 0, 0,
    0, 16, 0, 8,    0, 0, 0, 0, 0, 0, 0, 0,
    0, 18, 0, 1,    0,
};
/* clang-format on */

/* Where the last four bytes of each value are: the rest never changes. */
enum {
    MAC_AT = 10,
    CDRR_AT = 22,
    CDRT_AT = 34,
    LATENCY_AT = 46,
    RLQR_AT = 54,
};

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

void sim_load_init(struct sim *sim)
{
    for (size_t i = 0; i < ARRAY_SIZE(sim->update_buffer); i++)
        memcpy(sim->update_buffer[i], update_template, sizeof(update_template));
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

static inline void patch_update(uint8_t *update, const struct sim_level *level, uint32_t mac,
                                uint8_t noise)
{
    store_be32(update + MAC_AT, mac);
    store_be32(update + CDRR_AT, sim_range_at(level->cdrr, noise));
    store_be32(update + CDRT_AT, sim_range_at(level->cdrt, noise));
    store_be32(update + LATENCY_AT, sim_range_at(level->latency, noise));
    update[RLQR_AT] = sim_range_at(level->rlqr, noise);
}

/* The extensions that add an item to each of the load's Updates. */
#define EXTENDING (DLEP_EXTENSION_BIT(DLEP_LATENCY_RANGE) | DLEP_CREDIT_EXTENSIONS)

static void send_extended(struct sim_modem *modem, size_t count)
{
    struct sim *sim = modem->sim;
    struct writer writer = writer_on(sim->extended_buffer, sizeof(sim->extended_buffer));
    struct dlep_message more = {0};

    sim_flow_associate(modem, &more);
    for (size_t i = 0; i < count; i++) {
        const size_t start = writer.length;

        if (dlep_terms_have(&modem->session.terms, DLEP_LATENCY_RANGE))
            more.metrics = sim_range_of(load_be32(sim->update_buffer[i] + LATENCY_AT));
        writer_bytes(&writer, sim->update_buffer[i], SIM_UPDATE_BYTES);
        dlep_latency_range_put(&writer, &more);
        dlep_credit_put(&writer, &more);
        dlep_encode_finish(&writer, start, DLEP_DESTINATION_UPDATE);
    }
    sim_modem_write(modem, writer.data, writer.length);
}

static inline void send_updates(struct sim_modem *modem, size_t count)
{
    if (unlikely(modem->sim->radios))
        sim_radio_tell_updates(modem, count);
    else if (unlikely(modem->session.terms.extensions & EXTENDING))
        send_extended(modem, count);
    else
        sim_modem_write(modem, modem->sim->update_buffer, count * SIM_UPDATE_BYTES);
}

/* One draw makes an update: its high half picks the link, and its low half what happens to it. */
static inline uint32_t drawn_index(uint64_t draw, uint32_t destinations)
{
    return (draw >> 32) * destinations >> 32;
}

/* The hot path. A draw that falls on a link that is not up makes the write one shorter. */
static void write_updates(struct sim *sim, struct sim_modem *modem)
{
    const uint32_t count = sim->config.load.per_write, destinations = sim->config.destinations;
    const uint32_t threshold = sim->config.load.crossing_bp * CROSSING_SCALE / SIM_WHOLE_BP;
    const uint32_t first_mac = (uint32_t)sim_first_mac(modem);
    struct sim_link *links = modem->links;
    struct rand rand = sim->rand;
    uint64_t draws[SIM_MAX_PER_WRITE];
    uint32_t written = 0, crossings = 0;

    for (uint32_t i = 0; i < count; i++) {
        draws[i] = rand_next(&rand);
        __builtin_prefetch(&links[drawn_index(draws[i], destinations)], 1);
    }
    for (uint32_t i = 0; i < count; i++) {
        uint32_t index = drawn_index(draws[i], destinations);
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
        patch_update(sim->update_buffer[written++], &sim->levels[phase], first_mac + index, noise);
        crossings += crosses;
    }
    sim->rand = rand;
    sim->stats.updates += written;
    sim->stats.crossings += crossings;
    send_updates(modem, written);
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

        if (!modem->talking || (sim_modem_backlog(modem) > 0 && stream_unsent(modem->stream) > 0))
            continue;
        if (sim->backlog >= SIM_WINDOW_BYTES)
            break;
        write_updates(sim, modem);
        wrote = true;
        sim->updates.done += per_write;
        due = schedule_due_ns(&sim->updates, per_write) <= sim->now_ns;
    }
    sim->blocked = due && !wrote;
    return wrote;
}

static bool takes_events(struct sim_modem *modem)
{
    return modem->talking && sim_modem_backlog(modem) < SIM_WINDOW_BYTES;
}

static void fade(struct sim *sim, UNUSED uint64_t due_ns)
{
    struct sim_modem *modem = any_modem(sim);
    struct sim_destination faded =
        sim_generated(modem, rand_below(&sim->rand, sim->config.destinations));
    struct sim_link *link = faded.link;

    if (!takes_events(modem) || link->state != SIM_UP)
        return;
    sim->stats.updates++;
    sim->stats.crossings += link->phase != SIM_LEVELS - 1;
    link->phase = SIM_LEVELS - 1;
    link->inherited = 0;
    patch_update(sim->update_buffer[0], &sim->levels[link->phase], faded.mac, link->noise);
    send_updates(modem, 1);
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
    const struct link_key key = sim_key(SIM_PROBE_MAC + sim->probes.done / modems % links);
    struct sim_modem *modem = &sim->modems[sim->probes.done % modems];
    struct sim_named *named = takes_events(modem) ? sim_name(modem, &key) : NULL;

    if (!named)
        return;
    if (named->link.state != SIM_UP) {
        named->link.reachable = true;
        sim_reconcile(sim_of_named(named));
        return;
    }

    struct dlep_message update = {.type = DLEP_DESTINATION_UPDATE, .key = key};

    link_metric_set(&update.metrics, LINK_MDRT, due_ns);
    link_metric_set(&update.metrics, LINK_CDRR,
                    named->metrics.cdrr == PROBE_LOW_BPS ? PROBE_HIGH_BPS : PROBE_LOW_BPS);
    link_metrics_merge(&named->metrics, &update.metrics);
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

    if (sim->talking == 0) { /* nothing falls due while there is nobody to tell */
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

    if (sim->talking == 0)
        return due_ns;
    due_ns = min_u64(due_ns, schedule_due_ns(&sim->probes, 1));
    due_ns = min_u64(due_ns, schedule_due_ns(&sim->flaps, 1));
    due_ns = min_u64(due_ns, schedule_due_ns(&sim->fades, 1));
    return min_u64(due_ns, sim->blocked
                               ? sim->now_ns + TIMER_TICK_NS
                               : schedule_due_ns(&sim->updates, sim->config.load.per_write));
}
