/* Arriving segments: RFC 9293 section 3.10.7.4, with the defences of RFC 5961 and RFC 5082. */
#include <stdlib.h>

#include "net/stack.h"

#define CHALLENGE_INTERVAL_NS (100 * NS_PER_MS)
#define TIME_WAIT_NS (60 * NS_PER_S)

/* Linux counts its congestion window in segments, however small, and starts with ten. */
#define SEGMENTS_PER_ACK 8

/* Data may wait for its acknowledgement unless that could hold the sender up. */
static inline void plan_ack(struct connection *connection)
{
    uint32_t unacked = connection->rcv_nxt - connection->rcv_acked;

    connection->unacked_segments++;
    if (unlikely(connection->quick_acks > 0)) {
        connection->quick_acks--;
        tcp_ack_soon(connection);
    } else if (connection->unacked_segments >= SEGMENTS_PER_ACK || unacked > connection->mss ||
               unacked >= connection->rcv_edge - connection->rcv_nxt) {
        tcp_ack_soon(connection);
    } else if (!connection->in_delayed) {
        tcp_ack_later(connection);
    }
}

/*
 * RFC 9293 section 3.8.6.3: every second full segment is acknowledged, so that a flight does not
 * hang on one ACK. Past a rate that only a flood reaches, the rest of a burst waits for the flush.
 */
static inline void ack_early(struct connection *connection)
{
    struct net *net = connection->net;

    if (connection->rcv_nxt - connection->rcv_acked > connection->mss && !connection->has_gap &&
        pace_take(&net->tcp.early_acks, net->now_ns))
        tcp_ack_now(connection);
}

/* After a close, data is acknowledged and dropped. */
static inline void deliver(struct connection *connection, const uint8_t *data, size_t length)
{
    ack_early(connection);
    connection->rcv_nxt += length;
    plan_ack(connection);
    if (connection->stream.events)
        connection->stream.events->received(connection->stream.owner, data, length);
}

/* RFC 5961 section 7. The limit is each connection's own: a shared one leaks sequence numbers. */
static void challenge(struct connection *connection)
{
    struct net *net = connection->net;

    if (net->now_ns < connection->next_challenge_ns)
        return;
    connection->next_challenge_ns = net->now_ns + CHALLENGE_INTERVAL_NS;
    COUNT(net, tcp_challenge_acks);
    tcp_ack_soon(connection);
}

static bool peer_has_finished(const struct connection *connection)
{
    return connection->state >= TCP_CLOSING;
}

/*
 * The window's end counts as inside, so that it still admits ACKs and a FIN when it is used up.
 * BSD and lwIP count a probe of a closed window as sent, so their ACKs then lie past it, and
 * RFC 9293 section 3.10.7.4 asks for an allowance. It is no easier to guess than an open window.
 */
static bool in_window(const struct connection *connection, const struct segment *segment)
{
    uint32_t window = tcp_receive_window(connection);

    if (unlikely(window == 0) && !peer_has_finished(connection))
        window = connection->net->tcp.window_max;
    return segment->seq - connection->rcv_nxt <= window ||
           connection->rcv_nxt - segment->seq < segment_length(segment);
}

/* RFC 5961 section 5.2. */
static bool ack_is_acceptable(const struct connection *connection, const struct segment *segment)
{
    uint32_t age = connection->snd_max - segment->ack;

    if (!(segment->flags & TCP_ACK))
        return false;
    if (connection->state == TCP_SYN_RECEIVED)
        return age == 0 && segment->ack != connection->snd_una;
    return age <= connection->snd_max - connection->snd_una + connection->max_snd_wnd;
}

/* Once both sides have closed, nothing is left to protect, and Linux answers with a TTL of 64. */
static bool ttl_is_acceptable(const struct connection *connection, const struct packet *packet)
{
    return packet->ttl == TTL_MAX || connection->any_ttl || peer_has_finished(connection);
}

static bool is_retransmission(const struct connection *connection, const struct segment *segment)
{
    return !(segment->flags & TCP_SYN) && segment_length(segment) > 0 &&
           connection->rcv_nxt - segment->seq <= connection->net->tcp.window_max + 1;
}

static void answer_unacceptable(struct connection *connection, const struct packet *packet,
                                const struct segment *segment)
{
    bool half_open = connection->state == TCP_SYN_RECEIVED;

    COUNT(connection->net, drop_sequence);
    if (segment->flags & TCP_RST) {
        if (in_window(connection, segment) && connection->state != TCP_TIME_WAIT)
            challenge(connection);
    } else if (half_open && segment->flags & TCP_SYN && segment->seq + 1 == connection->rcv_nxt) {
        connection->snd_nxt = connection->snd_una; /* our SYN-ACK was lost */
        tcp_send_soon(connection);
    } else if (!(segment->flags & TCP_SYN) && in_window(connection, segment)) {
        if (segment->flags & TCP_ACK && half_open)
            tcp_refuse(connection->net, packet, segment);
        else if (segment->flags & TCP_ACK)
            challenge(connection);
    } else if (is_retransmission(connection, segment)) {
        tcp_ack_soon(connection); /* the last one was lost, so this must not be limited */
    } else {
        challenge(connection);
    }
}

static void enter_time_wait(struct connection *connection)
{
    tcp_set_state(connection, TCP_TIME_WAIT);
    tcp_give_up_in(connection, TIME_WAIT_NS);
}

static void take_ack(struct connection *connection, const struct segment *segment)
{
    const struct stream *stream = &connection->stream;
    bool had_backlog = connection->unacked.length > 0;

    tcp_acknowledge(connection, segment);
    if (connection->fin_sent && connection->snd_una == connection->snd_max) {
        if (connection->state == TCP_FIN_WAIT_1)
            tcp_set_state(connection, TCP_FIN_WAIT_2);
        else if (connection->state == TCP_CLOSING)
            enter_time_wait(connection);
        else if (connection->state == TCP_LAST_ACK)
            tcp_release(connection);
    } else if (had_backlog && connection->unacked.length == 0 && stream->events &&
               stream->events->drained) {
        stream->events->drained(stream->owner);
    }
}

static void take_fin(struct connection *connection)
{
    struct stream stream = connection->stream;

    connection->rcv_nxt++;
    reassembly_clear(&connection->reassembly, tcp_reassembly_load(connection));
    connection->has_gap = false;
    tcp_ack_soon(connection);
    if (connection->state == TCP_FIN_WAIT_1) {
        tcp_set_state(connection, TCP_CLOSING);
    } else if (connection->state == TCP_FIN_WAIT_2) {
        enter_time_wait(connection);
    } else {
        tcp_finish(connection, TCP_LAST_ACK);
        stream.events->ended(stream.owner, STREAM_END_CLOSED, NULL);
    }
}

/* RFC 5681 section 4.2: the duplicate ACK goes at once, since the sender counts them. */
static void hold(struct connection *connection, uint32_t seq, struct span bytes)
{
    struct net *net = connection->net;

    if (reassembly_add(&connection->reassembly, tcp_reassembly_load(connection), seq, bytes))
        COUNT(net, tcp_out_of_order);
    else
        COUNT(net, drop_reassembly);
    connection->has_gap = connection->reassembly.first;
    connection->quick_acks = TCP_QUICK_ACKS;
    tcp_ack_now(connection);
}

static void deliver_new_part(struct connection *connection, uint32_t seq, struct span bytes)
{
    uint32_t old = connection->rcv_nxt - seq;

    if (old < bytes.length)
        deliver(connection, bytes.data + old, bytes.length - old);
}

/* Should the owner abort meanwhile, the pieces are gone and the loop ends. */
static void deliver_held(struct connection *connection)
{
    size_t *held = tcp_reassembly_load(connection);
    struct piece *piece;

    while ((piece = reassembly_take(&connection->reassembly, held, connection->rcv_nxt))) {
        deliver_new_part(connection, piece->seq, (struct span){piece->data, piece->length});
        free(piece);
    }
    connection->has_gap = connection->reassembly.first;
    tcp_ack_soon(connection);
}

/* A FIN behind a gap is left for the peer to send again. */
static void take_text(struct connection *connection, const struct segment *segment)
{
    uint32_t room =
        seq_after(segment->seq, connection->rcv_edge) ? 0 : connection->rcv_edge - segment->seq;
    struct span bytes = {segment->payload.data, min_u64(segment->payload.length, room)};

    if (bytes.length < segment->payload.length) /* a probe of our window, most likely */
        tcp_ack_soon(connection);
    if (seq_after(segment->seq, connection->rcv_nxt)) {
        if (bytes.length > 0)
            hold(connection, segment->seq, bytes);
        else
            tcp_ack_soon(connection);
        return;
    }
    deliver_new_part(connection, segment->seq, bytes);
    if (connection->has_gap)
        deliver_held(connection);
    if (segment->flags & TCP_FIN && connection->state != TCP_CLOSED &&
        connection->rcv_nxt == segment->seq + (uint32_t)segment->payload.length)
        take_fin(connection);
}

/* The second SYN of a simultaneous open repeats the first, and acknowledges ours. */
static bool completes_simultaneous_open(const struct connection *connection,
                                        const struct segment *segment)
{
    return connection->state == TCP_SYN_RECEIVED && !connection->passive &&
           (segment->flags & (TCP_SYN | TCP_RST)) == TCP_SYN &&
           segment->seq + 1 == connection->rcv_nxt;
}

/*
 * When probes cross and their answers are lost, each side's segments lie one before the other's
 * window. Unless what they acknowledge counts, neither ever gets further.
 */
static bool crosses_our_probe(const struct connection *connection, const struct segment *segment)
{
    return tcp_is_synchronized(connection) && !(segment->flags & (TCP_SYN | TCP_RST)) &&
           segment->seq + 1 == connection->rcv_nxt && ack_is_acceptable(connection, segment) &&
           seq_after(segment->ack, connection->snd_una);
}

static void input_checked(struct connection *connection, const struct packet *packet,
                          const struct segment *segment)
{
    struct net *net = connection->net;
    bool acceptable =
        ack_is_acceptable(connection, segment) &&
        (segment->flags & (TCP_SYN | TCP_RST) ? completes_simultaneous_open(connection, segment)
                                              : in_window(connection, segment));

    /* Of any TTL: Linux resets with its default one. RFC 1337: none cuts TIME-WAIT short. */
    if (unlikely(segment->flags & TCP_RST) && segment->seq == connection->rcv_nxt &&
        connection->state != TCP_TIME_WAIT) {
        COUNT(net, tcp_resets_in);
        tcp_end(connection,
                tcp_is_synchronized(connection) ? STREAM_END_RESET : STREAM_END_REFUSED);
        return;
    }
    if (unlikely(!ttl_is_acceptable(connection, packet))) {
        COUNT(net, drop_low_ttl);
        if (acceptable) {
            tcp_send_reset(connection);
            tcp_end(connection, STREAM_END_LOW_TTL);
        }
        return;
    }
    if (unlikely(!acceptable)) {
        answer_unacceptable(connection, packet, segment);
        if (crosses_our_probe(connection, segment))
            take_ack(connection, segment);
        return;
    }
    if (unlikely(connection->state == TCP_SYN_RECEIVED))
        tcp_establish(connection, segment);
    else
        take_ack(connection, segment);
    if (segment_length(segment) > 0 && !(segment->flags & TCP_SYN) &&
        connection->state != TCP_CLOSED && !peer_has_finished(connection))
        take_text(connection, segment);
}

/* RFC 1122 section 4.2.2.13: a new incarnation may replace one in TIME-WAIT. */
static bool reopens(const struct connection *connection, const struct packet *packet,
                    const struct segment *segment)
{
    return connection->state == TCP_TIME_WAIT && connection->passive &&
           (packet->ttl == TTL_MAX || connection->any_ttl) &&
           (segment->flags & (TCP_SYN | TCP_ACK | TCP_RST)) == TCP_SYN &&
           seq_after(segment->seq, connection->rcv_nxt);
}

static __attribute__((noinline)) void
input_unpredicted(struct net *net, const struct packet *packet, struct connection *connection)
{
    const uint8_t *tcp = packet->data;
    size_t header = (tcp[TCP_OFFSET] >> 4) * WORD_LENGTH;

    if (unlikely(header < TCP_HEADER || header > packet->length)) {
        COUNT(net, drop_bad_tcp);
        return;
    }

    struct segment segment = {
        .seq = load_be32(tcp + TCP_SEQ),
        .ack = load_be32(tcp + TCP_ACK_NUMBER),
        .window = load_be16(tcp + TCP_WINDOW),
        .flags = tcp[TCP_FLAGS],
        .options = {tcp + TCP_HEADER, header - TCP_HEADER},
        .payload = {tcp + header, packet->length - header},
    };

    if (connection && unlikely(reopens(connection, packet, &segment))) {
        tcp_release(connection);
        connection = NULL;
    }
    net->tcp.current = connection;
    if (!connection)
        tcp_input_unknown(net, packet, &segment);
    else if (connection->state == TCP_SYN_SENT)
        tcp_input_syn_sent(connection, packet, &segment);
    else
        input_checked(connection, packet, &segment);
    net->tcp.current = NULL;
}

/* Header prediction: the next data, inside the window, with nothing else to say. */
static bool is_predicted(const struct connection *connection, const struct packet *packet)
{
    const uint16_t plain = TCP_HEADER / WORD_LENGTH << 12 | TCP_ACK;
    const uint8_t *tcp = packet->data;
    uint32_t length = packet->length - TCP_HEADER;

    return length > 0 && (load_be16(tcp + TCP_OFFSET) & ~TCP_PSH) == plain &&
           connection->state == TCP_ESTABLISHED && !connection->has_gap &&
           load_be32(tcp + TCP_SEQ) == connection->rcv_nxt &&
           load_be32(tcp + TCP_ACK_NUMBER) == connection->snd_una &&
           (uint32_t)load_be16(tcp + TCP_WINDOW) << connection->snd_shift == connection->snd_wnd &&
           length <= connection->rcv_edge - connection->rcv_nxt &&
           (packet->ttl == TTL_MAX || connection->any_ttl);
}

static __attribute__((noinline)) struct connection *look_up(struct net *net,
                                                            const struct packet *packet)
{
    struct flow flow = flow_of_packet(packet, packet->interface->number);

    return tcp_find(net, &flow);
}

static bool belongs_to(const struct connection *connection, const struct packet *packet)
{
    const struct flow *flow = &connection->flow;

    return connection->state != TCP_CLOSED && ip_addr_equal(&flow->remote, &packet->source) &&
           ip_addr_equal(&flow->local, &packet->destination) &&
           flow->remote_port == load_be16(packet->data + PORT_SOURCE) &&
           flow->local_port == load_be16(packet->data + PORT_DESTINATION) &&
           flow->interface == packet->interface->number;
}

void tcp_input(struct net *net, const struct packet *packet, struct connection *guess)
{
    if (unlikely(!transport_checksum_ok(net, packet, TCP_CHECKSUM)))
        return;

    struct connection *connection =
        likely(guess && belongs_to(guess, packet)) ? guess : look_up(net, packet);

    if (connection && is_predicted(connection, packet)) {
        connection->snd_wl1 = connection->rcv_nxt;
        deliver(connection, packet->data + TCP_HEADER, packet->length - TCP_HEADER);
    } else {
        input_unpredicted(net, packet, connection);
    }
}
