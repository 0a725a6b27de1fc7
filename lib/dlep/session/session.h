/*
 * One DLEP session, router's or modem's, from an open connection to its reset (RFC 8175 sections
 * 7.2 to 7.5, 8 and 12). Bytes and the time go in; bytes, events and a deadline come out.
 *
 * The session validates each message whole, keeps the transactions and heartbeats, and sends the
 * responses. Which destinations exist is its owner's knowledge, so handlers return a status: one
 * under 128 goes into the response, if the message has one, and any other ends the session.
 *
 * A handler may call any function here but dlep_session_receive and dlep_session_free. Only
 * `reports` and `sync` may call dlep_session_judge.
 */
#pragma once

#include "base/counter.h"
#include "base/map.h"
#include "base/queue.h"
#include "dlep/dlep.h"

enum dlep_state {
    DLEP_STATE_INITIALIZING,
    DLEP_STATE_IN_SESSION,
    DLEP_STATE_TERMINATING,
    DLEP_STATE_RESET, /* nothing more will happen: close the connection and free the session */
};

enum dlep_cause {
    DLEP_CAUSE_FAULT,     /* the peer broke the protocol */
    DLEP_CAUSE_SILENCE,   /* the peer timed out */
    DLEP_CAUSE_PEER,      /* the peer terminated or refused the session */
    DLEP_CAUSE_OWNER,     /* dlep_session_terminate */
    DLEP_CAUSE_TRANSPORT, /* dlep_session_abort, or bytes could not be sent or held */
};

#define DLEP_COUNTERS(X)                      \
    X(messages_in, "Valid messages received") \
    X(messages_out, "Messages sent")          \
    X(heartbeats_in, "Heartbeats received")   \
    X(messages_tolerated, "Messages accepted only because of a tolerance")

#define DLEP_COUNTED_TYPES 32 /* a higher message type counts as type zero */

struct dlep_counters {
    DLEP_COUNTERS(COUNTER_FIELD)
    uint64_t in_by_type[DLEP_COUNTED_TYPES];
    uint64_t out_by_type[DLEP_COUNTED_TYPES];
};

struct dlep_session;
struct dlep_flow;

/* Those that a role never gets may be NULL, and so may `tolerated`, and `reports` with `sync`. */
struct dlep_handlers {
    /* Takes all of the bytes, or none and returns false, which resets the session. */
    bool (*send)(struct dlep_session *session, const uint8_t *data, size_t length);

    /* The session is In-Session. `message` is the peer's initialization or its response. */
    void (*opened)(struct dlep_session *session, const struct dlep_message *message);

    /*
     * Called once, when the session leaves Initializing or In-Session for good. Its destinations
     * are gone, and each open request has been answered with NULL.
     */
    void (*ending)(struct dlep_session *session, enum dlep_cause cause,
                   const struct dlep_fault *fault);

    /*
     * Router, the hot path: `count` Ups, Updates or Downs have been written to the config's `room`,
     * which the owner now moves on. It may put them off until `sync`, and then takes them in order.
     * One that is unjudged, or whose fingerprint is new, it gives to dlep_session_judge. For any
     * other it calls dlep_session_not_up if it has no such destination.
     */
    void (*reports)(struct dlep_session *session, size_t count);

    /* Comes before any input but reports and Heartbeats, and while unjudged ones are still valid.
     */
    void (*sync)(struct dlep_session *session);

    /*
     * Router: a Destination Up or a successful Announce Response. Modem: a Destination Announce;
     * what it adds to `response` (metrics, addresses) is sent. For a router `response` is NULL,
     * and Invalid Data says that the Up's link identifier has been used before. If it turns down an
     * Announce Response, the session sends a Destination Down.
     */
    enum dlep_status (*destination_up)(struct dlep_session *session,
                                       const struct dlep_message *message,
                                       struct dlep_message *response);

    /*
     * Router: a Destination Update that is judged, or a Link Characteristics Response. Modem: a
     * Link Characteristics Request; it puts all of the link's metrics into `response`.
     */
    enum dlep_status (*destination_update)(struct dlep_session *session,
                                           const struct dlep_message *message,
                                           struct dlep_message *response);

    /*
     * The peer's Destination Down, or its response to a router's own. Where two Downs cross, only
     * the first to arrive gets here, unless an Up came between the two.
     */
    enum dlep_status (*destination_down)(struct dlep_session *session,
                                         const struct dlep_message *message);

    /* A Session Update; `peer_addresses` has been brought up to date. */
    enum dlep_status (*session_update)(struct dlep_session *session,
                                       const struct dlep_message *message);

    /*
     * The end of a dlep_session_request, after the handler above that applied the response.
     * `response` is NULL when the session ended, or the peer's Down overtook the request. It
     * never overtakes an Announce, whose response still decides whether the destination is up.
     * If we could not keep that destination, `response` has `is_withdrawn` and our own status.
     * A modem also gets each Up Response and Down Response here, with a cookie of zero.
     */
    void (*answered)(struct dlep_session *session, uint64_t cookie,
                     const struct dlep_message *response);

    /* The first time that the session relies on each tolerance. */
    void (*tolerated)(struct dlep_session *session, const struct dlep_fault *fault);

    /* The rest is for an owner that offers flow control; see flow.h. */

    /* Router, after `opened`: dlep_flow_describe has news. It precedes its message's handler. */
    void (*flow_changed)(struct dlep_session *session);

    /* Router: an item had no effect. `why` is NULL unless it is the first of its kind. */
    void (*flow_ignored)(struct dlep_session *session, const char *why);

    /* Modem: adds its queues and windows to its Initialization Response, as `terms` allow. */
    void (*flow_declare)(struct dlep_session *session, struct writer *items);

    /* Modem: answers a Credit Control with one or more Grants. */
    void (*credit_requested)(struct dlep_session *session, const struct dlep_message *request,
                             struct writer *grants);
};

/* Shared by the sessions of one thread, and outlives them. */
struct dlep_config {
    enum dlep_role role;
    const struct dlep_handlers *handlers;
    struct dlep_counters *counters;
    const struct link_room *room; /* for `reports` */
    struct hash_key secret;       /* of their fingerprints */
    const char *peer_type;        /* ours */
    bool secured_medium;          /* ours, as a modem */
    uint32_t heartbeat_ms;        /* ours */
    uint64_t init_timeout_ns;
    uint32_t max_addresses;       /* of the peer itself; further ones end the session */
    struct link_metrics declared; /* ours, as a modem; those of extensions where negotiated */
};

#define DLEP_MAX_REQUESTS 1024      /* open on one session */
#define DLEP_MAX_TOLD_ADDRESSES 256 /* of a router's own, with those of its Session Updates */

/* The wait for a Termination Response is four of the peer's heartbeat intervals, up to this. */
#define DLEP_MAX_TERMINATING_NS (20 * NS_PER_S)

/* A straddling message up to this size needs no allocation. An Update of all metrics has 97. */
#define DLEP_SHORT_MESSAGE 128

#define DLEP_SHAPE_OTHERS 28

/* Where the last Destination Update had its items, as offsets of their values. See shortcut.h. */
struct dlep_shape {
    uint32_t numbers; /* these three as in its report */
    struct link_report_kind kind;
    uint16_t present;
    uint16_t placed; /* LINK_BIT of each metric that `metric_at` has */
    uint16_t size;   /* of the message; zero without a shape */
    uint16_t mac_at;
    uint16_t metric_at[LINK_CORE_COUNT];
    uint8_t other_count;
    bool in_dialect; /* a session of the dialect also learns from its translated signals */
    struct dlep_shape_item {
        uint32_t header;
        uint16_t at;
        uint8_t use; /* enum dlep_shape_use */
        uint8_t place;
    } others[DLEP_SHAPE_OTHERS];
};

/* For its owner to embed and read. Only the functions below write it. */
struct dlep_session {
    /* What an Update touches comes first, up to the first items of the shape. */
    const struct dlep_config *config;
    uint64_t heard_ns;
    struct queue partial; /* the start of a long message that straddles segments */
    enum dlep_state state;
    uint16_t declared;    /* LINK_BIT of each metric of this session */
    uint8_t mac_length;   /* zero until the first destination */
    uint8_t short_length; /* of `short_partial` */
    struct dlep_shape shape;

    uint8_t short_partial[DLEP_SHORT_MESSAGE]; /* the start of a short one */
    struct dlep_terms terms;
    unsigned tolerances, tolerances_used;
    struct dlep_dialect_state *dialect_state; /* NULL but for the dialect */
    /* These two are the RFC's and the owner's, or else the dialect's. */
    const struct dlep_rule *rules;
    bool (*send)(struct dlep_session *session, const uint8_t *data, size_t length);
    uint8_t looks_like; /* enum dlep_profile, by an Initialization Response, even a refused one */
    uint32_t peer_heartbeat_ms;
    struct link_addresses peer_addresses; /* as they were sent, so a subnet may have host bits */
    struct link_addresses own_addresses;  /* once the modem has accepted a change of them */
    uint64_t requests_made;
    uint64_t due_ns;        /* the end of Initializing or Terminating, or our next Heartbeat */
    struct map requests;    /* ours, that await a response */
    struct dlep_flow *flow; /* NULL without flow control */
};

/* The connection is open. A router sends its Session Initialization. `offer` outlives it. */
void dlep_session_start(struct dlep_session *session, const struct dlep_config *config,
                        const struct dlep_offer *offer, unsigned tolerances, uint64_t now_ns);

/* Releases its memory, in any state, without events. */
void dlep_session_free(struct dlep_session *session);

/* The stream's next bytes, split anywhere. Whole messages are parsed where they lie. */
void dlep_session_receive(struct dlep_session *session, const uint8_t *data, size_t length,
                          uint64_t now_ns);

/*
 * Acts on the message of a report that the owner hands back. True if the rules have accepted it as
 * the report said, and the session goes on.
 */
bool dlep_session_judge(struct dlep_session *session, const struct link_report *report,
                        uint64_t now_ns);

/* When dlep_session_tick is next due. It moves earlier only when `state` changes. */
uint64_t dlep_session_deadline(const struct dlep_session *session);
void dlep_session_tick(struct dlep_session *session, uint64_t now_ns);

/* The owner could not read for this long, which so does not count as the peer's silence. */
void dlep_session_extend_timeouts(struct dlep_session *session, uint64_t stalled_ns);

/* Sends a Session Termination and awaits the response. `reason` goes to `ending`, and the peer. */
void dlep_session_terminate(struct dlep_session *session, enum dlep_status status,
                            const char *reason, uint64_t now_ns);

/* The owner has no such destination for an Update. That ends the session, unless it is tolerated.
 */
void dlep_session_not_up(struct dlep_session *session, const struct link_key *key, uint64_t now_ns);

/* For `destination_up`: whether a link identifier that has been used before may come up again. */
bool dlep_session_admits_reuse(struct dlep_session *session, const struct link_key *key);

/* The connection is gone (section 7.5.1). */
void dlep_session_abort(struct dlep_session *session, const char *reason);

/*
 * Opens a transaction: a Session Update, or as a router a Destination Announce, a Destination
 * Down or a Link Characteristics Request. False, with the fault, when section 8 or the message's
 * own rules forbid it now; otherwise `answered` follows, exactly once, with the cookie.
 * Transactions never time out (section 8): a caller that tires of waiting just stops listening.
 * Nothing is recorded until the response comes, and a denial changes nothing.
 */
bool dlep_session_request(struct dlep_session *session, const struct dlep_message *request,
                          uint64_t cookie, struct dlep_fault *fault);

/*
 * Sends what has no response, which for a router is the dialect's Destination Update. False, with
 * the fault, when the message's rules forbid it.
 */
bool dlep_session_send_update(struct dlep_session *session, const struct dlep_message *message,
                              struct dlep_fault *fault);

/*
 * The cookie of the open request about that destination, or with a key of zero about the session,
 * if it may be given up once its caller has timed out; or else zero. Draft 14 allows that for any.
 * In the RFC it is one whose response may have been taken for an earlier request's.
 */
uint64_t dlep_session_may_give_up(const struct dlep_session *session, const struct link_key *key);

/* Answers that request with NULL and lets others follow it. A late response still takes effect. */
void dlep_session_give_up(struct dlep_session *session, const struct link_key *key);

/*
 * Modem: sends a Destination Up, Update or Down. It keeps no state for each destination, so the
 * owner holds to section 8. The owner may also write encoded ones to the connection itself.
 */
void dlep_session_report(struct dlep_session *session, const struct dlep_message *message);
