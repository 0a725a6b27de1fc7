/* Opening connections, actively and passively (RFC 9293 sections 3.5, 3.10.7.1 to 3.10.7.3). */
#include <stdlib.h>

#include "net/output.h"

#define LOCAL_PORT_FIRST 1024
#define LOCAL_PORT_COUNT (UINT16_MAX + 1 - LOCAL_PORT_FIRST)
#define ISN_TICK_NS (4 * NS_PER_US)

/* RFC 9293 section 3.7.1. The floor keeps a peer from making us send a frame for each byte. */
#define MSS_DEFAULT4 536
#define MSS_DEFAULT6 1220
#define MSS_MIN 64

struct listener {
    struct list node;
    unsigned interface;
    uint16_t port;
    net_accept_fn *accept;
    void *context;
};

static struct listener *find_listener(struct net *net, unsigned interface, uint16_t port)
{
    list_for_each(node, &net->tcp.listeners) {
        struct listener *listener = container_of(node, struct listener, node);

        if (listener->interface == interface && listener->port == port)
            return listener;
    }
    return NULL;
}

bool net_listen(struct net *net, unsigned interface, uint16_t port, net_accept_fn *accept,
                void *context)
{
    struct listener *listener =
        find_listener(net, interface, port) ? NULL : malloc(sizeof(*listener));

    if (!listener)
        return false;
    *listener = (struct listener){
        .interface = interface, .port = port, .accept = accept, .context = context};
    list_append(&net->tcp.listeners, &listener->node);
    return true;
}

void tcp_free_listeners(struct net *net)
{
    while (!list_empty(&net->tcp.listeners))
        free(container_of(list_pop(&net->tcp.listeners), struct listener, node));
}

static uint16_t largest_segment(const struct connection *connection)
{
    const struct flow *flow = &connection->flow;

    return output_room(&connection->net->interfaces[flow->interface], &flow->remote) - TCP_HEADER;
}

void tcp_follow_mtu(struct net *net)
{
    for (uint32_t i = 0; i < net->tcp.touched; i++) {
        struct connection *connection = &net->tcp.connections[i];

        if (connection->state != TCP_CLOSED)
            connection->mss = min_u64(connection->mss, largest_segment(connection));
    }
}

/* Prepares our SYN, with the initial sequence number of RFC 6528. */
static void start_handshake(struct connection *connection)
{
    struct net *net = connection->net;
    const struct flow *flow = &connection->flow;
    uint32_t isn = hash_bytes(&net->public_key, flow, sizeof(*flow)) + net->now_ns / ISN_TICK_NS;

    connection->snd_una = connection->snd_nxt = connection->snd_max = connection->recover = isn;
    connection->mss = largest_segment(connection);
    connection->scaling = connection->sack = true;
    while (net->tcp.window_max >> connection->rcv_shift > UINT16_MAX)
        connection->rcv_shift++;
    tcp_send_soon(connection);
}

/* RFC 6056 section 3.3.3: each remote has its own sequence of ports, which others cannot guess. */
static bool pick_port(struct net *net, struct flow *flow)
{
    const struct net_interface_config *config = &net->interfaces[flow->interface].config;
    unsigned first = config->local_port_count ? config->first_local_port : LOCAL_PORT_FIRST;
    unsigned count = config->local_port_count ?: LOCAL_PORT_COUNT;
    uint64_t offset = hash_bytes(&net->public_key, flow, sizeof(*flow)) % count;
    struct ip_endpoint local = {flow->local, 0}, remote = {flow->remote, flow->remote_port};

    for (unsigned tries = 0; tries < count; tries++) {
        net->tcp.next_port = (net->tcp.next_port + 1) % LOCAL_PORT_COUNT;
        local.port = first + (offset + net->tcp.next_port) % count;
        flow->local_port = local.port;
        if ((!net->hooks.steers_here ||
             net->hooks.steers_here(net->context, flow->interface, &local, &remote)) &&
            !tcp_find(net, flow))
            return true;
    }
    COUNT(net, tcp_refused);
    return false;
}

struct stream *net_connect(struct net *net, const struct net_connect *connect, enum stream_end *why)
{
    const struct interface *interface = &net->interfaces[connect->interface];
    const struct ip_addr *remote = &connect->remote.addr;
    const struct ip_addr *local = interface_source(interface, remote);

    if (!interface->link || !local || !net_on_link(&interface->config, remote)) {
        *why = interface->link ? STREAM_END_UNREACHABLE : STREAM_END_LINK_DOWN;
        return NULL;
    }

    struct flow flow = {
        .remote = *remote,
        .local = *local,
        .remote_port = connect->remote.port,
        .interface = connect->interface,
    };
    struct connection *connection =
        pick_port(net, &flow) ? tcp_create(net, &flow, TCP_SYN_SENT) : NULL;

    if (!connection) {
        *why = STREAM_END_NO_RESOURCES;
        return NULL;
    }
    connection->any_ttl = connect->any_ttl;
    connection->unacked.pool = connect->pool;
    connection->stream.events = connect->events;
    connection->stream.owner = connect->owner;
    start_handshake(connection);
    return &connection->stream;
}

struct syn_options {
    uint16_t mss;
    uint8_t shift;
    bool scaling, sack;
};

static bool parse_options(const struct packet *packet, struct span bytes,
                          struct syn_options *options)
{
    *options = (struct syn_options){.mss = packet->is4 ? MSS_DEFAULT4 : MSS_DEFAULT6};
    for (size_t at = 0, length; at < bytes.length && bytes.data[at] != TCP_OPTION_END;
         at += length) {
        const uint8_t *option = bytes.data + at;

        length = 1;
        if (option[0] == TCP_OPTION_NOP)
            continue;
        length = bytes.length - at >= TCP_OPTION_HEADER ? option[1] : 0;
        if (length < TCP_OPTION_HEADER || length > bytes.length - at) {
            COUNT(packet->interface->net, drop_bad_tcp);
            return false;
        }
        if (option[0] == TCP_OPTION_MSS && length == TCP_OPTION_MSS_LENGTH) {
            options->mss = max_u64(load_be16(option + TCP_OPTION_HEADER), MSS_MIN);
        } else if (option[0] == TCP_OPTION_WINDOW_SCALE &&
                   length == TCP_OPTION_WINDOW_SCALE_LENGTH) {
            options->scaling = true;
            options->shift = min_u64(option[TCP_OPTION_HEADER], TCP_WINDOW_SHIFT_MAX);
        } else if (option[0] == TCP_OPTION_SACK_PERMITTED) {
            options->sack = true;
        }
    }
    return true;
}

/* Data on a SYN is left for the peer to send again. */
static void take_syn(struct connection *connection, const struct segment *segment,
                     const struct syn_options *options)
{
    uint32_t offered = connection->rcv_edge - connection->rcv_nxt;

    connection->rcv_nxt = connection->rcv_acked = segment->seq + 1;
    connection->rcv_edge = connection->rcv_nxt + offered;
    connection->mss = min_u64(connection->mss, options->mss);
    connection->sack = options->sack;
    connection->scaling = options->scaling;
    connection->snd_shift = options->shift;
    if (!options->scaling)
        connection->rcv_shift = 0;
}

static void open_passively(struct net *net, const struct flow *flow, const struct packet *packet,
                           const struct segment *segment)
{
    struct syn_options options;

    if (!parse_options(packet, segment->options, &options))
        return;

    struct connection *connection = tcp_create(net, flow, TCP_SYN_RECEIVED);

    if (!connection)
        return;
    connection->any_ttl = net->listens_any_ttl;
    start_handshake(connection);
    take_syn(connection, segment, &options);
}

void tcp_input_unknown(struct net *net, const struct packet *packet, const struct segment *segment)
{
    struct interface *interface = packet->interface;
    struct flow flow = flow_of_packet(packet, interface->number);
    bool listening = find_listener(net, flow.interface, flow.local_port);

    if (!interface_owns(interface, &flow.local)) {
        COUNT(net, drop_not_ours);
    } else if (!net_on_link(&interface->config, &flow.remote)) {
        COUNT(net, drop_bad_source);
    } else if (!listening ||
               (segment->flags & (TCP_SYN | TCP_ACK | TCP_RST | TCP_FIN)) != TCP_SYN) {
        COUNT(net, drop_closed_port);
        if (!listening || segment->flags & TCP_ACK)
            tcp_refuse(net, packet, segment);
    } else if (packet->ttl != TTL_MAX && !net->listens_any_ttl) {
        COUNT(net, drop_low_ttl);
    } else {
        open_passively(net, &flow, packet, segment);
    }
}

static void offer_to_listener(struct connection *connection)
{
    const struct flow *flow = &connection->flow;
    struct listener *listener = find_listener(connection->net, flow->interface, flow->local_port);
    struct ip_endpoint local = {flow->local, flow->local_port};
    struct ip_endpoint remote = {flow->remote, flow->remote_port};

    if (!listener->accept(listener->context, &connection->stream, &local, &remote) &&
        connection->state != TCP_CLOSED)
        tcp_abort(connection);
}

void tcp_establish(struct connection *connection, const struct segment *segment)
{
    /* RFC 7323 section 2.2: the window of a SYN is not scaled. */
    unsigned shift = segment->flags & TCP_SYN ? 0 : connection->snd_shift;

    COUNT(connection->net, tcp_opened);
    connection->snd_una = connection->snd_nxt = segment->ack;
    connection->snd_wnd = connection->max_snd_wnd = (uint32_t)segment->window << shift;
    connection->snd_wl1 = segment->seq;
    connection->quick_acks = TCP_QUICK_ACKS;
    tcp_recovery_start(connection);
    tcp_set_state(connection, TCP_ESTABLISHED);
    if (connection->passive)
        offer_to_listener(connection);
    else
        connection->stream.events->connected(connection->stream.owner);
}

static void on_syn(struct connection *connection, const struct packet *packet,
                   const struct segment *segment)
{
    struct syn_options options;

    if (!parse_options(packet, segment->options, &options))
        return;
    take_syn(connection, segment, &options);
    if (segment->flags & TCP_ACK) {
        tcp_ack_soon(connection);
        tcp_establish(connection, segment);
    } else { /* a simultaneous open: our SYN goes again, with an acknowledgement */
        tcp_set_state(connection, TCP_SYN_RECEIVED);
        connection->snd_nxt = connection->snd_una;
        tcp_send_soon(connection);
    }
}

void tcp_input_syn_sent(struct connection *connection, const struct packet *packet,
                        const struct segment *segment)
{
    struct net *net = connection->net;
    bool has_ack = segment->flags & TCP_ACK;
    bool acks_syn =
        has_ack && segment->ack == connection->snd_max && segment->ack != connection->snd_una;
    uint8_t kind = segment->flags & (TCP_SYN | TCP_RST);

    if (acks_syn && kind & TCP_RST) { /* of any TTL: Linux refuses with its default one */
        COUNT(net, tcp_resets_in);
        tcp_end(connection, STREAM_END_REFUSED);
    } else if (packet->ttl != TTL_MAX && !connection->any_ttl) {
        COUNT(net, drop_low_ttl);
        if (acks_syn && kind == TCP_SYN) {
            tcp_send_reset(connection);
            tcp_end(connection, STREAM_END_LOW_TTL);
        }
    } else if (kind == TCP_SYN && has_ack == acks_syn) {
        on_syn(connection, packet, segment);
    } else {
        COUNT(net, drop_sequence);
        if (has_ack != acks_syn)
            tcp_refuse(net, packet, segment);
    }
}
