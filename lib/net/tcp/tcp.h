/*
 * TCP (RFC 9293), whose names the variables keep.
 *
 * Connections live in one array and are never freed, so a pointer to one stays safe to read: the
 * input pipeline and the output queues keep pointers and numbers across events that may end them.
 *
 *   tcp.c       the array, the end of a connection, and the stream's calls
 *   open.c      connect, listen and the handshake
 *   input.c     arriving segments
 *   output.c    leaving segments, and the flush
 *   recovery.c  acknowledgements, congestion control and the timer
 *   window.c    how much each peer may send
 */
#pragma once

#include "base/pace.h"
#include "net/net.h"
#include "net/packet.h"
#include "net/tcp/flows.h"
#include "net/tcp/reassembly.h"
#include "net/tcp/send_buffer.h"
#include "net/tcp/window.h"

#define TCP_HALF_OPEN_MAX 8192
#define TCP_WINDOW_SHIFT_MAX 14
#define TCP_QUICK_ACKS 16 /* segments acknowledged without delay, at the start and after a loss */

/*
 * There is no CLOSE-WAIT: the peer's FIN ends the stream, so our own close follows at once. The
 * closing states begin when our FIN is queued, behind any backlog.
 */
enum tcp_state {
    TCP_CLOSED,
    TCP_SYN_SENT,
    TCP_SYN_RECEIVED,
    TCP_ESTABLISHED,
    TCP_FIN_WAIT_1,
    TCP_FIN_WAIT_2,
    TCP_CLOSING,
    TCP_LAST_ACK,
    TCP_TIME_WAIT,
};

struct flow {
    struct ip_addr remote, local;
    uint16_t remote_port, local_port;
    uint32_t interface;
};

struct connection {
    /* The first two cache lines are all that data in order, and its acknowledgement, touch. */
    struct stream stream; /* `events` is NULL while nobody owns it */
    struct flow flow;

    struct net *net;
    uint64_t mac; /* a copy of the neighbour's; zero until that is resolved */
    uint32_t rcv_nxt;
    uint32_t rcv_acked; /* rcv_nxt, as last sent */
    uint32_t rcv_edge;  /* the end of the furthest window offered */
    uint32_t snd_una;
    uint32_t snd_nxt; /* goes back after a time-out */
    uint32_t snd_max; /* does not */
    uint32_t snd_wnd;
    uint32_t snd_wl1;
    struct window_share share;
    uint16_t mss;
    uint8_t state;
    uint8_t snd_shift : 4, rcv_shift : 4;
    uint8_t quick_acks;
    uint8_t unacked_segments;
    bool has_gap : 1; /* `reassembly` is not empty */
    bool any_ttl : 1;
    bool paused : 1;
    bool ack_due;
    bool send_due;           /* there may be more to send than an acknowledgement */
    bool in_due, in_delayed; /* its number is in that queue; these outlive the connection */

    /* The third is for sending. */
    struct send_buffer unacked CACHE_ALIGNED; /* from snd_una on, once established */
    uint64_t deadline_ns;                     /* to retransmit or probe */
    uint32_t cwnd, ssthresh;
    uint32_t timed_seq, timed_us; /* the end of the segment being timed, and when it left */
    uint32_t srtt_us, rttvar_us;  /* zero before the first sample */
    uint8_t backoff;
    uint8_t unanswered; /* retransmissions and probes in a row */
    uint8_t duplicate_acks;
    bool timing;
    bool recovering; /* in fast recovery */
    bool retransmit_due;
    bool probe_due;
    bool fin_sent;

    struct timer timer;
    uint64_t give_up_ns; /* ends a closing state */
    uint32_t recover;    /* RFC 6582 */
    uint32_t max_snd_wnd;
    uint32_t turn_end; /* up to here, rcv_edge advances although others wait */
    uint8_t probe_backoff;
    bool passive;
    bool scaling, sack; /* offered by us, then agreed */
    uint64_t next_challenge_ns;
    struct reassembly reassembly;
    struct neighbour *neighbour;
    struct list neighbour_node;
    struct list state_node; /* in a list of struct tcp, among those awaiting a window, or none */
} CACHE_ALIGNED;

_Static_assert(offsetof(struct connection, unacked) == 2 * CACHE_LINE, "two lines to receive");
_Static_assert(offsetof(struct connection, timer) == 3 * CACHE_LINE, "one more to send");
_Static_assert(sizeof(struct connection) < 512, "an idle connection is small");

struct turn {
    uint32_t index; /* of a connection */
    uint32_t due_us;
};

/* A first-in, first-out queue with room for every connection once. */
struct turns {
    struct turn *ring;
    uint32_t mask, head, tail;
};

struct tcp {
    struct connection *connections;
    struct flows flows;
    struct connection *current; /* is handling a segment, so its place must not be reused */
    struct turns due;           /* for the next flush */
    struct turns delayed;       /* acknowledgements that can wait */
    struct timer flush_timer;
    struct send_cache send_cache;
    size_t reassembly_bytes[STREAM_POOLS];

    uint32_t window_max;
    bool windows_wait; /* or did until lately, on some port */
    struct pace early_acks;

    uint32_t capacity;
    uint32_t touched; /* places from here on have never been used */
    uint32_t count, half_open_count, lingering_count;
    struct list unused, half_open, closing, time_wait; /* the oldest first */
    struct list listeners;
    uint32_t next_port;
    struct pace resets;
};

struct segment {
    uint32_t seq, ack;
    uint16_t window;
    uint8_t flags;
    struct span options, payload;
};

/* The sequence numbers that it takes up. */
static inline uint32_t segment_length(const struct segment *segment)
{
    return segment->payload.length + !!(segment->flags & TCP_SYN) + !!(segment->flags & TCP_FIN);
}

static inline struct flow flow_of_packet(const struct packet *packet, unsigned interface)
{
    return (struct flow){
        .remote = packet->source,
        .local = packet->destination,
        .remote_port = load_be16(packet->data + PORT_SOURCE),
        .local_port = load_be16(packet->data + PORT_DESTINATION),
        .interface = interface,
    };
}

static inline bool flow_equal(const struct flow *a, const struct flow *b)
{
    return ip_addr_equal(&a->remote, &b->remote) && ip_addr_equal(&a->local, &b->local) &&
           a->remote_port == b->remote_port && a->local_port == b->local_port &&
           a->interface == b->interface;
}

/* Leaves out the upper half of the local address, which has few values and is not the peer's. */
static inline uint32_t flow_hash(const struct hash_key *key, const struct flow *flow)
{
    uint64_t remote = hash_fold(flow->remote.words[0] ^ key->k1, flow->remote.words[1] ^ key->k0);
    uint64_t rest =
        (uint64_t)flow->interface << 32 | (uint32_t)flow->local_port << 16 | flow->remote_port;

    return flows_hash(hash_words(key, remote ^ flow->local.words[1], rest));
}

static inline bool tcp_is_synchronized(const struct connection *connection)
{
    return connection->state >= TCP_ESTABLISHED;
}

static inline uint32_t tcp_receive_window(const struct connection *connection)
{
    int32_t bytes = connection->rcv_edge - connection->rcv_nxt;

    return bytes > 0 ? bytes : 0; /* a FIN at the window's end leaves rcv_nxt past it */
}

/*
 * Whether the peer's window ends before `seq`, because it has shrunk or we have probed past it.
 * A scaled window may seem to, by rounding (RFC 7323 section 2.4).
 */
static inline bool tcp_window_ends_before(const struct connection *connection, uint32_t seq)
{
    uint32_t rounding = connection->snd_wnd > 0 ? (1u << connection->snd_shift) - 1 : 0;

    return seq_after(seq, connection->snd_una + connection->snd_wnd + rounding);
}

/* The peer has not finished sending. */
static inline bool tcp_state_receives(enum tcp_state state)
{
    return state != TCP_CLOSED && state < TCP_CLOSING;
}

/* Our FIN is queued, and not yet acknowledged. */
static inline bool tcp_is_finishing(const struct connection *connection)
{
    return connection->state == TCP_FIN_WAIT_1 || connection->state == TCP_CLOSING ||
           connection->state == TCP_LAST_ACK;
}

/* tcp.c */

bool tcp_init(struct net *net, const struct net_config *config);

/* Also after a failed tcp_init. */
void tcp_free(struct net *net);

struct connection *tcp_find(struct net *net, const struct flow *flow);

/* A connection in `state`, with its neighbour, or NULL when there is no room. */
struct connection *tcp_create(struct net *net, const struct flow *flow, enum tcp_state state);

/* The sum of held bytes that its own count towards. */
size_t *tcp_reassembly_load(const struct connection *connection);

void tcp_set_state(struct connection *connection, enum tcp_state state);

/* Forgets the connection, and tells nobody. */
void tcp_release(struct connection *connection);

/* Forgets the connection, and tells its owner. */
void tcp_end(struct connection *connection, enum stream_end why);

/* The same as tcp_release, after a reset to a peer that may know of it. */
void tcp_abort(struct connection *connection);

/* Takes the stream from its owner, and queues our FIN. */
void tcp_finish(struct connection *connection, enum tcp_state state);

void tcp_link_lost(struct net *net, unsigned port);

/* open.c */

/* A segment that belongs to no connection. */
void tcp_input_unknown(struct net *net, const struct packet *packet, const struct segment *segment);

/* Lowers each segment size that its interface no longer carries. */
void tcp_follow_mtu(struct net *net);

void tcp_input_syn_sent(struct connection *connection, const struct packet *packet,
                        const struct segment *segment);

/* `segment` acknowledges our SYN. The owner or the listener may end the connection. */
void tcp_establish(struct connection *connection, const struct segment *segment);

void tcp_free_listeners(struct net *net);

/* input.c */

/* `guess` is NULL, or any connection: probably the segment's. */
void tcp_input(struct net *net, const struct packet *packet, struct connection *guess);

/* output.c */

bool tcp_output_init(struct net *net);
void tcp_output_free(struct net *net);

/* The next flush sends whatever can be sent. */
void tcp_send_soon(struct connection *connection);

void tcp_ack_now(struct connection *connection);
void tcp_ack_soon(struct connection *connection);
void tcp_ack_later(struct connection *connection);

/* Resets are sent at once or, when the port has no buffer, not at all. */
void tcp_send_reset(struct connection *connection);

/* Answers a segment with a reset, at a limited rate. */
void tcp_refuse(struct net *net, const struct packet *packet, const struct segment *segment);

/* recovery.c */

void tcp_recovery_init(struct connection *connection);

/* Our SYN was acknowledged. */
void tcp_recovery_start(struct connection *connection);

/* The sequence numbers from `start` up to `end` were sent. */
void tcp_sent(struct connection *connection, uint32_t start, uint32_t end);

/* The peer's window holds back all that we have to send. */
void tcp_await_window(struct connection *connection);

/* Takes the acknowledgement and window of an acceptable segment. Raises no event. */
void tcp_acknowledge(struct connection *connection, const struct segment *segment);

/* What is in flight went to a MAC that is no longer the peer's, so it goes again at once. */
void tcp_restart_flight(struct connection *connection);

/* Bounds the present state. */
void tcp_give_up_in(struct connection *connection, uint64_t delay_ns);
