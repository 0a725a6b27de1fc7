/* The array of connections, how each ends, and the calls of base/stream.h. */
#include <stdlib.h>

#include "net/neighbour.h"
#include "net/pages.h"

#define WINDOW_LIMIT ((uint32_t)UINT16_MAX << TCP_WINDOW_SHIFT_MAX)
#define LINGER_NS (30 * NS_PER_S)
#define RESETS_PER_S 10000
#define RESETS_BURST 1000
#define EARLY_ACKS_PER_S 2000
#define EARLY_ACKS_BURST 100

static const struct stream_ops stream_ops;

bool tcp_init(struct net *net, const struct net_config *config)
{
    struct tcp *tcp = &net->tcp;

    tcp->capacity = config->max_connections;
    tcp->window_max = config->receive_window ? config->receive_window : NET_WINDOW_DEFAULT;
    tcp->early_acks = pace_of(EARLY_ACKS_PER_S, EARLY_ACKS_BURST);
    tcp->resets = pace_of(RESETS_PER_S, RESETS_BURST);
    list_init(&tcp->unused);
    list_init(&tcp->half_open);
    list_init(&tcp->closing);
    list_init(&tcp->time_wait);
    list_init(&tcp->listeners);
    /* One more, to stand in for a current connection that has ended. */
    tcp->connections = pages_allocate((tcp->capacity + 1) * sizeof(struct connection));
    return tcp_output_init(net) && tcp->connections && flows_init(&tcp->flows, tcp->capacity) &&
           tcp->window_max <= WINDOW_LIMIT;
}

void tcp_free(struct net *net)
{
    struct tcp *tcp = &net->tcp;

    for (uint32_t i = 0; i < tcp->touched; i++)
        if (tcp->connections[i].state != TCP_CLOSED)
            tcp_abort(&tcp->connections[i]);
    tcp_free_listeners(net);
    tcp_output_free(net);
    send_cache_free(&tcp->send_cache);
    flows_free(&tcp->flows);
    free(tcp->connections);
}

struct connection *tcp_find(struct net *net, const struct flow *flow)
{
    uint32_t hash = flow_hash(&net->table_key, flow);

    for (const struct flow_slot *slot = NULL; (slot = flows_match(&net->tcp.flows, hash, slot));)
        if (flow_equal(&net->tcp.connections[slot->index].flow, flow))
            return &net->tcp.connections[slot->index];
    return NULL;
}

static struct connection *connection_at(struct list *state_node)
{
    return container_of(state_node, struct connection, state_node);
}

size_t *tcp_reassembly_load(const struct connection *connection)
{
    return &connection->net->tcp.reassembly_bytes[connection->unacked.pool];
}

static void count_state(struct connection *connection, int change)
{
    struct tcp *tcp = &connection->net->tcp;

    if (connection->state != TCP_CLOSED)
        tcp->count += change;
    if (connection->state == TCP_SYN_RECEIVED && connection->passive)
        tcp->half_open_count += change;
    if (tcp_is_finishing(connection))
        tcp->lingering_count += change;
}

void tcp_set_state(struct connection *connection, enum tcp_state state)
{
    struct tcp *tcp = &connection->net->tcp;

    if (tcp_state_receives(state) && !tcp_state_receives(connection->state))
        window_join(connection);
    else if (!tcp_state_receives(state) && tcp_state_receives(connection->state))
        window_leave(connection);
    count_state(connection, -1);
    connection->state = state;
    count_state(connection, 1);

    list_remove(&connection->state_node);
    if (state == TCP_CLOSED)
        list_append(&tcp->unused, &connection->state_node);
    else if (state == TCP_TIME_WAIT)
        list_append(&tcp->time_wait, &connection->state_node);
    else if (state > TCP_ESTABLISHED)
        list_append(&tcp->closing, &connection->state_node);
    else if (state == TCP_SYN_RECEIVED && connection->passive)
        list_append(&tcp->half_open, &connection->state_node);
}

/*
 * Drops connections that have no owner, the oldest first. Peers that never finish closing could
 * otherwise take every place, whatever limit their sessions have.
 */
static bool make_room(struct net *net, bool for_half_open)
{
    struct tcp *tcp = &net->tcp;

    if (tcp->count == tcp->capacity && !list_empty(&tcp->time_wait))
        tcp_release(connection_at(tcp->time_wait.next));
    if (!list_empty(&tcp->half_open) &&
        (tcp->count == tcp->capacity ||
         (for_half_open && tcp->half_open_count == TCP_HALF_OPEN_MAX))) {
        COUNT(net, tcp_half_open_dropped);
        tcp_release(connection_at(tcp->half_open.next));
    }
    if (tcp->count == tcp->capacity && !list_empty(&tcp->closing))
        tcp_abort(connection_at(tcp->closing.next));
    return tcp->count < tcp->capacity;
}

/* A blank connection, in the place that was last in use. */
static struct connection *take_place(struct net *net)
{
    struct tcp *tcp = &net->tcp;
    struct list *node = tcp->unused.prev;
    struct connection *connection, blank = {.stream.ops = &stream_ops, .net = net};

    if (node != &tcp->unused && connection_at(node) == tcp->current)
        node = node->prev;
    if (node == &tcp->unused) {
        connection = &tcp->connections[tcp->touched++];
    } else {
        connection = connection_at(node);
        list_remove(node);
        blank.in_due = connection->in_due;
        blank.in_delayed = connection->in_delayed;
    }
    *connection = blank;
    list_init(&connection->state_node);
    list_init(&connection->neighbour_node);
    return connection;
}

struct connection *tcp_create(struct net *net, const struct flow *flow, enum tcp_state state)
{
    bool passive = state == TCP_SYN_RECEIVED;

    if (!make_room(net, passive)) {
        COUNT(net, tcp_refused);
        return NULL;
    }

    struct connection *connection = take_place(net);

    connection->flow = *flow;
    connection->passive = passive;
    tcp_recovery_init(connection);
    tcp_set_state(connection, state);
    flows_insert(&net->tcp.flows, flow_hash(&net->table_key, flow),
                 connection - net->tcp.connections);
    if (neighbour_attach(connection))
        return connection;
    tcp_release(connection);
    return NULL;
}

void tcp_release(struct connection *connection)
{
    struct net *net = connection->net;
    struct tcp *tcp = &net->tcp;

    flows_remove(&tcp->flows, flow_hash(&net->table_key, &connection->flow),
                 connection - tcp->connections);
    timer_cancel(&connection->timer);
    neighbour_detach(connection);
    reassembly_clear(&connection->reassembly, tcp_reassembly_load(connection));
    send_buffer_consume(&tcp->send_cache, &connection->unacked, connection->unacked.length);
    connection->stream.events = NULL;
    tcp_set_state(connection, TCP_CLOSED);
}

void tcp_end(struct connection *connection, enum stream_end why)
{
    struct stream stream = connection->stream;

    tcp_release(connection);
    if (stream.events)
        stream.events->ended(stream.owner, why, NULL);
}

void tcp_abort(struct connection *connection)
{
    if (connection->state != TCP_SYN_SENT && connection->state != TCP_TIME_WAIT)
        tcp_send_reset(connection);
    tcp_release(connection);
}

void tcp_finish(struct connection *connection, enum tcp_state state)
{
    connection->stream.events = NULL;
    stream_pause(&connection->stream, false);
    tcp_set_state(connection, state);
    tcp_give_up_in(connection, LINGER_NS);
    tcp_send_soon(connection);
}

void tcp_link_lost(struct net *net, unsigned port)
{
    for (uint32_t i = 0; i < net->tcp.touched; i++) {
        struct connection *connection = &net->tcp.connections[i];

        if (connection->state != TCP_CLOSED &&
            net->interfaces[connection->flow.interface].config.port == port)
            tcp_end(connection, STREAM_END_LINK_DOWN);
    }
}

bool net_lingering(const struct net *net)
{
    return net->tcp.lingering_count > 0;
}

static struct connection *connection_of(const struct stream *stream)
{
    return container_of(stream, struct connection, stream);
}

static bool on_write(struct stream *stream, const void *data, size_t length)
{
    struct connection *connection = connection_of(stream);
    struct send_cache *cache = &connection->net->tcp.send_cache;
    const size_t load = stream_pool_load(cache->backlog, connection->unacked.pool);

    __builtin_prefetch(&connection->timer);
    if (unlikely(connection->state != TCP_ESTABLISHED || length > STREAM_BACKLOG_MAX ||
                 !stream_has_room(connection->unacked.length, load, length)))
        return false;
    if (unlikely(!send_buffer_append(cache, &connection->unacked, data, length))) {
        COUNT(connection->net, no_memory);
        return false;
    }
    tcp_send_soon(connection);
    return true;
}

static size_t on_backlog(const struct stream *stream)
{
    return connection_of(stream)->unacked.length;
}

static size_t on_unsent(const struct stream *stream)
{
    const struct connection *connection = connection_of(stream);
    uint32_t length = connection->unacked.length;

    return length - min_u64(length, connection->snd_nxt - connection->snd_una);
}

static void on_pause(struct stream *stream, bool paused)
{
    struct connection *connection = connection_of(stream);

    if (connection->paused && !paused && tcp_is_synchronized(connection))
        tcp_ack_soon(connection);
    connection->paused = paused;
}

static void on_close(struct stream *stream)
{
    struct connection *connection = connection_of(stream);

    if (connection->state == TCP_ESTABLISHED)
        tcp_finish(connection, TCP_FIN_WAIT_1);
    else
        tcp_abort(connection);
}

static void on_abort(struct stream *stream)
{
    tcp_abort(connection_of(stream));
}

static const struct stream_ops stream_ops = {
    .write = on_write,
    .backlog = on_backlog,
    .unsent = on_unsent,
    .pause = on_pause,
    .close = on_close,
    .abort = on_abort,
};
