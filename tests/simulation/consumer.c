/* Readers of the feed. Each builds its view from events alone, and is held to the modems' truth. */
#include <errno.h>
#include <math.h>
#include <stdlib.h>
#include <unistd.h>

#include "world.h"

#define BATCH 16
#define PERCENT 100
/* How long the gateway may lag a silent modem: suppression or settling, and the deadlines' tick. */
#define SETTLED_NS (MAX_SUPPRESS_MS * NS_PER_MS + 2 * DEADLINES_TICK_NS)
/* After harm, TCP's back-off may keep a session silent for this long. */
#define RECOVERY_NS (30 * NS_PER_S)
/* With such heartbeats a session outlasts any trouble, and the back-off that follows. */
#define PATIENT_MS 60000

_Static_assert(SETTLE_MS <= MAX_SUPPRESS_MS, "SETTLED_NS covers both");

static struct link_state state_of(const struct dlepfeed_metrics *metrics,
                                  const struct dlepfeed_address *addresses, uint32_t count)
{
    struct link_state state = {.up = true};

    for_each_bit(metric, metrics->present)
        link_metric_set(&state.metrics, metric, dlepfeed_metric_value(metrics, metric));
    for (const struct dlepfeed_address *from = addresses; count-- > 0; from++) {
        struct link_address address = {.is_subnet = from->is_subnet,
                                       .is_ip6 = from->version == 6,
                                       .prefix_length = from->prefix_length};

        memcpy(address.bytes, from->bytes, sizeof(address.bytes));
        address_sum_edit(&state.addresses, &address, true);
    }
    return state;
}

/* A failed allocation may cost one session; it may also be a frame, and so delay them all. */
static void judge_death(struct world *world, struct radio *radio)
{
    const struct modem *modem = radio->modem->host;
    bool was_harmed = radio->resume_ns != NEVER || platform_failures() > 0 ||
                      (modem->harmed_ns && world->now_ns - modem->harmed_ns < RECOVERY_NS);
    bool may_time_out = world->plan.heartbeat_ms < PATIENT_MS && was_harmed;

    if (!radio->doomed && !may_time_out)
        require(++world->unexplained_deaths <= platform_failures(),
                "session %u of modem %u died without cause: %s", radio->serial, modem->number,
                radio->fault.text);
    radio->died = true;
    world->feats->deaths_excused++;
    for (unsigned link = 0; link < LINKS; link++)
        radio->modem->flaps[link].ever = true;
}

/* RFC 2439, from the Downs that were published. Those that were not can only add to it. */
static void judge_flap(struct world *world, struct flap_history *flap,
                       const struct dlepfeed_event *event)
{
    flap->penalty *= exp2(-(double)(event->time_ns - flap->at_ns) / (HALF_LIFE_MS * NS_PER_MS));
    flap->at_ns = event->time_ns;
    if (event->type == DLEPFEED_DOWN)
        flap->penalty =
            fmin(flap->penalty + PENALTY, REUSE * exp2((double)MAX_SUPPRESS_MS / HALF_LIFE_MS));
    else if (event->type == DLEPFEED_UP && !world->forgiven && !flap->was_cut_off &&
             platform_failures() == 0)
        require(flap->penalty < SUPPRESS + 1, "an Up was published at a penalty of %.0f",
                flap->penalty);
}

static void take_link(struct view *view, unsigned link, const struct dlepfeed_event *event)
{
    const struct dlepfeed_link *record = event->link;

    require(view->modem.up && view->links[link].up == (event->type != DLEPFEED_UP),
            "%s of link %u is out of turn", dlepfeed_event_name(event->type), link);
    view->links[link] = state_of(&record->metrics, record->addresses, record->address_count);
    extras_see(&view->links[link], &record->attributes);
    view->links[link].flow = record->flow;
    view->links[link].up = event->type != DLEPFEED_DOWN;
}

static void take_modem(struct view *view, const struct dlepfeed_event *event)
{
    const struct dlepfeed_modem *record = event->modem;

    require(view->modem.up == (event->type != DLEPFEED_MODEM_UP), "%s is out of turn",
            dlepfeed_event_name(event->type));
    view->modem = state_of(&record->metrics, record->addresses, record->address_count);
    extras_see(&view->modem, &record->attributes);
    flow_see(&view->flow, &record->flow);
    view->modem.up = event->type != DLEPFEED_MODEM_DOWN;
    for (unsigned link = 0; !view->modem.up && link < LINKS; link++)
        require(!view->links[link].up, "link %u outlived its modem", link);
}

static unsigned link_of(const struct radio *radio, const struct dlepfeed_link *record)
{
    struct link_key key = {
        load_be(record->mac.bytes, EUI48_LENGTH), EUI48_LENGTH, record->link_id.length, {0}};

    memcpy(key.id, record->link_id.bytes, sizeof(key.id));
    return extras_link(radio->modem, &key);
}

static bool is_graceful(enum reader_kind kind)
{
    return kind >= READER_GRACEFUL;
}

/* The gateway that the reader follows is the one that runs. */
static bool is_current(const struct world *world, enum reader_kind kind)
{
    return world->gateway && world->readers[kind].has_gateway &&
           world->readers[kind].generation == world->restart.generation;
}

static void take_news(struct world *world, enum reader_kind kind, uint32_t type)
{
    struct consumer *reader = &world->readers[kind];

    trace("reader %u: %s", kind, dlepfeed_event_name(type));
    require(reader->has_gateway == (type != DLEPFEED_GATEWAY_BACK), "%s is out of turn",
            dlepfeed_event_name(type));
    if (type == DLEPFEED_SYNCED) {
        require(reader->scan_from != NEVER || is_graceful(kind), "a reader was synced twice");
        if (is_current(world, kind) && reader->scan_from != NEVER)
            journal_judge_synced(world, kind, reader->scan_from);
        reader->scan_from = NEVER;
        reader->time_ns = 0;
    } else if (type == DLEPFEED_RESYNC || type == DLEPFEED_GATEWAY_BACK) {
        world->feats->readers_lapped += type == DLEPFEED_RESYNC;
        reader->scan_from = world->journal.clock;
        reader->generation = reader->has_gateway ? reader->generation : world->restart.generation;
        reader->has_lagged = reader->has_gateway = true;
    } else {
        const bool crashed = world->restart.crashes >> reader->generation & 1;

        require(type == (crashed ? DLEPFEED_GATEWAY_LOST : DLEPFEED_GATEWAY_STOPPED) &&
                    !is_current(world, kind),
                "a reader was told %s", dlepfeed_event_name(type));
        reader->has_gateway = false;
        if (is_graceful(kind))
            restart_carry(world, kind);
    }
}

static bool differ(const struct link_state *one, const struct link_state *other)
{
    return !link_metrics_equal(&one->metrics, &other->metrics) || one->snr != other->snr ||
           one->addresses.digest != other->addresses.digest ||
           one->addresses.count != other->addresses.count ||
           one->attributes_size != other->attributes_size ||
           memcmp(&one->flow, &other->flow, sizeof(one->flow)) != 0;
}

/* The gateway's Up of a link that the reader has kept is an update, and only if it differs. */
static void judge_update(struct radio *radio, unsigned link, enum reader_kind kind,
                         const struct link_state *before, bool is_stale)
{
    const struct debt *debt = &radio->records[link].debts[kind];
    const struct link_state *after = &radio->seen[kind].links[link];
    struct feats *feats = radio->modem->world->feats;

    if (is_stale) {
        require(debt->is_carried && differ(before, after) && !after->flow.pauses &&
                    !after->flow.as_of && after->flow.tid == before->flow.tid,
                "reader %u: a stale link was updated", kind);
        feats->stale_unpaused++;
    } else if (debt->is_carried && debt->ups > 0 && differ(before, after)) {
        journal_judge_event(radio, link, kind, CHANGE_UP);
        feats->stale_changed++;
    } else {
        journal_judge_event(radio, link, kind, CHANGE_UPDATE);
    }
}

static enum change change_of(const struct dlepfeed_event *event)
{
    return event->type - (event->link ? DLEPFEED_UP : DLEPFEED_MODEM_UP);
}

static void take_id(struct radio *radio, enum reader_kind kind, uint64_t id)
{
    const struct world *world = radio->modem->world;

    for (unsigned i = 0; i < world->radio_count; i++)
        require(!world->radios[i]->seen[kind].modem.up || world->radios[i]->seen[kind].id != id,
                "reader %u has two modems with one id", kind);
    radio->seen[kind].id = id;
}

static void take(struct world *world, enum reader_kind kind, const struct dlepfeed_event *event)
{
    struct consumer *reader = &world->readers[kind];

    if (!event->modem) {
        take_news(world, kind, event->type);
        return;
    }
    if (kind == READER_PROMPT && reader->scan_from == NEVER) {
        require(event->time_ns >= reader->time_ns, "a batch came after a later one");
        reader->time_ns = event->time_ns;
    }

    unsigned long serial = strtoul(event->modem->peer_type, NULL, 10);

    require(serial < world->radio_count, "the feed made up a modem");

    struct radio *radio = world->radios[serial];
    unsigned link = event->link ? link_of(radio, event->link) : 0;

    require(link < LINKS, "the feed made up a link");
    trace("reader %u: %s, session %lu, link %u", kind, dlepfeed_event_name(event->type), serial,
          link);

    const struct link_state before = radio->seen[kind].links[link];
    const bool is_stale = event->link ? event->link->stale : event->modem->stale;
    const bool is_back =
        is_graceful(kind) && event->type == DLEPFEED_MODEM_UPDATE && !radio->seen[kind].modem.up;

    if (is_back)
        restart_adopt(radio, kind, event->modem->id);
    if (event->type == DLEPFEED_MODEM_UP)
        take_id(radio, kind, event->modem->id);
    require(radio->seen[kind].id == event->modem->id, "a modem changed its id");
    if (event->link)
        take_link(&radio->seen[kind], link, event);
    else
        take_modem(&radio->seen[kind], event);
    if (event->type == DLEPFEED_UPDATE)
        judge_update(radio, link, kind, &before, is_stale);
    else if (is_stale && change_of(event) == CHANGE_DOWN)
        restart_judge_stale_down(radio, event->link ? link : OWN, kind);
    else
        journal_judge_event(radio, event->link ? link : OWN, kind,
                            is_back ? CHANGE_UP : change_of(event));
    if (kind == READER_PROMPT && event->link)
        judge_flap(world, &radio->modem->flaps[link], event);
    if (kind == READER_PROMPT && event->type == DLEPFEED_MODEM_DOWN)
        judge_death(world, radio);
}

static void judge_caught_up(struct world *world, enum reader_kind kind)
{
    const struct restart *restart = &world->restart;

    if (world->now_ns >= (world->gateway ? restart->started_ns : restart->ended_ns) + NOTICE_NS)
        require(world->gateway ? is_current(world, kind) : !world->readers[kind].has_gateway,
                "reader %u is slow to learn of a gateway's end or return", kind);
    if (!world->at_rest || !is_current(world, kind))
        return;
    journal_judge_caught_up(world, kind);
    if (is_graceful(kind) && !world->journal.is_closed)
        restart_judge_stale(world, kind);
}

void consumer_read(struct world *world, enum reader_kind kind, unsigned budget)
{
    const struct dlepfeed_event *events[BATCH];
    struct consumer *reader = &world->readers[kind];
    struct dlepfeed_error error;
    int count = 1;
    char name[IO_NAME_MAX];

    if (!reader->feed && (!world->gateway || (is_graceful(kind) && !world->plan.restarts)))
        return;
    if (!reader->feed) {
        struct dlepfeed_options options = {sizeof(options),
                                           DLEPFEED_LINK_IDS |
                                               (kind == READER_FITFUL ? DLEPFEED_VIEW : 0) |
                                               (is_graceful(kind) ? DLEPFEED_GRACEFUL : 0),
                                           0};

        *reader = (struct consumer){
            .feed = dlepfeed_open(operator_feed_name(getpid(), name), &options, &error),
            .has_gateway = true,
            .generation = world->restart.generation,
            .has_lagged = true,
            .scan_from = world->journal.clock,
        };
        require(reader->feed, "%s", error.text);
    }
    for (; budget > 0 && count != 0; budget -= count < 0 ? 1 : count) {
        platform_risk(world->troubled && kind != READER_PROMPT && kind != READER_GRACEFUL
                          ? world->plan.allocation_failures
                          : 0);
        count = dlepfeed_read(reader->feed, events, min_u64(budget, BATCH), 0);
        platform_spare();
        require(count >= 0 || (count == -ENOMEM && platform_failures() > 0), "%s",
                dlepfeed_last_error(reader->feed)->text);
        for (int i = 0; i < count && !world->plan.stranger; i++)
            take(world, kind, events[i]);
    }
    if (count == 0 && !world->plan.stranger)
        judge_caught_up(world, kind);
}

void consumer_read_promptly(struct world *world)
{
    consumer_read(world, READER_PROMPT, UINT32_MAX);
    consumer_read(world, READER_GRACEFUL, UINT32_MAX);
}

static bool is_in_band(enum link_kind kind, uint64_t seen, uint64_t truth)
{
    uint64_t distance = max_u64(seen, truth) - min_u64(seen, truth);

    if (seen == 0 || truth == 0 || kind == LINK_KIND_SIZE || kind == LINK_KIND_HOPS)
        return false;
    return kind <= LINK_KIND_LATENCY ? distance * PERCENT < seen * BAND_PERCENT
                                     : distance < BAND_POINTS;
}

static void count_compared(const struct radio *radio, int link, const struct link_state *truth)
{
    struct feats *feats = radio->modem->world->feats;

    feats->links_compared++;
    feats->identified_compared += link >= 0 && extras_key(radio->modem, link).id_length > 0;
    feats->ranges_compared += !!(truth->metrics.present & LINK_RANGE_BITS);
    feats->hops_compared += truth->metrics.hop_count > 1;
    feats->privates_compared += truth->snr != 0;
}

static bool is_reachable(const struct link_state *truth)
{
    return truth->up &&
           (truth->metrics.hop_count > 0 || !(truth->metrics.present & LINK_BIT(LINK_HOP_COUNT)));
}

static void compare_metrics(const struct radio *radio, int link, const struct link_state *seen,
                            unsigned metrics, bool banded)
{
    const struct link_state *truth = link < 0 ? &radio->truth.modem : &radio->truth.links[link];

    for_each_bit(metric, metrics) {
        uint64_t got = link_metric_get(&seen->metrics, metric);
        uint64_t wanted = link_metric_get(&truth->metrics, metric);

        require(got == wanted || (banded && is_in_band(link_metric_info[metric].kind, got, wanted)),
                "session %u, link %d: %s is %llu, but seen as %llu", radio->serial, link,
                link_metric_info[metric].name, (unsigned long long)wanted, (unsigned long long)got);
    }
}

/* On a full feed a link may lack what is new to it, but not a Down, or a metric's new value. */
static void compare_cramped(const struct radio *radio, int link, const struct link_state *seen)
{
    const struct world *world = radio->modem->world;

    if (!seen->up)
        return;
    require(is_reachable(&radio->truth.links[link]), "session %u, link %d: is down, but seen up",
            radio->serial, link);
    compare_metrics(radio, link, seen, seen->metrics.present, world->ever_banded);
    world->feats->cramped_compared++;
}

/* `link` is -1 for the modem itself. */
static void compare(const struct radio *radio, int link, const struct link_state *seen, bool banded)
{
    const struct link_state *truth = link < 0 ? &radio->truth.modem : &radio->truth.links[link];

    radio->modem->world->feats->cut_off_compared += truth->up && !is_reachable(truth);
    require(seen->up == is_reachable(truth), "session %u, link %d: is %s, but seen %s",
            radio->serial, link, is_reachable(truth) ? "up" : "down", seen->up ? "up" : "down");
    if (!seen->up)
        return;
    count_compared(radio, link, truth);
    require(seen->snr == truth->snr && seen->potentially_direct == truth->potentially_direct,
            "session %u, link %d: its attributes are not those that are seen", radio->serial, link);
    require(seen->addresses.count == truth->addresses.count &&
                seen->addresses.digest == truth->addresses.digest,
            "session %u, link %d: its %u addresses are not the %u that are seen", radio->serial,
            link, truth->addresses.count, seen->addresses.count);
    require(seen->metrics.present == truth->metrics.present, "session %u, link %d: lacks metrics",
            radio->serial, link);
    if (!link_metrics_equal(&seen->metrics, &truth->metrics))
        compare_metrics(radio, link, seen, truth->metrics.present, banded);
}

bool consumer_is_settled(const struct radio *radio)
{
    return radio->agreed_ns != NEVER && !radio->died && !radio->is_orphan &&
           radio->dlep.state == DLEP_STATE_IN_SESSION &&
           radio->modem->world->now_ns - radio->agreed_ns >= SETTLED_NS;
}

/* For a while: it may be suppressed, or over a limit with the gateway's Down still on its way. */
static bool may_be_missing(const struct radio *radio, int link)
{
    return radio->modem->flaps[link].ever || radio->announced[link];
}

static void judge_view(struct radio *radio, const struct view *seen)
{
    const struct world *world = radio->modem->world;
    bool settled = consumer_is_settled(radio);

    compare(radio, -1, &seen->modem, false);
    for (int link = 0; link < (int)world->plan.links_in_play; link++)
        if (is_cramped(world))
            compare_cramped(radio, link, &seen->links[link]);
        else if (settled || seen->links[link].up || !may_be_missing(radio, link))
            compare(radio, link, &seen->links[link], !settled && world->ever_banded);
    flow_judge(radio, seen);
}

/* The gateway has taken in all that the modem said, and has answered. */
static bool is_agreed(const struct radio *radio)
{
    return radio->dlep.state == DLEP_STATE_IN_SESSION && !radio->is_orphan &&
           radio->seen[READER_PROMPT].modem.up && stream_backlog(radio->stream) == 0 &&
           !memchr(radio->awaiting, true, LINKS);
}

/* Once as a session comes to rest, when only dampening may stand between, and once after that. */
void consumer_judge(struct world *world)
{
    if (!world->at_rest || world->journal.is_closed)
        return;
    for (unsigned i = 0; i < world->plan.modems; i++) {
        list_for_each(node, &world->modems[i].radios) {
            struct radio *radio = container_of(node, struct radio, node);

            if (radio->agreed_ns == NEVER && is_agreed(radio)) {
                radio->agreed_ns = world->now_ns;
                radio->judged_settled = false;
                judge_view(radio, &radio->seen[READER_PROMPT]);
            } else if (!radio->judged_settled && consumer_is_settled(radio)) {
                radio->judged_settled = true;
                judge_view(radio, &radio->seen[READER_PROMPT]);
            }
        }
    }
}

uint64_t consumer_judge_all(struct world *world)
{
    uint64_t links = 0;

    for (unsigned kind = 0; kind < READER_KINDS; kind++) {
        uint64_t reachable = 0;

        consumer_read(world, kind, UINT32_MAX);
        if (!world->readers[kind].feed)
            continue;
        links = 0;
        for (unsigned i = 0; i < world->radio_count; i++) {
            struct radio *radio = world->radios[i];

            require(radio->seen[kind].modem.up == !!radio->stream,
                    "reader %u is wrong about whether session %u lives", kind, i);
            if (radio->stream)
                judge_view(radio, &radio->seen[kind]);
            for (unsigned link = 0; radio->stream && link < LINKS; link++) {
                links += radio->truth.links[link].up;
                reachable += is_reachable(&radio->truth.links[link]);
            }
        }
        require(dlepfeed_link_count(world->readers[kind].feed) == reachable &&
                    dlepfeed_modem_count(world->readers[kind].feed) == world->plan.modems,
                "reader %u miscounts", kind);
    }
    return links;
}
