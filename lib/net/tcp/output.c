/* Leaving segments. Nearly all wait for the flush, which gives each connection one turn. */
#include <stdlib.h>

#include "net/output.h"

#define ACK_DELAY_US 2000
#define PREFETCH_AHEAD 8
#define OPTIONS_MAX 40
#define SACK_RANGES_MAX 4
/* Fewer than a turn of the loop reads, so that the answers cannot pile up. */
#define OVER_QUOTA_SENDS_PER_FLUSH 32

struct header {
    uint32_t seq, ack;
    uint16_t window;
    uint8_t flags;
    struct span options;
};

/*
 * Sends a segment with `length` bytes of `from`, which start `offset` bytes in. The header is
 * summed from its values: reading it back would stall on the stores.
 */
static inline bool transmit(struct net *net, const struct flow *flow, uint64_t mac,
                            const struct header *header, const struct send_buffer *from,
                            size_t offset, size_t length)
{
    struct route route = {
        .interface = &net->interfaces[flow->interface],
        .mac = mac,
        .source = &flow->local,
        .destination = &flow->remote,
        .protocol = PROTOCOL_TCP,
    };
    size_t header_length = TCP_HEADER + header->options.length, total = header_length + length;
    uint8_t *tcp = output_packet(&route, total);

    if (unlikely(!tcp))
        return false;

    uint32_t ports = (uint32_t)flow->local_port << 16 | flow->remote_port;
    uint32_t control = header_length / WORD_LENGTH << 28 | header->flags << 16 | header->window;
    uint64_t sum = checksum_of_pseudo_header(&flow->local, &flow->remote, PROTOCOL_TCP, total) +
                   htobe32(ports) + htobe32(header->seq) + htobe32(header->ack) + htobe32(control);

    store_be32(tcp + PORT_SOURCE, ports);
    store_be32(tcp + TCP_SEQ, header->seq);
    store_be32(tcp + TCP_ACK_NUMBER, header->ack);
    store_be32(tcp + TCP_OFFSET, control);
    store_be16(tcp + TCP_URGENT, 0);
    if (unlikely(header->options.length > 0)) {
        memcpy(tcp + TCP_HEADER, header->options.data, header->options.length);
        sum += checksum_of(header->options.data, header->options.length);
    }
    if (length > 0)
        sum += checksum_of(send_buffer_read(from, offset, tcp + header_length, length), length);
    checksum_store(tcp + TCP_CHECKSUM, sum);
    return true;
}

static void send_reset(struct net *net, const struct flow *flow, uint64_t mac,
                       const struct header *header)
{
    if (mac && net->interfaces[flow->interface].link &&
        transmit(net, flow, mac, header, NULL, 0, 0))
        COUNT(net, tcp_resets_out);
}

/* For a segment without data. The peer would drop one from past its window unread. */
static uint32_t acceptable_seq(const struct connection *connection)
{
    if (unlikely(tcp_window_ends_before(connection, connection->snd_max - connection->fin_sent)) &&
        tcp_is_synchronized(connection))
        return connection->snd_una + connection->snd_wnd;
    return connection->snd_max;
}

void tcp_send_reset(struct connection *connection)
{
    struct header header = {.seq = acceptable_seq(connection), .flags = TCP_RST};

    send_reset(connection->net, &connection->flow, connection->mac, &header);
}

/* RFC 9293 section 3.10.7.1. */
void tcp_refuse(struct net *net, const struct packet *packet, const struct segment *segment)
{
    struct flow flow = flow_of_packet(packet, packet->interface->number);
    struct header header = {.seq = segment->ack, .flags = TCP_RST};

    if (segment->flags & TCP_RST || !pace_take(&net->tcp.resets, net->now_ns))
        return;
    if (!(segment->flags & TCP_ACK))
        header = (struct header){.ack = segment->seq + segment_length(segment),
                                 .flags = TCP_RST | TCP_ACK};
    send_reset(net, &flow, packet_source_mac(packet), &header);
}

/* Data is consumed as it arrives, so only a pause or the port's ring holds a window back. */
static inline void advance_window(struct connection *connection)
{
    struct window_pool *pool = window_pool_of(connection);

    if (pool->room.frames > 0 && tcp_state_receives(connection->state))
        window_share_out(pool, connection);
    else if (!connection->paused)
        connection->rcv_edge = connection->rcv_nxt + tcp_largest_window(connection);
}

static bool send_segment(struct connection *connection, uint32_t seq, uint8_t flags,
                         struct span options, size_t length)
{
    advance_window(connection);
    /* A segment that finds no buffer stays due, so it is as good as sent. */
    connection->rcv_acked = connection->rcv_nxt;
    connection->unacked_segments = 0;

    unsigned shift = flags & TCP_SYN ? 0 : connection->rcv_shift;
    struct header header = {
        .seq = seq,
        .ack = connection->rcv_nxt,
        .window = tcp_receive_window(connection) >> shift,
        .flags = flags,
        .options = options,
    };

    if (!transmit(connection->net, &connection->flow, connection->mac, &header,
                  &connection->unacked, seq - connection->snd_una, length))
        return false;
    /* Only a bare acknowledgement has room to describe a gap. */
    connection->ack_due &= connection->has_gap && length > 0;
    return true;
}

/* Pads it, in front, to whole words. The caller writes the value. */
static void start_option(struct writer *writer, enum tcp_option kind, size_t length)
{
    for (size_t padded = length; padded % WORD_LENGTH != 0; padded++)
        writer_be(writer, TCP_OPTION_NOP, 1);
    writer_be(writer, kind, 1);
    writer_be(writer, length, 1);
}

static bool send_syn(struct connection *connection)
{
    const struct flow *flow = &connection->flow;
    size_t room = output_room(&connection->net->interfaces[flow->interface], &flow->remote);
    uint8_t options[OPTIONS_MAX];
    struct writer writer = writer_on(options, sizeof(options));

    start_option(&writer, TCP_OPTION_MSS, TCP_OPTION_MSS_LENGTH);
    writer_be(&writer, room - TCP_HEADER, sizeof(uint16_t));
    if (connection->sack)
        start_option(&writer, TCP_OPTION_SACK_PERMITTED, TCP_OPTION_HEADER);
    if (connection->scaling) {
        start_option(&writer, TCP_OPTION_WINDOW_SCALE, TCP_OPTION_WINDOW_SCALE_LENGTH);
        writer_be(&writer, connection->rcv_shift, 1);
    }
    if (!send_segment(connection, connection->snd_una,
                      connection->state == TCP_SYN_SENT ? TCP_SYN : TCP_SYN | TCP_ACK,
                      (struct span){options, writer.length}, 0))
        return false;
    connection->snd_nxt = connection->snd_una + 1;
    tcp_sent(connection, connection->snd_una, connection->snd_nxt);
    return true;
}

static bool send_selective_ack(struct connection *connection)
{
    struct seq_range ranges[SACK_RANGES_MAX];
    unsigned count = reassembly_ranges(&connection->reassembly, ranges, SACK_RANGES_MAX);
    uint8_t options[OPTIONS_MAX];
    struct writer writer = writer_on(options, sizeof(options));

    start_option(&writer, TCP_OPTION_SACK, TCP_OPTION_HEADER + count * sizeof(ranges[0]));
    for (unsigned i = 0; i < count; i++) {
        writer_be(&writer, ranges[i].start, sizeof(uint32_t));
        writer_be(&writer, ranges[i].end, sizeof(uint32_t));
    }
    return send_segment(connection, acceptable_seq(connection), TCP_ACK,
                        (struct span){options, writer.length}, 0);
}

static bool send_ack(struct connection *connection)
{
    if (unlikely(connection->has_gap) && connection->sack)
        return send_selective_ack(connection);
    return send_segment(connection, acceptable_seq(connection), TCP_ACK, (struct span){0}, 0);
}

/* Sends `length` bytes from *seq on, and the FIN if it follows them. Advances *seq. */
static bool send_text(struct connection *connection, uint32_t *seq, uint32_t length)
{
    bool is_last = *seq - connection->snd_una + length == connection->unacked.length;
    bool fin = is_last && tcp_is_finishing(connection);
    uint8_t flags = TCP_ACK | (is_last && length > 0 ? TCP_PSH : 0) | (fin ? TCP_FIN : 0);

    if (!send_segment(connection, *seq, flags, (struct span){0}, length))
        return false;
    connection->fin_sent |= fin;
    tcp_sent(connection, *seq, *seq + length + fin);
    *seq += length + fin;
    return true;
}

static bool resend_first(struct connection *connection)
{
    uint32_t seq = connection->snd_una;
    uint32_t length = min_u64(connection->snd_max - seq, connection->unacked.length);

    if (!send_text(connection, &seq, min_u64(length, connection->mss)))
        return false;
    if (seq_after(seq, connection->snd_nxt))
        connection->snd_nxt = seq;
    return true;
}

static bool send_within_windows(struct connection *connection)
{
    /* RFC 3042: each of the first duplicate ACKs lets one more segment out. */
    uint32_t extra = connection->recovering ? 0 : connection->duplicate_acks * connection->mss;
    uint32_t window = min_u64(connection->snd_wnd, connection->cwnd + extra);
    uint32_t total = connection->unacked.length, end = total + tcp_is_finishing(connection);

    for (uint32_t flight; (flight = connection->snd_nxt - connection->snd_una) < end;) {
        uint32_t wanted = min_u64(total - flight, connection->mss);
        uint32_t length = min_u64(wanted, window > flight ? window - flight : 0);

        /* RFC 9293 section 3.8.6.2.1: no sliver while an ACK is due that will make more room. */
        if (length < wanted && flight > 0 && length <= connection->max_snd_wnd / 2)
            break;
        if (length < wanted && length == 0) {
            tcp_await_window(connection);
            break;
        }
        if (!send_text(connection, &connection->snd_nxt, length))
            return false;
    }
    return true;
}

/* RFC 9293 section 3.8.6.1. Small stacks answer only a probe that has data. */
static bool send_probe(struct connection *connection)
{
    if (!send_segment(connection, connection->snd_una, TCP_ACK, (struct span){0}, 1))
        return false;
    if (connection->snd_max == connection->snd_una)
        connection->snd_max++;
    return true;
}

static bool send_pending(struct connection *connection)
{
    if (unlikely(!tcp_is_synchronized(connection)))
        return connection->snd_nxt != connection->snd_una || send_syn(connection);
    if (unlikely(connection->retransmit_due) && !resend_first(connection))
        return false;
    connection->retransmit_due = false;
    if (unlikely(connection->probe_due) && !send_probe(connection))
        return false;
    connection->probe_due = false;
    return send_within_windows(connection);
}

/* False when the port ran out of buffers. What was not sent is still due. */
static bool take_turn(struct connection *connection)
{
    if (unlikely(connection->state == TCP_CLOSED || !connection->mac))
        return true;
    if (connection->send_due) {
        bool probing = connection->probe_due && connection->ack_due;

        if (!send_pending(connection))
            return false;
        connection->send_due = false;
        connection->ack_due |= probing; /* the peer may drop a probe unread */
    }
    return !connection->ack_due || send_ack(connection);
}

static uint32_t turns_count(const struct turns *turns)
{
    return turns->tail - turns->head;
}

static struct turn *turns_at(const struct turns *turns, uint32_t place)
{
    return &turns->ring[(turns->head + place) & turns->mask];
}

static void turns_push(struct turns *turns, const struct connection *connection, uint32_t due_us)
{
    turns->ring[turns->tail++ & turns->mask] =
        (struct turn){connection - connection->net->tcp.connections, due_us};
}

static struct connection *turns_pop(struct tcp *tcp, struct turns *turns)
{
    if (turns_count(turns) > PREFETCH_AHEAD) {
        const struct connection *later = &tcp->connections[turns_at(turns, PREFETCH_AHEAD)->index];

        __builtin_prefetch(later);
        __builtin_prefetch(&later->rcv_nxt, 1);
    }
    return &tcp->connections[turns->ring[turns->head++ & turns->mask].index];
}

static void schedule(struct connection *connection)
{
    if (connection->in_due)
        return;
    connection->in_due = true;
    turns_push(&connection->net->tcp.due, connection, 0);
}

void tcp_send_soon(struct connection *connection)
{
    connection->send_due = true;
    schedule(connection);
}

void tcp_ack_soon(struct connection *connection)
{
    connection->ack_due = true;
    schedule(connection);
}

void tcp_ack_now(struct connection *connection)
{
    if (!connection->mac || !send_ack(connection))
        tcp_ack_soon(connection);
}

void tcp_ack_later(struct connection *connection)
{
    struct net *net = connection->net;

    connection->in_delayed = true;
    turns_push(&net->tcp.delayed, connection, net->now_ns / NS_PER_US + ACK_DELAY_US);
}

/* Returns when the next one is due. */
static uint64_t send_delayed_acks(struct net *net)
{
    struct turns *delayed = &net->tcp.delayed;
    uint32_t now_us = net->now_ns / NS_PER_US;

    while (turns_count(delayed) > 0) {
        uint32_t wait_us = turns_at(delayed, 0)->due_us - now_us;

        if (wait_us > 0 && wait_us <= ACK_DELAY_US)
            return net->now_ns + wait_us * NS_PER_US;

        struct connection *connection = turns_pop(&net->tcp, delayed);

        connection->in_delayed = false;
        if (connection->state != TCP_CLOSED && connection->rcv_acked != connection->rcv_nxt &&
            !connection->ack_due)
            tcp_ack_now(connection);
    }
    return NEVER;
}

static void serve_windows(struct net *net)
{
    for (unsigned i = 0; i < net->pool_count; i++)
        window_serve(&net->pools[i]);
}

static bool any_window_waits(const struct net *net)
{
    for (unsigned i = 0; i < net->pool_count; i++)
        if (window_any_wait(&net->pools[i]))
            return true;
    return false;
}

void net_flush(struct net *net)
{
    struct tcp *tcp = &net->tcp;
    unsigned over_quota = 0;

    if (unlikely(tcp->windows_wait))
        serve_windows(net);
    for (uint32_t left = turns_count(&tcp->due); left > 0; left--) {
        struct connection *connection = turns_pop(tcp, &tcp->due);

        /* Each heartbeat draws an acknowledgement, which needs room in the ring too. */
        if (connection->send_due && unlikely(window_quota_is_used(window_pool_of(connection))) &&
            over_quota++ == OVER_QUOTA_SENDS_PER_FLUSH) {
            tcp->due.head--;
            break;
        }
        connection->in_due = false;
        if (likely(take_turn(connection)))
            continue;
        schedule(connection);
        if (net->one_port) /* else another port may still have buffers */
            break;
    }

    uint64_t next_ns = send_delayed_acks(net);

    if (unlikely(tcp->windows_wait))
        tcp->windows_wait = any_window_waits(net);
    if (turns_count(&tcp->due) > 0 || tcp->windows_wait)
        next_ns = net->now_ns;
    if (next_ns != NEVER &&
        (!timer_is_set(&tcp->flush_timer) || next_ns < tcp->flush_timer.deadline_ns))
        timer_set(net->timers, &tcp->flush_timer, next_ns);
}

static void on_flush_timer(struct timer *timer, uint64_t now_ns)
{
    struct net *net = container_of(timer, struct net, tcp.flush_timer);

    stack_set_time(net, now_ns);
    net_flush(net);
}

static bool turns_init(struct turns *turns, uint32_t capacity)
{
    uint32_t size = 1;

    while (size <= capacity)
        size *= 2;
    *turns = (struct turns){.ring = malloc(size * sizeof(*turns->ring)), .mask = size - 1};
    return turns->ring;
}

bool tcp_output_init(struct net *net)
{
    struct tcp *tcp = &net->tcp;

    timer_init(&tcp->flush_timer, on_flush_timer);
    return turns_init(&tcp->due, tcp->capacity) && turns_init(&tcp->delayed, tcp->capacity);
}

void tcp_output_free(struct net *net)
{
    timer_cancel(&net->tcp.flush_timer);
    free(net->tcp.due.ring);
    free(net->tcp.delayed.ring);
}
