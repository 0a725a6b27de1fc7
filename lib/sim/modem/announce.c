/* Ups and Downs: tells the router which destinations are reachable, and follows its responses. */
#include "dlep/codec/codec.h"
#include "sim/fleet.h"

#define MODEMS_PER_STEP 16
#define LINKS_PER_VISIT 4096
/* A visit stops once it has written this much. The longest Up still fits the buffer after it. */
#define BYTES_PER_VISIT (12 * KIB)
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

static bool is_stale(const struct sim_link *link)
{
    return link->state == (link->reachable ? SIM_DOWN : SIM_UP);
}

static bool is_over(const struct sim_named *named)
{
    return !named->link.reachable && named->link.state == SIM_DOWN && !named->suppressed &&
           (named->key.id_length == 0 || !named->announced);
}

/* A stateless radio waits for no response. It may free a named destination. */
static void announce_by_radio(struct sim_destination destination)
{
    sim_set_state(destination, destination.link->reachable ? SIM_UP : SIM_DOWN);
    destination.modem->sim->protocol->report(destination);
    if (destination.named && is_over(destination.named))
        sim_named_free(destination.named);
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
        announce_by_radio(destination);
        return;
    }
    if (up)
        sim_describe(destination, &message);
    else if (sim_has_habit(sim, SIM_SENDS_STATUS_IN_DOWN))
        message.more_items = (struct span){status_item, sizeof(status_item)};
    if (up && !destination.named && !sim_has_habit(sim, SIM_REPORTS_IN_ROUNDS))
        message.metrics.present &= SIM_VARYING | LINK_RANGE_BITS; /* the rest is the session's */
    if (up && destination.named && sim->dialect)
        message.more_items = sim_window_up(destination.named);
    if (destination.named)
        destination.named->announced = true;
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

    if (destination.named && is_over(destination.named)) {
        sim_named_free(destination.named);
    } else if (is_stale(link) && modem->talking && has_room(modem)) {
        struct writer writer = writer_on(modem->sim->buffer, sizeof(modem->sim->buffer));

        announce(destination, &writer);
        sim_modem_write(modem, writer.data, writer.length);
    } else if (is_stale(link)) {
        if (!destination.named)
            modem->cursor = min_u64(modem->cursor, link - modem->links);
        sim_announce_later(modem);
    }
}

/* Returns whether the modem has no more to announce. */
static bool visit(struct sim_modem *modem, struct writer *writer)
{
    uint32_t count = modem->sim->config.destinations;
    uint32_t end = min_u64(count, modem->cursor + LINKS_PER_VISIT);

    for (; modem->cursor < end && writer->length < BYTES_PER_VISIT; modem->cursor++)
        if (is_stale(&modem->links[modem->cursor]))
            announce(sim_generated(modem, modem->cursor), writer);
    if (modem->cursor < count)
        return false;
    list_for_each(node, &modem->named) {
        struct sim_named *named = container_of(node, struct sim_named, node);

        if (writer->length >= BYTES_PER_VISIT)
            return false;
        if (is_stale(&named->link))
            announce(sim_of_named(named), writer);
    }
    return true;
}

bool sim_announce_step(struct sim *sim)
{
    bool progress = false;

    for (unsigned i = 0; i < MODEMS_PER_STEP && !list_empty(&sim->work); i++) {
        struct sim_modem *modem = container_of(list_pop(&sim->work), struct sim_modem, work);
        struct writer writer = writer_on(sim->buffer, sizeof(sim->buffer));

        if (!modem->talking)
            continue;

        bool room = has_room(modem) && sim->backlog < SIM_WINDOW_BYTES;

        if (!room || !visit(modem, &writer))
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
        sim_window_hear(destination.named, response);
    }
    if (destination.named && destination.named->purpose == SIM_MARKER) {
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
    list_for_each(node, &modem->named) {
        struct sim_named *named = container_of(node, struct sim_named, node);

        sim_set_state(sim_of_named(named), SIM_DOWN);
        named->link.reachable |= named->suppressed;
        named->suppressed = named->announced = false;
        if (!named->link.reachable || named->purpose != SIM_SCRIPTED)
            sim_named_free(named);
    }
    modem->cursor = 0;
    list_remove(&modem->work);
}
