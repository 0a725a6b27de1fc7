/* What a modem says in a session. Each report also goes into `truth`, in the plainest way. */
#include "world.h"

#define ALL_METRICS (LINK_CORE_BITS)
#define ADDRESS_CHOICES 16
#define MAX_CHANGES 3
#define MAX_PERCENT 100
#define USUAL_RATE 1000000
#define MAX_BURST 64

static struct radio *radio_of(struct dlep_session *dlep)
{
    return container_of(dlep, struct radio, dlep);
}

void address_sum_edit(struct address_sum *sum, const struct link_address *address, bool add)
{
    uint64_t high = load_be64(address->bytes), low = load_be64(address->bytes + sizeof(high));
    const uint64_t kind = address->prefix_length * 4u + address->is_ip6 * 2u + address->is_subnet;
    const struct hash_key key = {UINT64_MAX / 7, UINT64_MAX / 3};

    sum->digest ^= hash_words(&key, hash_words(&key, high, low), kind);
    sum->count += add ? 1 : -1;
}

/* Addresses and subnets of both families. */
static struct link_address address_of(unsigned place, unsigned choice)
{
    const uint8_t ip4[] = {198, 18, place, choice << 4};
    const uint8_t ip6[IP6_LENGTH] = {0x20, 0x01, 0x0d, 0xb8, place, choice};
    bool is_ip6 = choice & 1;

    return link_address_of(is_ip6 ? ip6 : ip4, is_ip6, choice & 2, is_ip6 ? 48 : 28);
}

static void change_addresses(struct radio *radio, unsigned place, struct dlep_message *message,
                             struct dlep_address_change changes[static MAX_CHANGES])
{
    struct world *world = radio->modem->world;
    struct link_state *state = place == OWN ? &radio->truth.modem : &radio->truth.links[place];
    unsigned first = pick(world, ADDRESS_CHOICES), count = 1 + pick(world, MAX_CHANGES);

    message->addresses = changes;
    for (unsigned i = 0; i < count; i++) {
        unsigned choice = (first + i) % ADDRESS_CHOICES;
        bool add = (radio->held[place] ^= 1 << choice) >> choice & 1;
        struct dlep_address_change *change = &changes[message->address_count++];

        *change = (struct dlep_address_change){address_of(place, choice), add};
        address_sum_edit(&state->addresses, &change->address, add);
    }
}

/* Mostly within the band of the usual value; sometimes far off, or zero. */
static struct link_metrics some_metrics(struct world *world, unsigned mask)
{
    struct link_metrics metrics = {0};

    for_each_bit(metric, mask) {
        bool is_large = link_metric_info[metric].kind <= LINK_KIND_LATENCY;
        uint64_t usual = is_large ? USUAL_RATE : MAX_PERCENT / 2;
        uint64_t value = usual + pick(world, usual / 8);

        if (chance(world, MILLE / 8))
            value = pick(world, 3) * pick(world, usual);
        link_metric_set(&metrics, metric, value);
    }
    return metrics;
}

static struct link_metrics few_metrics(struct world *world)
{
    return some_metrics(world, chance(world, MILLE / 2) ? LINK_BIT(LINK_CDRR)
                                                        : 1 + pick(world, ALL_METRICS));
}

static void overwrite(struct link_metrics *into, const struct link_metrics *from)
{
    for_each_bit(metric, from->present)
        link_metric_set(into, metric, link_metric_get(from, metric));
}

static struct dlep_message about(const struct radio *radio, enum dlep_message_type type,
                                 unsigned link)
{
    return (struct dlep_message){.type = type, .key = extras_key(radio->modem, link)};
}

static void raise_link(struct radio *radio, unsigned link, struct dlep_message *message)
{
    struct link_state *state = &radio->truth.links[link];

    message->metrics = few_metrics(radio->modem->world);
    *state = (struct link_state){
        .up = true, .metrics = radio->truth.modem.metrics, .paused = radio->truth.modem.paused};
    overwrite(&state->metrics, &message->metrics);
    extras_report(radio, state, message);
    radio->spent[link] = message->key.id_length > 0;
    radio->held[link] = 0;
    radio->agreed_ns = NEVER;
}

static void drop_link(struct radio *radio, unsigned link)
{
    radio->truth.links[link].up = radio->announced[link] = false;
    radio->modem->flaps[link].ever = true;
    radio->agreed_ns = NEVER;
}

/* `changes` are the message's addresses, and have room for the ballast. */
static void send_up(struct radio *radio, unsigned link, struct dlep_message *message,
                    struct dlep_address_change *changes)
{
    message->addresses = changes;
    for (unsigned i = 0; link == 0 && i < radio->modem->world->plan.ballast; i++) {
        struct link_address address =
            link_address_of((uint8_t[]){198, 19, i >> 8, i}, false, false, 0);

        changes[message->address_count++] = (struct dlep_address_change){address, true};
        address_sum_edit(&radio->truth.links[link].addresses, &address, true);
    }
    radio->awaiting[link] = true;
    dlep_session_report(&radio->dlep, message);
}

static void report_up(struct radio *radio, unsigned link)
{
    struct dlep_message message = about(radio, DLEP_DESTINATION_UP, link);
    struct dlep_address_change changes[MAX_CHANGES + MAX_BALLAST];

    raise_link(radio, link, &message);
    if (chance(radio->modem->world, MILLE / 2) || message.key.id_length > 0)
        change_addresses(radio, link, &message, changes);
    send_up(radio, link, &message, changes);
}

/* As the session under the last gateway had it, but for its pauses. */
static void repeat_up(struct radio *radio, unsigned link)
{
    struct dlep_message message = about(radio, DLEP_DESTINATION_UP, link);
    struct dlep_address_change changes[ADDRESS_CHOICES + MAX_BALLAST];
    struct link_state *state = &radio->truth.links[link];

    *state = radio->former->truth.links[link];
    state->addresses = (struct address_sum){0};
    state->paused = radio->truth.modem.paused;
    state->pauses = 0;
    radio->held[link] = radio->former->held[link];
    radio->spent[link] = message.key.id_length > 0;
    message.metrics = state->metrics;
    extras_repeat(radio, state, &message);
    for_each_bit(choice, radio->held[link]) {
        changes[message.address_count] =
            (struct dlep_address_change){address_of(link, choice), true};
        address_sum_edit(&state->addresses, &changes[message.address_count++].address, true);
    }
    send_up(radio, link, &message, changes);
}

/* Most links are as they were; some have changed, gone or come meanwhile. */
static void resume_link(struct radio *radio, unsigned link)
{
    const struct link_state *before = &radio->former->truth.links[link];
    const unsigned fate = pick(radio->modem->world, 8);
    const bool can_repeat =
        (before->metrics.hop_count > 0 || !(before->metrics.present & LINK_BIT(LINK_HOP_COUNT))) &&
        (radio->former->held[link] || extras_key(radio->modem, link).id_length == 0);

    if (fate == 0)
        report_up(radio, link);
    else if (fate > 1 && before->up && can_repeat)
        repeat_up(radio, link);
}

static void report_down(struct radio *radio, unsigned link)
{
    struct dlep_message message = about(radio, DLEP_DESTINATION_DOWN, link);

    drop_link(radio, link);
    radio->awaiting[link] = true;
    dlep_session_report(&radio->dlep, &message);
}

static void report_update(struct radio *radio, unsigned link)
{
    struct world *world = radio->modem->world;
    struct dlep_message message = about(radio, DLEP_DESTINATION_UPDATE, link);
    struct dlep_address_change changes[MAX_CHANGES];

    message.metrics = few_metrics(world);
    overwrite(&radio->truth.links[link].metrics, &message.metrics);
    extras_report(radio, &radio->truth.links[link], &message);
    if (chance(world, MILLE / 8))
        change_addresses(radio, link, &message, changes);
    dlep_session_report(&radio->dlep, &message);
}

/* RFC 8175 section 12.7: its metrics replace those of every destination. */
static void report_session(struct radio *radio, bool readdresses)
{
    struct world *world = radio->modem->world;
    struct dlep_message message = {.type = DLEP_SESSION_UPDATE, .metrics = few_metrics(world)};
    struct dlep_address_change changes[MAX_CHANGES];
    struct dlep_fault fault;

    if (radio->dlep.requests.count > 0)
        return;
    if (readdresses)
        change_addresses(radio, OWN, &message, changes);
    extras_report(radio, &radio->truth.modem, &message);
    overwrite(&radio->truth.modem.metrics, &message.metrics);
    for (unsigned link = 0; link < LINKS; link++)
        overwrite(&radio->truth.links[link].metrics, &message.metrics);
    require(dlep_session_request(&radio->dlep, &message, 1, &fault), "%s", fault.text);
}

void radio_report(struct radio *radio)
{
    struct world *world = radio->modem->world;

    radio->agreed_ns = NEVER;
    flow_grant(radio);
    for (unsigned left = chance(world, MILLE / 8) ? MAX_BURST : 2; left > 0; left--) {
        /* The low numbers come up most, and so flap. */
        unsigned link = pick(world, 1 + pick(world, world->plan.links_in_play));
        bool keeps = radio->awaiting[link] || (link == 0 && world->plan.ballast);

        if (chance(world, MILLE / 32))
            report_session(radio, pick(world, 2));
        else if (radio->truth.links[link].up && !keeps && chance(world, MILLE / 4))
            report_down(radio, link);
        else if (radio->truth.links[link].up)
            report_update(radio, link);
        else if (!radio->awaiting[link] && !radio->spent[link])
            report_up(radio, link);
    }
}

/* What the gateway says */

static unsigned link_in(struct dlep_session *dlep, const struct dlep_message *message)
{
    unsigned link = extras_link(radio_of(dlep)->modem, &message->key);

    require(link < LINKS, "the gateway made up a destination");
    return link;
}

static bool denies(struct radio *radio)
{
    struct world *world = radio->modem->world;
    const bool denies = chance(world, world->plan.denials);

    world->feats->requests_denied += denies;
    return denies;
}

static bool on_send(struct dlep_session *dlep, const uint8_t *data, size_t length)
{
    return radio_of(dlep)->stream && stream_write(radio_of(dlep)->stream, data, length);
}

static void on_opened(struct dlep_session *dlep, UNUSED const struct dlep_message *message)
{
    struct radio *radio = radio_of(dlep);

    radio->truth.modem.metrics = (struct link_metrics){0};
    for_each_bit(metric, dlep->declared)
        link_metric_set(&radio->truth.modem.metrics, metric,
                        link_metric_get(&radio->config.declared, metric));
    if (chance(radio->modem->world, MILLE / 2))
        report_session(radio, true);
    for (unsigned link = 0; link < radio->modem->world->plan.links_in_play; link++)
        if (radio->former)
            resume_link(radio, link);
        else if (link % 2 == 0)
            report_up(radio, link);
    radio->modem->last_opened = radio;
}

/* Whatever the weather, neither side may find the other breaking the protocol. */
static void on_ending(struct dlep_session *dlep, enum dlep_cause cause,
                      const struct dlep_fault *fault)
{
    struct radio *radio = radio_of(dlep);
    bool is_breach = fault->status >= DLEP_UNKNOWN_MESSAGE && fault->status < DLEP_TIMED_OUT;
    /* The gateway needs memory to remember whose Up it has denied. */
    bool forgot = fault->status == DLEP_INVALID_DESTINATION && platform_failures() > 0;

    trace("session %u ends at its modem: %s", radio->serial, fault->text);
    require(cause != DLEP_CAUSE_FAULT && (!is_breach || forgot), "session %u broke: %s",
            radio->serial, fault->text);
    radio->fault = *fault;
}

static enum dlep_status on_announce(struct dlep_session *dlep, const struct dlep_message *message,
                                    struct dlep_message *response)
{
    struct radio *radio = radio_of(dlep);
    unsigned link = extras_link(radio->modem, &message->key);

    require(message->key.id_length == 0 || (link < LINKS && radio->spent[link]),
            "the gateway announced a link identifier that it had never been told");
    if (link == LINKS || radio->awaiting[link] || denies(radio))
        return DLEP_REQUEST_DENIED;
    if (radio->truth.links[link].up) {
        extras_report(radio, &radio->truth.links[link], response);
    } else {
        raise_link(radio, link, response);
        radio->announced[link] = true;
    }
    return DLEP_SUCCESS;
}

static enum dlep_status on_link_request(struct dlep_session *dlep,
                                        const struct dlep_message *message,
                                        struct dlep_message *response)
{
    struct radio *radio = radio_of(dlep);
    unsigned link = link_in(dlep, message);
    struct link_state *state = &radio->truth.links[link];
    /* Odd rates, so that the operator can tell which answer is due. */
    const bool denied = message->metrics.cdrr % 2;

    if (!state->up)
        return DLEP_REQUEST_DENIED;
    if (!denied)
        overwrite(&state->metrics, &message->metrics);
    if (message->has_hop_action) {
        state->metrics.hop_count = message->hop_action != DLEP_HOP_SUPPRESS;
        radio->modem->flaps[link].was_cut_off |= state->metrics.hop_count == 0;
        state->potentially_direct = false;
    }
    response->metrics = state->metrics;
    response->potentially_direct = state->potentially_direct;
    radio->agreed_ns = NEVER;
    return denied ? DLEP_REQUEST_DENIED : DLEP_SUCCESS;
}

static enum dlep_status on_down(struct dlep_session *dlep, const struct dlep_message *message)
{
    drop_link(radio_of(dlep), link_in(dlep, message));
    return DLEP_SUCCESS;
}

static enum dlep_status on_session_update(struct dlep_session *dlep,
                                          const struct dlep_message *message)
{
    struct radio *radio = radio_of(dlep);
    struct dlep_address_change change;

    require(!message->metrics.present && dlep_next_address(message, &(size_t){0}, &change),
            "the gateway sent metrics, or no address");
    require(change.add != radio->has_our_subnet,
            "session %u: the gateway is wrong about which of its addresses the modem has",
            radio->serial);

    const bool denied = denies(radio);

    if (!denied)
        radio->has_our_subnet = change.add;
    link_addresses_edit(&dlep->peer_addresses, &change.address, radio->has_our_subnet);
    return denied ? DLEP_REQUEST_DENIED : DLEP_SUCCESS;
}

static void on_answered(struct dlep_session *dlep, uint64_t cookie,
                        const struct dlep_message *response)
{
    struct radio *radio = radio_of(dlep);

    if (cookie && response && radio->modem->world->plan.busy &&
        chance(radio->modem->world, MILLE / 2))
        report_session(radio, true);
    if (cookie || !response)
        return;

    unsigned link = link_in(dlep, response);

    require(radio->awaiting[link], "session %u: a response to nothing", radio->serial);
    radio->awaiting[link] = false;
    if (response->status == DLEP_SUCCESS)
        return;
    require(response->type == DLEP_DESTINATION_UP_RESPONSE &&
                (radio->modem->world->plan.link_limit || platform_failures() > 0),
            "session %u: link %u got status %u", radio->serial, link, response->status);
    drop_link(radio, link);
}

void radio_start(struct radio *radio)
{
    static const struct dlep_handlers handlers = {
        .send = on_send,
        .opened = on_opened,
        .ending = on_ending,
        .destination_up = on_announce,
        .destination_update = on_link_request,
        .destination_down = on_down,
        .session_update = on_session_update,
        .answered = on_answered,
        .flow_declare = flow_declare,
        .credit_requested = flow_requested,
    };
    struct world *world = radio->modem->world;

    radio->truth.modem =
        (struct link_state){true, .metrics = some_metrics(world, ALL_METRICS | LINK_RANGE_BITS)};
    if (radio->modem->last_opened && radio->modem->last_opened->is_orphan)
        radio->former = radio->modem->last_opened;
    radio->config = (struct dlep_config){
        .role = DLEP_MODEM,
        .handlers = &handlers,
        .counters = &radio->modem->counters,
        .peer_type = radio->peer_type,
        .heartbeat_ms = world->plan.heartbeat_ms,
        .init_timeout_ns = 2 * NS_PER_MS * world->plan.heartbeat_ms,
        .max_addresses = DLEP_MAX_TOLD_ADDRESSES,
        .declared = radio->truth.modem.metrics,
    };
    dlep_session_start(&radio->dlep, &radio->config, &radio->modem->offer, 0, world->now_ns);
}
