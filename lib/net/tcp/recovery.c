/*
 * What acknowledgements, and their absence, do to a sender: the retransmission timer (RFC 6298),
 * congestion control (RFC 5681), NewReno (RFC 6582) and probes of a closed window.
 *
 * A busy connection moves its deadline with every segment, so the wheel is left alone: its timer
 * fires when it was first due, and is set again if the deadline has moved on.
 */
#include "net/neighbour.h"

#define RTO_INITIAL_NS NS_PER_S
#define RTO_AFTER_LOST_SYN_BACKOFF 2 /* RFC 6298 section 5.7 asks for three seconds at least */
#define RTO_MIN_NS (200 * NS_PER_MS)
#define RTO_MAX_NS (60 * NS_PER_S)
#define BACKOFF_MAX 9

#define RETRIES 9
#define SYN_RETRIES 7
#define HALF_OPEN_RETRIES 4

#define INITIAL_WINDOW_SEGMENTS 10 /* RFC 6928 */
#define INITIAL_WINDOW_BYTES 14600
#define CWND_MAX STREAM_BACKLOG_MAX
#define DUPLICATE_ACK_THRESHOLD 3

static uint64_t rto_ns(const struct connection *connection, unsigned backoff)
{
    uint64_t rto = RTO_INITIAL_NS;

    if (connection->srtt_us > 0)
        rto = max_u64((connection->srtt_us + 4 * (uint64_t)connection->rttvar_us) * NS_PER_US,
                      RTO_MIN_NS);
    return min_u64(rto << backoff, RTO_MAX_NS);
}

static void wake_by(struct connection *connection, uint64_t deadline_ns)
{
    if (!timer_is_set(&connection->timer) || deadline_ns < connection->timer.deadline_ns)
        timer_set(connection->net->timers, &connection->timer, deadline_ns);
}

static void start_timer(struct connection *connection, unsigned backoff)
{
    connection->deadline_ns = connection->net->now_ns + rto_ns(connection, backoff);
    wake_by(connection, connection->deadline_ns);
}

void tcp_give_up_in(struct connection *connection, uint64_t delay_ns)
{
    connection->give_up_ns = connection->net->now_ns + delay_ns;
    wake_by(connection, connection->give_up_ns);
}

static uint32_t now_us(const struct connection *connection)
{
    return connection->net->now_ns / NS_PER_US;
}

void tcp_sent(struct connection *connection, uint32_t start, uint32_t end)
{
    window_expect_ack(window_pool_of(connection));
    /* With nothing in flight, a deadline is a window probe's. */
    if (connection->deadline_ns == NEVER || connection->snd_una == connection->snd_max)
        start_timer(connection, connection->backoff);
    if (start != connection->snd_max) {
        connection->timing = false; /* Karn's rule */
    } else if (!connection->timing) {
        connection->timing = true;
        connection->timed_seq = end;
        connection->timed_us = now_us(connection);
    }
    if (seq_after(end, connection->snd_max))
        connection->snd_max = end;
}

void tcp_await_window(struct connection *connection)
{
    if (connection->deadline_ns == NEVER)
        start_timer(connection, connection->probe_backoff);
}

/* RFC 6298 section 2. */
static void sample_round_trip(struct connection *connection)
{
    if (!connection->timing || seq_before(connection->snd_una, connection->timed_seq))
        return;

    uint64_t sample = max_u64(now_us(connection) - connection->timed_us, 1);
    uint64_t srtt = connection->srtt_us, error = max_u64(srtt, sample) - min_u64(srtt, sample);

    connection->rttvar_us = srtt ? (3 * (uint64_t)connection->rttvar_us + error) / 4 : sample / 2;
    connection->srtt_us = srtt ? (7 * srtt + sample) / 8 : sample;
    connection->timing = false;
    connection->backoff = 0;
}

void tcp_recovery_start(struct connection *connection)
{
    uint32_t mss = connection->mss;

    connection->cwnd =
        min_u64(INITIAL_WINDOW_SEGMENTS * mss, max_u64(2 * mss, INITIAL_WINDOW_BYTES));
    connection->ssthresh = CWND_MAX;
    if (connection->backoff > 0) {
        connection->cwnd = mss;
        connection->backoff = RTO_AFTER_LOST_SYN_BACKOFF;
    }
    sample_round_trip(connection);
    connection->unanswered = 0;
    connection->deadline_ns = NEVER;
}

static uint32_t flight_size(const struct connection *connection)
{
    return connection->snd_max - connection->snd_una;
}

static void note_loss(struct connection *connection)
{
    connection->ssthresh = max_u64(flight_size(connection) / 2, 2 * connection->mss);
    connection->recover = connection->snd_max;
}

static void retransmit_fast(struct connection *connection)
{
    COUNT(connection->net, tcp_fast_retransmits);
    connection->retransmit_due = true;
}

static void on_duplicate_ack(struct connection *connection)
{
    if (connection->recovering) {
        connection->cwnd = min_u64(connection->cwnd + connection->mss, CWND_MAX);
    } else if (connection->duplicate_acks < DUPLICATE_ACK_THRESHOLD - 1) {
        connection->duplicate_acks++;
    } else if (seq_after(connection->snd_una, connection->recover)) {
        note_loss(connection);
        connection->cwnd = connection->ssthresh + DUPLICATE_ACK_THRESHOLD * connection->mss;
        connection->recovering = true;
        retransmit_fast(connection);
    }
}

/* Counts bytes (RFC 3465), since one ACK may cover a whole burst. */
static void adjust_cwnd(struct connection *connection, uint32_t acked)
{
    uint64_t cwnd = connection->cwnd, mss = connection->mss;

    if (unlikely(connection->recovering) && seq_before(connection->snd_una, connection->recover)) {
        cwnd = cwnd - min_u64(cwnd, acked) + mss;
        retransmit_fast(connection);
    } else if (unlikely(connection->recovering)) {
        cwnd = min_u64(connection->ssthresh, max_u64(flight_size(connection), mss) + mss);
        connection->recovering = false;
    } else if (2 * (uint64_t)(flight_size(connection) + acked) >= cwnd) { /* it is in use */
        cwnd += cwnd < connection->ssthresh ? acked : max_u64(mss * acked / cwnd, 1);
    }
    connection->cwnd = min_u64(cwnd, CWND_MAX);
}

static void on_new_ack(struct connection *connection, uint32_t ack)
{
    uint32_t acked = ack - connection->snd_una;

    send_buffer_consume(&connection->net->tcp.send_cache, &connection->unacked,
                        min_u64(acked, connection->unacked.length));
    /* `recover` trails along, or after 2 GiB it would seem to lie ahead. */
    if (seq_after(connection->snd_una, connection->recover))
        connection->recover = connection->snd_una;
    connection->snd_una = ack;
    if (seq_before(connection->snd_nxt, ack))
        connection->snd_nxt = ack;
    connection->duplicate_acks = connection->unanswered = connection->probe_backoff = 0;
    connection->retransmit_due = connection->probe_due = false;
    sample_round_trip(connection);
    adjust_cwnd(connection, acked);
    if (ack == connection->snd_max)
        connection->deadline_ns = NEVER;
    else
        start_timer(connection, connection->backoff);
}

/* RFC 9293 section 3.8.6: what lies past a shrunk window was dropped, and goes again when it opens.
 */
static void take_window(struct connection *connection, uint32_t seq, uint32_t window)
{
    if (unlikely(connection->snd_wnd == 0) && window > 0 &&
        connection->snd_nxt == connection->snd_una) {
        connection->deadline_ns = NEVER; /* it was the next probe's */
        connection->probe_due = false;
    }
    /* The peer's own probe may have moved its numbers past our window, and they will go back. */
    connection->snd_wl1 = seq_after(seq, connection->rcv_edge) ? connection->rcv_nxt : seq;
    connection->snd_wnd = window;
    connection->max_snd_wnd = max_u64(connection->max_snd_wnd, window);
    if (unlikely(tcp_window_ends_before(connection, connection->snd_nxt)) &&
        window < connection->unacked.length) {
        connection->snd_nxt = connection->snd_una + window;
        connection->retransmit_due &= window > 0;
        connection->timing = false;
    }
}

void tcp_acknowledge(struct connection *connection, const struct segment *segment)
{
    uint32_t window = (uint32_t)segment->window << connection->snd_shift;
    bool is_new = seq_after(segment->ack, connection->snd_una);

    if (is_new)
        on_new_ack(connection, segment->ack);
    else if (segment->ack != connection->snd_una)
        return;
    else if (window == 0) /* RFC 9293 section 3.8.6.1: a peer may keep it closed for ever */
        connection->unanswered = 0;
    else if (window == connection->snd_wnd && segment_length(segment) == 0 &&
             flight_size(connection) > 0)
        on_duplicate_ack(connection);

    if (is_new || !seq_before(segment->seq, connection->snd_wl1))
        take_window(connection, segment->seq, window);
    if (connection->retransmit_due || connection->snd_nxt - connection->snd_una <
                                          connection->unacked.length + tcp_is_finishing(connection))
        tcp_send_soon(connection);
}

void tcp_restart_flight(struct connection *connection)
{
    connection->snd_nxt = connection->snd_una;
    connection->backoff = connection->probe_backoff = 0;
    connection->deadline_ns = NEVER;
    tcp_send_soon(connection);
}

static unsigned retry_limit(const struct connection *connection)
{
    if (tcp_is_synchronized(connection))
        return RETRIES;
    return connection->passive ? HALF_OPEN_RETRIES : SYN_RETRIES;
}

/* Whatever was in flight is taken for lost. Sending it again restarts the timer. */
static void on_deadline(struct connection *connection)
{
    connection->deadline_ns = NEVER;
    connection->snd_nxt = connection->snd_una;
    if (connection->snd_wnd == 0 && connection->unacked.length > 0) {
        COUNT(connection->net, tcp_window_probes);
        connection->probe_due = true;
        connection->probe_backoff += connection->probe_backoff < BACKOFF_MAX;
    } else if (flight_size(connection) > 0) {
        COUNT(connection->net, tcp_retransmit_timeouts);
        note_loss(connection);
        connection->cwnd = connection->mss;
        connection->backoff += connection->backoff < BACKOFF_MAX;
        connection->duplicate_acks = 0;
        connection->recovering = connection->retransmit_due = false;
    }
    if (connection->unanswered++ > 0 || !connection->probe_due)
        neighbour_doubt(connection->neighbour);
    tcp_send_soon(connection);
}

static void on_timer(struct timer *timer, uint64_t now_ns)
{
    struct connection *connection = container_of(timer, struct connection, timer);

    stack_set_time(connection->net, now_ns);
    if (now_ns >= connection->give_up_ns) {
        tcp_abort(connection);
        return;
    }
    if (now_ns >= connection->deadline_ns) {
        if (connection->unanswered == retry_limit(connection)) {
            COUNT(connection->net, tcp_timed_out);
            tcp_end(connection, STREAM_END_TIMED_OUT);
            return;
        }
        on_deadline(connection);
    }
    wake_by(connection, min_u64(connection->deadline_ns, connection->give_up_ns));
}

void tcp_recovery_init(struct connection *connection)
{
    timer_init(&connection->timer, on_timer);
    connection->deadline_ns = connection->give_up_ns = NEVER;
}
