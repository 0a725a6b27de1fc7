/* Stateless DLEP's sockets, and its share of worker 0. */
#include "modules/stateless/radios.h"

#include "base/alloc.h"
#include "gateway/access.h"

/* Apart from those of sessions, which count from 1, and still exact in a double. */
#define FIRST_MODEM_ID (UINT64_C(1) << 48)

#define DATAGRAM_WEIGHT 16 /* of receiving one at all */
#define TURN_WEIGHT 1024
#define BACKLOG_BYTES (4 * MIB)
#define BURST_NS NS_PER_S
#define SENDER_SHARE 2 /* one sender gets half of stateless.max-work */

static void run_up(uint64_t *paid_ns, uint64_t now_ns, uint64_t cost_ns)
{
    *paid_ns = max_u64(*paid_ns, now_ns) + cost_ns;
}

static uint64_t *paid_by(struct radios *radios, const struct stateless_origin *origin)
{
    uint64_t hash = ip_addr_hash(&radios->router.host.key, &origin->sender.addr, origin->interface);

    return &radios->sender_paid_ns[hash % RADIOS_SENDER_BUCKETS];
}

static bool is_in_debt(struct radios *radios, const struct stateless_origin *origin)
{
    return max_u64(radios->paid_ns, *paid_by(radios, origin)) > radios->links.now_ns + BURST_NS;
}

/* The packet's bytes follow its arrival. False without room. */
static bool keep_packet(struct radios *radios, const struct stateless_origin *origin,
                        struct span packet)
{
    const struct stateless_arrival arrival = {*origin, {NULL, packet.length}, radios->last_turn_ns};
    struct queue *later = &radios->later;
    const uint32_t length = later->length;

    if (radios->earlier.length + length < BACKLOG_BYTES &&
        queue_append(later, &arrival, sizeof(arrival)) &&
        queue_append(later, packet.data, packet.length))
        return true;
    later->length = length;
    return false;
}

/* The weight is known only afterwards, so a packet may leave a debt, which later ones wait out. */
static void finish_packet(struct radios *radios)
{
    const struct stateless_arrival *arrival = &radios->router.arrival;
    const uint64_t weight = DATAGRAM_WEIGHT + radios->router.arrival_weight;
    const uint64_t cost_ns = weight * NS_PER_S / radios->plan->settings.work_per_s;

    run_up(&radios->paid_ns, radios->links.now_ns, cost_ns);
    run_up(paid_by(radios, &arrival->origin), radios->links.now_ns, SENDER_SHARE * cost_ns);
    queue_consume(&radios->earlier, sizeof(*arrival) + arrival->packet.length);
    radios->in_hand = false;
}

/* Gives the router the oldest packet, or drops that. Returns the weight, or zero without one. */
static uint64_t begin_packet(struct radios *radios)
{
    const bool *interface_up =
        radios->worker->setup.port_news->is_up; /* which this thread writes */
    struct stateless_arrival arrival;

    if (radios->earlier.length == 0) {
        if (radios->later.length == 0)
            return 0;
        radios->earlier = radios->later;
        radios->later = (struct queue){0};
    }
    memcpy(&arrival, queue_data(&radios->earlier), sizeof(arrival));
    arrival.packet.data = queue_data(&radios->earlier) + sizeof(arrival);

    const bool in_debt = is_in_debt(radios, &arrival.origin);

    counter_add(&radios->counters.stateless_drop_rate, in_debt);
    if (in_debt || !interface_up[arrival.origin.interface]) {
        queue_consume(&radios->earlier, sizeof(arrival) + arrival.packet.length);
        return 1;
    }
    stateless_router_receive(&radios->router, &arrival);
    radios->in_hand = true;
    return DATAGRAM_WEIGHT + radios->router.arrival_weight;
}

/* A turn does only so much, and the sessions have theirs before the rest. True if it did any. */
static bool take_steps(struct radios *radios)
{
    uint64_t done = 0;

    for (uint64_t weight = 1; weight > 0 && done < TURN_WEIGHT; done += weight) {
        if (radios->in_hand && !radios->router.reading)
            finish_packet(radios);
        weight = radios->in_hand ? 0 : begin_packet(radios);
        weight = weight ?: stateless_router_step(&radios->router, radios->links.now_ns);
    }
    return done > 0;
}

/* The draft has no rule for the TTL. But no router forwards its groups, and it is for one link. */
static void receive(void *context, unsigned interface, const struct io_datagram *datagram)
{
    struct radios *radios = context;
    const struct stateless_origin origin = {interface, datagram->source};
    const struct ip_addr *sender = &origin.sender.addr;

    if (policy_denial(&radios->plan->policies[interface], sender))
        counter_inc(&radios->counters.stateless_drop_denied);
    else if (!ip_addr_is_multicast(&datagram->destination.addr) &&
             !io_system_on_link(radios->worker->setup.io, interface, sender))
        counter_inc(&radios->counters.stateless_drop_off_link);
    else if (is_in_debt(radios, &origin) || !keep_packet(radios, &origin, datagram->payload))
        counter_inc(&radios->counters.stateless_drop_rate);
}

/* A radio is set up before it is heard of, so to all. What is lost, the next interval repeats. */
static bool send_everywhere(void *context, struct span packet)
{
    struct radios *radios = container_of(context, struct radios, router);
    const struct stateless_settings *settings = &radios->plan->settings;

    for (unsigned i = 0; i < radios->interface_count; i++) {
        for (size_t n = 0; n < ARRAY_SIZE(settings->groups); n++) {
            const struct io_datagram datagram = {
                .destination = {settings->groups[n], settings->port}, .payload = packet};

            if (!ip_addr_is_none(&settings->groups[n]) &&
                io_socket_send(radios->sockets[i], &datagram))
                counter_inc(&radios->counters.stateless_packets_out);
        }
    }
    return true;
}

static void put_setup(struct radios *radios, struct radios_setup *setup)
{
    struct stateless_router *router = &radios->router;
    const bool is_status = setup->mac == STATELESS_NO_ID;
    uint8_t bytes[STATELESS_VALUES_MAX];
    struct writer values = writer_on(bytes, sizeof(bytes));

    stateless_values_add_addresses(
        &values, &radios->codes,
        &(struct link_addresses){.items = setup->addresses, .count = setup->address_count});

    const struct stateless_entry entry = {is_status ? setup->radio : setup->mac,
                                          is_status ? STATELESS_NO_ID : setup->radio, setup->up,
                                          span_of_writer(&values)};
    struct stateless_tuple *tuple =
        stateless_advertiser_put(is_status ? &router->setup_radios : &router->setup_destinations,
                                 &entry, NEVER, radios->links.now_ns);

    if (tuple)
        tuple->payer = radios->plan;
    else
        log_error(radios->worker->setup.log, "radio %s: no memory for its setup",
                  mac_text(setup->radio, EUI48_LENGTH).text);
}

/* No order takes a setup back: the radio forgets it when it is no longer repeated. */
static void drop_former_setups(const struct radios *radios, struct stateless_advertiser *advertiser,
                               bool retimed)
{
    list_for_each(node, &advertiser->set.tuples)
        if (stateless_tuple_of(node)->payer != radios->plan)
            stateless_set_remove(stateless_tuple_of(node));
    if (retimed)
        stateless_advertiser_repeat(advertiser, radios->links.now_ns);
}

static void follow_plan(struct radios *radios, struct radios_plan *plan)
{
    struct stateless_router *router = &radios->router;
    struct radios_plan *former = radios->plan;
    const bool retimed = router->timing.interval_ns != plan->settings.timing.interval_ns;

    radios->plan = plan;
    router->limits = plan->settings.limits;
    router->timing = plan->settings.timing;
    for (uint32_t i = 0; i < plan->setups.count; i++)
        put_setup(radios, &plan->setups.items[i]);
    drop_former_setups(radios, &router->setup_radios, retimed);
    drop_former_setups(radios, &router->setup_destinations, retimed);
    free(former);
}

static void take_plan(struct mail *mail)
{
    struct radios_plan *plan = container_of(mail, struct radios_plan, mail);

    follow_plan(plan->radios, plan);
}

void radios_post_plan(struct stateless_state *state, struct radios_plan *plan)
{
    state->setups = plan->setups;
    state->gateway->state.has_changed = true;
    plan->radios = state->radios;
    mailbox_post(&state->radios->worker->inbox, &plan->mail, take_plan);
}

/* The task */

static struct radios *radios_of(struct task *task)
{
    return container_of(task, struct radios, task);
}

static void begin_turn(struct task *task, uint64_t now_ns)
{
    struct radios *radios = radios_of(task);

    radios->last_turn_ns = radios->links.now_ns;
    links_set_time(&radios->links, now_ns);
}

static bool work(struct task *task, bool dry)
{
    struct radios *radios = radios_of(task);
    bool worked = take_steps(radios);

    worked |= worker_serve_links(radios->worker, &radios->links);
    links_commit(&radios->links, dry && !worked);
    return worked || feed_pending(radios->links.feed);
}

static uint64_t next_ns(struct task *task)
{
    const struct radios *radios = radios_of(task);

    return min_u64(timers_next_ns(&radios->timers), links_next_ns(&radios->links));
}

static void port_changed(struct task *task, unsigned port, bool up)
{
    struct radios *radios = radios_of(task);

    if (up) {
        stateless_advertiser_repeat(&radios->router.setup_radios, radios->links.now_ns);
        stateless_advertiser_repeat(&radios->router.setup_destinations, radios->links.now_ns);
    } else {
        stateless_router_forget(&radios->router, port);
    }
}

static const struct task_ops task_ops = {
    .begin_turn = begin_turn,
    .work = work,
    .next_ns = next_ns,
    .port_changed = port_changed,
};

static bool open_sockets(struct radios *radios, const struct settings *settings,
                         struct error *error)
{
    const struct stateless_settings *own = stateless_settings_of(settings);

    for (; radios->interface_count < settings->port_count; radios->interface_count++) {
        struct io_socket *socket = io_socket_open(radios->worker->io, radios->interface_count,
                                                  own->port, receive, radios, error);

        for (size_t i = 0; socket && i < ARRAY_SIZE(own->groups); i++)
            if (!ip_addr_is_none(&own->groups[i]) &&
                !io_socket_join(socket, &own->groups[i], error))
                socket = NULL;
        if (!socket)
            return error_prefix(error, "stateless.enabled");
        io_socket_skip_macs(socket);
        radios->sockets[radios->interface_count] = socket;
    }
    return true;
}

static bool open_parts(struct radios *radios, struct gateway *gateway, struct error *error)
{
    const struct settings *settings = gateway_settings(gateway);
    const struct stateless_amounts *limit = &stateless_settings_of(settings)->limits.in_all;
    const struct links_setup links = {
        .protocol = LINK_PROTOCOL_STATELESS,
        .max_modems = limit->radios,
        .max_destinations = limit->entries,
        .max_flap_history = min_u64(limit->entries, settings->max_flap_history),
        .tuning = &settings->tuning,
        .key = gateway->setup.key,
        .feed = gateway_take_lane(gateway),
        .quota = &radios->quota,
        .events = &radios_links_events,
    };

    radios->quota.limit = limit->entries;
    if (!links_init(&radios->links, &links, gateway->now_ns))
        return error_set(error, "no memory for the tables; lower stateless.max-entries");

    struct radios_plan *plan = radios_plan_new(settings, error);

    if (plan)
        follow_plan(radios, plan);
    return plan && open_sockets(radios, settings, error);
}

struct radios *radios_open(struct gateway *gateway, struct error *error)
{
    static const struct stateless_events events = {
        .radio_found = radios_found,
        .radio_reported = radios_reported,
        .radio_lost = radios_lost,
        .neighbor_reported = radios_neighbor_reported,
        .neighbor_lost = radios_neighbor_lost,
        .send = send_everywhere,
    };
    struct radios *radios = alloc_lines(sizeof(*radios));

    if (!radios) {
        error_format(error, "out of memory");
        return NULL;
    }
    radios->worker = gateway->workers[0];
    radios->codes = stateless_settings_of(gateway_settings(gateway))->codes;
    radios->last_id = FIRST_MODEM_ID;
    list_init(&radios->modems);
    timers_init(&radios->timers, gateway->now_ns);
    radios->router.host = (struct stateless_host){
        .codes = &radios->codes,
        .counters = &radios->counters,
        .timers = &radios->timers,
        .key = gateway->setup.key,
        .rand = {hash_bytes(&gateway->setup.key, "stateless", strlen("stateless"))},
    };
    radios->router.events = &events;
    stateless_router_init(&radios->router);
    if (!open_parts(radios, gateway, error)) {
        radios_close(radios);
        return NULL;
    }
    worker_add_task(radios->worker, &radios->task, &task_ops);
    gateway_add_table(gateway, &radios->links);
    state_keep_penalties(gateway, radios->worker, &radios->links);
    gateway_keep_tuned(gateway, radios->worker, &radios->links);
    return radios;
}

void radios_close(struct radios *radios)
{
    if (!radios)
        return;
    stateless_router_free(&radios->router);
    while (!list_empty(&radios->modems)) {
        struct radios_modem *radio =
            container_of(list_pop(&radios->modems), struct radios_modem, node);

        timer_cancel(&radio->settle);
        free(radio);
    }
    links_free(&radios->links);
    queue_clear(&radios->earlier);
    queue_clear(&radios->later);
    free(radios->plan);
    free(radios);
}
