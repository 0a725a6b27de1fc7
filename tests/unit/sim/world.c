/* The model router, and the few calls of lib/io that the fleet makes. */
#include "unit.h"

#include <stdlib.h>

#include "world.h"

#define COMMAND_LIMIT_NS (60 * NS_PER_S)

bool io_listen(struct io *io, UNUSED unsigned interface, UNUSED uint16_t port, io_accept_fn *accept,
               UNUSED void *context, UNUSED struct error *error)
{
    ((struct world *)io)->accept = accept;
    return true;
}

struct io_socket *io_socket_open(struct io *io, UNUSED unsigned interface, UNUSED uint16_t port,
                                 io_datagram_fn *received, UNUSED void *context,
                                 UNUSED struct error *error)
{
    ((struct world *)io)->datagram = received;
    return (struct io_socket *)io;
}

bool io_socket_join(UNUSED struct io_socket *socket, const struct ip_addr *group,
                    UNUSED struct error *error)
{
    assert_string_equal(ip_addr_text(group).text, "224.0.0.117");
    return true;
}

bool io_socket_send(struct io_socket *socket, const struct io_datagram *datagram)
{
    struct world *world = (struct world *)socket;
    struct dlep_signal offer;
    struct dlep_fault fault;

    assert_true(dlep_decode_signal(datagram->payload, DLEP_ROUTER, 0, &offer, &fault));
    assert_true(ip_endpoint_equal(&offer.points[0].endpoint, &datagram->source));
    assert_string_equal(ip_endpoint_text(&datagram->destination).text, "198.19.0.1:4000");
    world->offered[world->offer_count++ % WORLD_MODEMS] = datagram->source;
    return true;
}

static struct world_peer *peer_of(struct dlep_session *session)
{
    return container_of(session, struct world_peer, session);
}

static bool wire_write(struct stream *stream, const void *data, size_t length)
{
    struct world_peer *peer = container_of(stream, struct world_peer, stream);

    assert_true(peer->connected);
    peer->world->writes++;
    return queue_append(&peer->to_router, data, length);
}

static size_t wire_backlog(const struct stream *stream)
{
    return container_of(stream, struct world_peer, stream)->to_router.length;
}

static void wire_close(struct stream *stream)
{
    struct world_peer *peer = container_of(stream, struct world_peer, stream);

    peer->connected = false;
    peer->link_count = 0;
    dlep_session_free(&peer->session);
    queue_clear(&peer->to_router);
    queue_clear(&peer->to_modem);
}

static const struct stream_ops wire = {
    .write = wire_write, .backlog = wire_backlog, .close = wire_close, .abort = wire_close};

struct world_link *world_link(struct world_peer *peer, uint64_t mac)
{
    for (uint32_t i = 0; i < peer->link_count; i++)
        if (peer->links[i].mac == mac)
            return &peer->links[i];
    assert_true(peer->link_count < WORLD_LINKS);
    peer->links[peer->link_count] = (struct world_link){.mac = mac};
    return &peer->links[peer->link_count++];
}

unsigned world_hops(const struct world_link *link)
{
    if (!link->up)
        return 0;
    return link->metrics.present & LINK_BIT(LINK_HOP_COUNT) ? link->metrics.hop_count : 1;
}

static bool on_send(struct dlep_session *session, const uint8_t *data, size_t length)
{
    return queue_append(&peer_of(session)->to_modem, data, length);
}

static void on_opened(struct dlep_session *session, const struct dlep_message *message)
{
    peer_of(session)->metrics = message->metrics;
}

static void on_ending(struct dlep_session *session, enum dlep_cause cause,
                      const struct dlep_fault *fault)
{
    if (cause != DLEP_CAUSE_PEER)
        fail_msg("the router ended a session: %s", fault->text);
    peer_of(session)->status = fault->status;
}

static enum dlep_status on_update(struct dlep_session *session, const struct dlep_message *message,
                                  UNUSED struct dlep_message *response)
{
    struct world_link *link = world_link(peer_of(session), message->key.mac);
    struct link_addresses set = {link->addresses, link->address_count, WORLD_ADDRESSES};
    struct dlep_address_change change;
    const int64_t before = link->metrics.cdrr;

    assert_true(link->up);
    link_metrics_merge(&link->metrics, &message->metrics);
    if (message->type == DLEP_DESTINATION_UPDATE && message->address_count == 0) {
        peer_of(session)->world->updates++;
        peer_of(session)->world->crossings +=
            10 * labs((int64_t)link->metrics.cdrr - before) >= before;
    }
    for (size_t cursor = 0; dlep_next_address(message, &cursor, &change);)
        assert_int_equal(link_addresses_edit(&set, &change.address, change.add), LINK_EDIT_DONE);
    link->address_count = set.count;
    return DLEP_SUCCESS;
}

static enum dlep_status on_up(struct dlep_session *session, const struct dlep_message *message,
                              struct dlep_message *response)
{
    struct world_peer *peer = peer_of(session);
    struct world_link *link = world_link(peer, message->key.mac);

    assert_false(link->up);
    if (message->key.mac == peer->world->refused_mac)
        return DLEP_NOT_INTERESTED;
    *link = (struct world_link){.mac = message->key.mac, .up = true, .metrics = peer->metrics};
    return on_update(session, message, response);
}

static enum dlep_status on_down(struct dlep_session *session, const struct dlep_message *message)
{
    struct world_link *link = world_link(peer_of(session), message->key.mac);

    assert_true(link->up);
    link->up = false;
    peer_of(session)->world->downs++;
    return DLEP_SUCCESS;
}

static enum dlep_status on_session_update(struct dlep_session *session,
                                          const struct dlep_message *message)
{
    struct world_peer *peer = peer_of(session);

    link_metrics_merge(&peer->metrics, &message->metrics);
    for (uint32_t i = 0; i < peer->link_count; i++)
        link_metrics_merge(&peer->links[i].metrics, &message->metrics);
    return DLEP_SUCCESS;
}

static void on_answered(struct dlep_session *session, UNUSED uint64_t cookie,
                        const struct dlep_message *response)
{
    if (!response)
        return;
    peer_of(session)->status = response->status;
    peer_of(session)->hop_count = response->metrics.hop_count;
}

static const struct dlep_handlers handlers = {
    .send = on_send,
    .opened = on_opened,
    .ending = on_ending,
    .destination_up = on_up,
    .destination_update = on_update,
    .destination_down = on_down,
    .session_update = on_session_update,
    .answered = on_answered,
};

struct sim_config world_config(uint32_t modems, uint32_t destinations)
{
    struct sim_config config = sim_defaults();

    ip_addr_parse("198.18.0.1", &config.first_address);
    config.modems = modems;
    config.destinations = destinations;
    return config;
}

struct world *world_open(const struct sim_config *config)
{
    struct world *world = calloc(1, sizeof(*world));

    world->config = *config;
    world->offer = config->offer;
    world->now_ns = NS_PER_S;
    world->router = (struct dlep_config){
        .role = DLEP_ROUTER,
        .handlers = &handlers,
        .counters = &world->counters,
        .peer_type = "model",
        .heartbeat_ms = 1000,
        .init_timeout_ns = NS_PER_S,
        .max_addresses = WORLD_ADDRESSES,
    };
    timers_init(&world->timers, world->now_ns);
    world->sim = sim_open(config, (struct io *)world, &world->timers, world->now_ns, &world->error);
    assert_non_null(world->sim);
    return world;
}

struct world *world_start(const struct sim_config *config)
{
    struct world *world = world_open(config);

    world_do(world, "stop");
    for (uint32_t i = 0; i < config->modems; i++)
        assert_true(world_connect(world, i));
    world_do(world, "ready");
    world->writes = 0;
    world_do(world, "start");
    return world;
}

void world_close(struct world *world)
{
    sim_close(world->sim);
    free(world);
}

bool world_connect(struct world *world, uint32_t modem)
{
    struct world_peer *peer = &world->peers[modem];
    struct ip_endpoint local = {ip_addr_plus(&world->config.first_address, modem), DLEP_PORT};

    peer->world = world;
    peer->stream.ops = &wire;
    if (!world->accept(world->sim, &peer->stream, &local, &local))
        return false;
    peer->connected = true;
    dlep_session_start(&peer->session, &world->router, &world->offer, 0, world->now_ns);
    return true;
}

void world_discover(struct world *world, uint8_t ttl)
{
    static const uint8_t discovery[] = {'D', 'L', 'E', 'P', 0, 1, 0, 0};
    struct io_datagram datagram = {.payload = {discovery, sizeof(discovery)}, .ttl = ttl};

    ip_endpoint_parse("198.19.0.1:4000", 0, &datagram.source);
    ip_endpoint_parse(DLEP_GROUP4, DLEP_PORT, &datagram.destination);
    world->datagram(world->sim, 0, &datagram);
}

/* Responses take a turn to come back, so that messages can cross on the wire. */
static void exchange(struct world_peer *peer)
{
    struct queue bytes = peer->to_modem;

    peer->to_modem = (struct queue){0};
    if (bytes.length > 0)
        peer->stream.events->received(peer->stream.owner, queue_data(&bytes), bytes.length);
    queue_clear(&bytes);
    if (!peer->connected)
        return;
    if (peer->to_router.length > 0 && !peer->deaf) {
        dlep_session_receive(&peer->session, queue_data(&peer->to_router), peer->to_router.length,
                             peer->world->now_ns);
        queue_clear(&peer->to_router);
        peer->stream.events->drained(peer->stream.owner);
    }
    dlep_session_tick(&peer->session, peer->world->now_ns);
}

void world_run(struct world *world, uint64_t ns)
{
    for (uint64_t end_ns = world->now_ns + ns; world->now_ns < end_ns;) {
        world->now_ns += NS_PER_MS;
        sim_step(world->sim, world->now_ns);
        for (uint32_t i = 0; i < world->config.modems; i++)
            exchange(&world->peers[i]);
        timers_run(&world->timers, world->now_ns);
    }
}

enum sim_outcome world_try(struct world *world, const char *line)
{
    struct sim_command command;
    char *copy = strdup(line);
    uint64_t limit_ns = world->now_ns + COMMAND_LIMIT_NS;
    enum sim_outcome outcome;

    assert_true(sim_command_parse(copy, &world->config, &command, &world->error));
    while ((outcome = sim_script_run(&world->script, world->sim, &command, &world->error)) ==
               SIM_WAITING &&
           world->now_ns < limit_ns)
        world_run(world, NS_PER_MS);
    free(copy);
    return outcome;
}

void world_do(struct world *world, const char *line)
{
    assert_int_equal(world_try(world, line), SIM_DONE);
}

static uint8_t ask(struct world *world, struct dlep_message request)
{
    struct dlep_fault fault;

    world->peers[0].status = UINT8_MAX;
    assert_true(dlep_session_request(&world->peers[0].session, &request, 1, &fault));
    world_run(world, 5 * NS_PER_MS);
    return world->peers[0].status;
}

uint8_t world_request(struct world *world, uint16_t type, uint64_t mac, struct link_metrics metrics)
{
    return ask(world, (struct dlep_message){.type = type,
                                            .key = {.mac = mac, .mac_length = EUI48_LENGTH},
                                            .metrics = metrics});
}

uint8_t world_control_hops(struct world *world, uint64_t mac, unsigned action)
{
    return ask(world,
               (struct dlep_message){.type = mac ? DLEP_LINK_REQUEST : DLEP_SESSION_UPDATE,
                                     .key = {.mac = mac, .mac_length = mac ? EUI48_LENGTH : 0},
                                     .has_hop_action = true,
                                     .hop_action = action});
}

struct sim_digest world_digest(struct world *world)
{
    struct sim_digest digest = {0};

    for (uint32_t i = 0; i < world->config.modems; i++) {
        struct world_peer *peer = &world->peers[i];
        struct ip_addr modem = ip_addr_plus(&world->config.first_address, i);
        const struct link_addresses *own = &peer->session.peer_addresses;

        if (!peer->connected)
            continue;
        digest.modems++;
        digest.sum += sim_fact_hash(
            &(struct sim_fact){modem, .metrics = peer->metrics, own->items, own->count});
        for (struct world_link *link = peer->links; link < peer->links + peer->link_count; link++) {
            struct sim_fact fact = {modem,           link->mac,
                                    EUI48_LENGTH,    .metrics = link->metrics,
                                    link->addresses, link->address_count};

            digest.destinations += world_hops(link) > 0;
            digest.sum += world_hops(link) > 0 ? sim_fact_hash(&fact) : 0;
        }
    }
    return digest;
}

void world_assert_truth(struct world *world, uint64_t destinations)
{
    world_do(world, "stop");
    world_do(world, "sync");

    struct sim_digest view = world_digest(world), truth = sim_truth_digest(world->sim);

    assert_int_equal(view.destinations, destinations);
    assert_int_equal(truth.destinations, destinations);
    assert_int_equal(sim_stats(world->sim)->destinations, destinations);
    assert_int_equal(view.modems, truth.modems);
    assert_int_equal(view.sum, truth.sum);
}
