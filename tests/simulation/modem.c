/* A modem's host: a network stack of its own, its offers, and its connections. */
#include <stdio.h>
#include <stdlib.h>

#include "net/stack.h"
#include "world.h"

#define FIRST_MODEM_MAC UINT64_C(0x060000000002)
#define MAX_CONNECTIONS 16
#define OFFER_BYTES 128

#define for_each_guest(guest, modem)                                            \
    for (struct modem *guest = (modem);                                         \
         guest < (modem)->world->modems + (modem)->world->plan.modems; guest++) \
        if (guest->host == (modem))

uint64_t modem_mac(const struct modem *modem)
{
    return FIRST_MODEM_MAC + modem->host->number;
}

static struct ip_prefix prefix_of(const struct modem *modem)
{
    struct ip_prefix prefix;

    ip_prefix_parse(modem->is_ip6 ? "2001:db8::/64" : "192.0.2.0/24", &prefix);
    prefix.addr = ip_addr_plus(&prefix.addr, FIRST_HOST + modem->host->number);
    return prefix;
}

struct ip_addr modem_address(const struct modem *modem)
{
    return prefix_of(modem).addr;
}

const char *modem_text(const struct modem *modem, char text[static IO_NAME_MAX])
{
    const struct ip_addr address = modem_address(modem);

    snprintf(text, IO_NAME_MAX, modem->is_ip6 ? "[%.20s]:%u" : "%.20s:%u",
             ip_addr_text(&address).text, modem->port);
    return text;
}

static void on_datagram(void *context, UNUSED unsigned interface,
                        const struct net_datagram *datagram)
{
    struct modem *modem = context;
    struct dlep_signal offer = {
        .type = DLEP_PEER_OFFER,
        .points = {{.endpoint = {modem_address(modem), DLEP_PORT}}},
        .point_count = 1,
    };
    uint8_t bytes[OFFER_BYTES];
    struct writer writer = writer_on(bytes, sizeof(bytes));

    if (modem->configured || ip_addr_is4(&datagram->source.addr) == modem->is_ip6)
        return;
    dlep_encode_signal(&writer, &offer);
    net_socket_send(modem->socket, &(struct net_datagram){.destination = datagram->source,
                                                          .payload = {bytes, writer.length}});
}

static void on_received(void *owner, const uint8_t *data, size_t length)
{
    struct radio *radio = owner;

    dlep_session_receive(&radio->dlep, data, length, radio->modem->world->now_ns);
}

static void on_ended(void *owner, enum stream_end why, UNUSED const char *detail)
{
    struct radio *radio = owner;

    radio->stream = NULL;
    dlep_session_abort(&radio->dlep, stream_end_text(why));
}

/* A connection that the gateway has given up may still arrive late, so each lives on its own. */
static bool on_accept(void *context, struct stream *stream, UNUSED const struct ip_endpoint *local,
                      UNUSED const struct ip_endpoint *remote)
{
    static const struct stream_events events = {.received = on_received, .ended = on_ended};
    struct modem *modem = context;
    struct world *world = modem->world;
    struct radio *radio = calloc(1, sizeof(*radio));

    require(radio && world->radio_count < MAX_SESSIONS, "too many sessions");
    radio->modem = modem;
    radio->stream = stream;
    radio->serial = world->radio_count++;
    radio->generation = world->restart.generation;
    radio->is_orphan = world->journal.is_closed;
    radio->agreed_ns = radio->resume_ns = NEVER;
    snprintf(radio->peer_type, sizeof(radio->peer_type), "%u", radio->serial);
    world->radios[radio->serial] = radio;
    list_append(&modem->radios, &radio->node);
    stream->events = &events;
    stream->owner = radio;
    trace("modem %u accepts session %u", modem->number, radio->serial);
    if (world->plan.busy)
        operator_get_busy(world);
    radio_start(radio);
    return true;
}

void modem_boot(struct modem *modem)
{
    static const struct net_hooks hooks = {.lend = cable_lend};
    struct world *world = modem->world;
    const struct net_interface_config interface = {
        .mac = modem_mac(modem),
        .addresses = {prefix_of(modem), net_link_local(modem_mac(modem))},
        .address_count = 1 + modem->is_ip6,
    };
    const struct net_config config = {
        .interfaces = &interface,
        .interface_count = 1,
        .key = {rand_next(&world->rand), UINT64_MAX / 7},
        .max_connections = MAX_CONNECTIONS,
        .receive_window = modem->window,
    };
    struct ip_addr group;

    timers_init(&modem->timers, world->now_ns);
    ip_addr_parse(modem->is_ip6 ? DLEP_GROUP6 : DLEP_GROUP4, &group);
    modem->net = net_create(&config, &hooks, modem, &modem->timers, world->now_ns);
    require(modem->net, "a modem cannot boot");
    modem->socket = net_socket_open(modem->net, 0, DLEP_PORT, on_datagram, modem);
    require(modem->socket && net_socket_join(modem->socket, &group), "a modem has no socket");
    for_each_guest(guest, modem)
    {
        list_init(&guest->radios);
        require(net_listen(modem->net, 0, guest->port, on_accept, guest), "a modem cannot listen");
    }
    net_set_link(modem->net, 0, true);
    modem->next_ns = modem->booted_ns = world->now_ns;
}

static void retire(struct radio *radio)
{
    radio->stream = NULL;
    list_remove(&radio->node);
    dlep_session_free(&radio->dlep);
}

/* As when the power fails: the gateway is told nothing. */
void modem_halt(struct modem *modem)
{
    cable_send_lent(modem->world);
    net_destroy(modem->net);
    cable_clear(&modem->world->lent);
    for_each_guest(guest, modem)
    {
        modem_doom(guest);
        list_for_each(node, &guest->radios)
            retire(container_of(node, struct radio, node));
    }
}

void modem_doom(struct modem *modem)
{
    const struct world *world = modem->world;

    for (unsigned i = 0; i < world->radio_count; i++)
        world->radios[i]->doomed |= world->radios[i]->modem == modem;
}

struct radio *modem_session(const struct modem *modem)
{
    struct radio *radio = container_of(modem->radios.prev, struct radio, node);

    return !list_empty(&modem->radios) && radio->dlep.state == DLEP_STATE_IN_SESSION ? radio : NULL;
}

void modem_stop_reading(struct radio *radio, uint64_t duration_ns)
{
    trace("session %u stops reading", radio->serial);
    stream_pause(radio->stream, true);
    radio->resume_ns = radio->modem->world->now_ns + duration_ns;
}

/* Our stack never does this by itself. */
void modem_shrink_window(struct radio *radio)
{
    struct connection *connection = container_of(radio->stream, struct connection, stream);

    reassembly_clear(&connection->reassembly, tcp_reassembly_load(connection));
    connection->has_gap = false;
    connection->rcv_edge =
        connection->rcv_nxt + pick(radio->modem->world, 2) * tcp_receive_window(connection) / 4;
    tcp_ack_soon(connection);
    radio->modem->world->feats->windows_shrunk++;
}

static uint64_t step_radio(struct radio *radio, uint64_t now_ns)
{
    if (radio->dlep.state != DLEP_STATE_RESET && dlep_session_deadline(&radio->dlep) <= now_ns)
        dlep_session_tick(&radio->dlep, now_ns);
    if (radio->dlep.state == DLEP_STATE_RESET) {
        if (radio->stream)
            stream_close(radio->stream);
        retire(radio);
        return NEVER;
    }
    if (radio->resume_ns <= now_ns) {
        radio->resume_ns = NEVER;
        radio->modem->host->harmed_ns = now_ns;
        stream_pause(radio->stream, false);
    }
    return min_u64(dlep_session_deadline(&radio->dlep), radio->resume_ns);
}

void modem_step(struct modem *modem)
{
    uint64_t now_ns = modem->world->now_ns, next_ns = NEVER;

    net_set_time(modem->net, now_ns);
    timers_run(&modem->timers, now_ns);
    for_each_guest(guest, modem)
    {
        list_for_each(node, &guest->radios)
            next_ns = min_u64(next_ns, step_radio(container_of(node, struct radio, node), now_ns));
    }
    net_flush(modem->net);
    cable_send_lent(modem->world);
    modem->next_ns = min_u64(next_ns, timers_next_ns(&modem->timers));
}
