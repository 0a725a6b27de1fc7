/* Ups and Downs: tells the router which destinations are reachable, and follows its responses. */
#include "dlep/codec/codec.h"
#include "sim/fleet.h"

#define MODEMS_PER_STEP 16
#define LINKS_PER_BATCH 4096
/* A batch stops once it has written this much. The longest Up still fits the buffer after it. */
#define BYTES_PER_BATCH (12 * KIB)
#define MODEM_BACKLOG_BYTES (256 * KIB)
#define MODEM_MAX_OPEN 8192

static bool is_open(enum sim_state state)
{
    return state == SIM_UP_SENT || state == SIM_DOWN_SENT;
}

void sim_set_state(struct sim_destination destination, enum sim_state state)
{
    struct sim_modem *modem = destination.modem;
    enum sim_state before = destination.link->state;
    int opened = is_open(state) - is_open(before);

    modem->open += opened;
    modem->sim->open += opened;
    modem->sim->stats.destinations += (state == SIM_UP) - (before == SIM_UP);
    destination.link->state = state;
}

static bool needs_announcing(const struct sim_link *link)
{
    return link->state == (link->reachable ? SIM_DOWN : SIM_UP);
}

static bool is_finished(const struct sim_stored *stored)
{
    return !stored->link.reachable && stored->link.state == SIM_DOWN && !stored->suppressed &&
           (stored->key.id_length == 0 || !stored->announced);
}

/* A stateless radio waits for no response. It may free a stored destination. */
static void announce_without_session(struct sim_destination destination)
{
    sim_set_state(destination, destination.link->reachable ? SIM_UP : SIM_DOWN);
    destination.modem->sim->protocol->report(destination);
    if (destination.stored && is_finished(destination.stored))
        sim_stored_free(destination.stored);
}

static const uint8_t status_item[] = {0, DLEP_ITEM_STATUS, 0, 1, DLEP_SUCCESS};

/* Appends the Up or Down of a stale destination. */
static void announce(struct sim_destination destination, struct writer *writer)
{
    struct sim *sim = destination.modem->sim;
    struct sim_stats *stats = &sim->stats;
    bool up = destination.link->reachable;
    struct dlep_message message = {
        .type = up ? DLEP_DESTINATION_UP : DLEP_DESTINATION_DOWN,
        .key = sim_key_of(destination),
    };

    ++*(up ? &stats->ups : &stats->downs);
    if (sim->protocol->report) {
        announce_without_session(destination);
        return;
    }
    if (up)
        sim_fill_report(destination, &message);
    else if (sim_has_quirk(sim, SIM_SENDS_STATUS_IN_DOWN))
        message.more_items = (struct span){status_item, sizeof(status_item)};
    if (up && !destination.stored && !sim_has_quirk(sim, SIM_REPORTS_IN_ROUNDS))
        message.metrics.present &= SIM_VARYING | LINK_RANGE_BITS; /* the rest is the session's */
    if (up && destination.stored && sim->dialect)
        message.more_items = sim_window_up(destination.stored);
    if (destination.stored)
        destination.stored->announced = true;
    dlep_encode_message(writer, &message);
    sim_set_state(destination, up ? SIM_UP_SENT : SIM_DOWN_SENT);
}

static bool has_room(struct sim_modem *modem)
{
    return sim_modem_backlog(modem) < MODEM_BACKLOG_BYTES && modem->open < MODEM_MAX_OPEN;
}

void sim_reconcile(struct sim_destination destination)
{
    struct sim_modem *modem = destination.modem;
    const struct sim_link *link = destination.link;

    if (destination.stored && is_finished(destination.stored)) {
        sim_stored_free(destination.stored);
    } else if (needs_announcing(link) && modem->may_report && has_room(modem)) {
        struct writer writer = writer_on(modem->sim->buffer, sizeof(modem->sim->buffer));

        announce(destination, &writer);
        sim_modem_write(modem, writer.data, writer.length);
    } else if (needs_announcing(link)) {
        if (!destination.stored)
            modem->cursor = min_u64(modem->cursor, link - modem->links);
        sim_announce_later(modem);
    }
}

/* Returns whether the modem has no more to announce. */
static bool announce_batch(struct sim_modem *modem, struct writer *writer)
{
    uint32_t count = modem->sim->config.destinations;
    uint32_t end = min_u64(count, modem->cursor + LINKS_PER_BATCH);

    for (; modem->cursor < end && writer->length < BYTES_PER_BATCH; modem->cursor++)
        if (needs_announcing(&modem->links[modem->cursor]))
            announce(sim_generated(modem, modem->cursor), writer);
    if (modem->cursor < count)
        return false;
    list_for_each(node, &modem->stored) {
        struct sim_stored *stored = container_of(node, struct sim_stored, node);

        if (writer->length >= BYTES_PER_BATCH)
            return false;
        if (needs_announcing(&stored->link))
            announce(sim_of_stored(stored), writer);
    }
    return true;
}

bool sim_announce_step(struct sim *sim)
{
    bool progress = false;

    for (unsigned i = 0; i < MODEMS_PER_STEP && !list_empty(&sim->work); i++) {
        struct sim_modem *modem = container_of(list_pop(&sim->work), struct sim_modem, work);
        struct writer writer = writer_on(sim->buffer, sizeof(sim->buffer));

        if (!modem->may_report)
            continue;

        bool room = has_room(modem) && sim->backlog < SIM_WINDOW_BYTES;

        if (!room || !announce_batch(modem, &writer))
            sim_announce_later(modem);
        sim_modem_write(modem, writer.data, writer.length);
        progress |= room;
    }
    return progress;
}

bool sim_announce_answered(struct sim_modem *modem, const struct dlep_message *response)
{
    struct sim_destination destination = sim_find(modem, &response->key);
    struct sim_stats *stats = &modem->sim->stats;
    bool up = response->type == DLEP_DESTINATION_UP_RESPONSE;
    enum sim_state state = !up                                ? SIM_DOWN
                           : response->status == DLEP_SUCCESS ? SIM_UP
                                                              : SIM_DECLINED;

    if (!destination.link || destination.link->state != (up ? SIM_UP_SENT : SIM_DOWN_SENT))
        return false;
    if (up) {
        stats->answered_ns = modem->sim->now_ns;
        sim_window_receive(destination.stored, response);
    }
    if (destination.stored && destination.stored->purpose == SIM_MARKER) {
        destination.link->reachable = false;
        state = state == SIM_UP ? SIM_UP : SIM_DOWN;
    }
    stats->declined += state == SIM_DECLINED;
    sim_set_state(destination, state);
    sim_reconcile(destination);
    return true;
}

void sim_announce_reset(struct sim_modem *modem)
{
    for (uint32_t i = 0; i < modem->sim->config.destinations; i++) {
        modem->links[i].inherited = 0;
        if (modem->links[i].state != SIM_MOVED)
            sim_set_state(sim_generated(modem, i), SIM_DOWN);
    }
    list_for_each(node, &modem->stored) {
        struct sim_stored *stored = container_of(node, struct sim_stored, node);

        sim_set_state(sim_of_stored(stored), SIM_DOWN);
        stored->link.reachable |= stored->suppressed;
        stored->suppressed = stored->announced = false;
        if (!stored->link.reachable || stored->purpose != SIM_SCRIPTED)
            sim_stored_free(stored);
    }
    modem->cursor = 0;
    list_remove(&modem->work);
}
