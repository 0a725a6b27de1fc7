/*
 * libdlepfeed: the links that a dlepgw gateway knows, read from its shared memory.
 *
 *     struct dlepfeed_error error;
 *     struct dlepfeed *feed = dlepfeed_open("dlepgw", NULL, &error);
 *     const struct dlepfeed_event *event;
 *
 *     while (feed && dlepfeed_read(feed, &event, 1, DLEPFEED_FOREVER) > 0)
 *         if (event->type == DLEPFEED_UP)
 *             puts(dlepfeed_mac_text(&event->link->mac).text);
 *
 * The stream opens with the current state, as MODEM_UP and UP events, then SYNCED, then changes.
 * However late or slow the reader is, and across restarts of the gateway:
 *   - a link's events come between its modem's MODEM_UP and MODEM_DOWN;
 *   - an UP is followed by UPDATEs and then one DOWN, also if the link has come back since;
 *   - that DOWN comes before the next UP of the same modem address, interface, MAC and link
 *     identifier;
 *   - no record is torn, and none is repeated unless the gateway published it again;
 *   - once the gateway rests, the events add up to its state.
 * A reader that keeps up sees every batch that the gateway commits. One that falls a whole ring
 * behind gets RESYNC, the difference between what it knew and what is now, and SYNCED.
 *
 * A handle is for one thread at a time, and handles are independent. A forked child may close its
 * copy of one that was not in use, or read on from there; it calls dlepfeed_fd again if it polls.
 * Structures that the library hands out gain members at their ends in later versions, and
 * enumerations gain values: step through none of them as an array except addresses, and ignore
 * event types that you do not know.
 */
#ifndef DLEPFEED_H
#define DLEPFEED_H

#include <stddef.h>
#include <stdint.h>

#include "dlepfeed_flow.h"

#ifdef __cplusplus
extern "C" {
#endif

#ifndef DLEPFEED_API
#define DLEPFEED_API __attribute__((visibility("default")))
#endif

/* Records */

enum dlepfeed_metric {
    DLEPFEED_MDRR,
    DLEPFEED_MDRT,
    DLEPFEED_CDRR,
    DLEPFEED_CDRT,
    DLEPFEED_LATENCY,
    DLEPFEED_RESOURCES,
    DLEPFEED_RLQR,
    DLEPFEED_RLQT,
    DLEPFEED_MTU,
    DLEPFEED_LATENCY_MIN,
    DLEPFEED_LATENCY_MAX,
    DLEPFEED_HOP_COUNT,
    DLEPFEED_RESOURCES_RX,
    DLEPFEED_RESOURCES_TX
};

#define DLEPFEED_MAX_METRICS 24

/* In the order of enum dlepfeed_metric. The size is fixed. A metric that is absent is zero. */
struct dlepfeed_metrics {
    uint64_t present;    /* bit 1 << metric for each that has a value */
    uint64_t mdrr, mdrt; /* maximum data rate to receive and to transmit, bits per second */
    uint64_t cdrr, cdrt; /* current data rate */
    uint64_t latency;    /* microseconds */
    uint64_t resources;  /* percent */
    uint64_t rlqr, rlqt; /* relative link quality, 0 to 100 */
    uint64_t mtu;        /* bytes */
    uint64_t latency_min, latency_max;   /* microseconds (RFC 8757) */
    uint64_t hop_count;                  /* RFC 8629; 255 is an unknown number above one */
    uint64_t resources_rx, resources_tx; /* percent, to receive and to transmit (draft-14) */
    uint64_t reserved[10];               /* for further metrics */
};

/* An IP address or an attached subnet. The size is fixed. */
struct dlepfeed_address {
    uint8_t version;       /* 4 or 6 */
    uint8_t is_subnet;     /* 0 or 1 */
    uint8_t prefix_length; /* 32 or 128 unless it is a subnet */
    uint8_t reserved;
    uint8_t bytes[16]; /* network order; IPv4 takes the first four, and the rest are zero */
};

/* The size is fixed, and unused bytes are zero, so memcmp compares two. */
struct dlepfeed_mac {
    uint8_t bytes[8];
    uint8_t length; /* 6 or 8 in DLEP */
};

/*
 * Tells apart one modem's links with the same MAC, and so belongs in a link's key. Like a MAC,
 * memcmp compares two. What it names depends on the modem's `protocol`:
 *
 *   "dlep"       a destination beyond the node that has the MAC (RFC 8703). The metrics are those
 *                of the whole way, and say nothing of that node.
 *   "stateless"  the neighbour's radio interface, in six bytes, by which the MAC itself is reached
 *   "draft14"    has none
 */
struct dlepfeed_link_id {
    uint8_t bytes[32];
    uint8_t length; /* zero for none */
};

/* Further named values, such as a private extension's. See dlepfeed_attribute_next. */
struct dlepfeed_attributes {
    const void *data;
    size_t size; /* zero for none */
};

enum dlepfeed_attribute_type {
    DLEPFEED_ATTRIBUTE_BYTES,
    DLEPFEED_ATTRIBUTE_UNSIGNED,
    DLEPFEED_ATTRIBUTE_SIGNED,
    DLEPFEED_ATTRIBUTE_TEXT,
    DLEPFEED_ATTRIBUTE_FLAG
};

/* It points into its record. The size is fixed. */
struct dlepfeed_attribute {
    const char *name;     /* 1 to 31 characters of a-z 0-9 _ */
    uint32_t type;        /* enum dlepfeed_attribute_type */
    uint32_t length;      /* of `bytes`; of a text, without its terminator */
    const uint8_t *bytes; /* a text is terminated, and free of control bytes */
    uint64_t number;      /* of a flag, 0 or 1; cast a signed one to int64_t */
};

enum dlepfeed_modem_flag {
    DLEPFEED_SECURED_MEDIUM = 1 << 0, /* the modem says that its medium controls access */
    DLEPFEED_TLS = 1 << 1             /* the session runs over TLS */
};

/* One session with a modem. Strings are terminated, never NULL, and free of control bytes. */
struct dlepfeed_modem {
    uint64_t id; /* not zero; one gateway process never uses it for another session */
    struct dlepfeed_address address;
    uint16_t port;
    uint16_t flags; /* of enum dlepfeed_modem_flag */
    const char *interface;
    const char *peer_type;
    const uint16_t *extensions;               /* the negotiated extension types */
    const struct dlepfeed_address *addresses; /* the modem's own addresses and subnets */
    uint32_t extension_count;
    uint32_t address_count;
    struct dlepfeed_metrics metrics; /* session-wide */
    const char *protocol;            /* "dlep", "draft14" or "stateless" */
    struct dlepfeed_attributes attributes;
    struct dlepfeed_flow flow; /* pause and credit */
    uint32_t stale;            /* 1 or 0; see DLEPFEED_GRACEFUL */
};

/* One destination as reached through one modem. */
struct dlepfeed_link {
    const struct dlepfeed_modem *modem;
    const struct dlepfeed_address *addresses; /* addresses and subnets */
    uint32_t address_count;
    struct dlepfeed_mac mac;
    struct dlepfeed_metrics metrics;
    struct dlepfeed_link_id link_id; /* its meaning depends on the modem's protocol */
    struct dlepfeed_attributes attributes;
    struct dlepfeed_link_flow flow;
    uint32_t stale; /* 1 or 0; see DLEPFEED_GRACEFUL */
};

/* Fills in the next attribute and returns 1, or returns 0 at the end. *cursor starts at zero. */
DLEPFEED_API int dlepfeed_attribute_next(const struct dlepfeed_attributes *attributes,
                                         size_t *cursor, struct dlepfeed_attribute *attribute);

/* The same for the attribute of that name. */
DLEPFEED_API int dlepfeed_attribute_find(const struct dlepfeed_attributes *attributes,
                                         const char *name, struct dlepfeed_attribute *attribute);

/* Events */

enum dlepfeed_event_type {
    DLEPFEED_UP = 1,          /* modem and link, whole */
    DLEPFEED_UPDATE,          /* modem and link, whole */
    DLEPFEED_DOWN,            /* modem and link; of the link only modem, mac and link_id */
    DLEPFEED_MODEM_UP,        /* modem */
    DLEPFEED_MODEM_UPDATE,    /* modem */
    DLEPFEED_MODEM_DOWN,      /* modem, as last reported */
    DLEPFEED_SYNCED,          /* the snapshot is complete; later events are live changes */
    DLEPFEED_RESYNC,          /* the reader fell behind; differences follow, then SYNCED */
    DLEPFEED_GATEWAY_LOST,    /* it died; its links stand until GATEWAY_BACK, but are stale */
    DLEPFEED_GATEWAY_STOPPED, /* the same after an orderly exit */
    DLEPFEED_GATEWAY_BACK,    /* Downs for all, the new state, SYNCED; or see DLEPFEED_GRACEFUL */
    DLEPFEED_NEIGHBOR_UP,     /* neighbor; see dlepfeed_neighbors.h */
    DLEPFEED_NEIGHBOR_UPDATE, /* neighbor */
    DLEPFEED_NEIGHBOR_DOWN    /* neighbor, as last reported */
};

struct dlepfeed_event {
    uint32_t type; /* enum dlepfeed_event_type */
    uint32_t worker;
    /*
     * CLOCK_MONOTONIC: when the gateway committed the batch. Events that the reader derives
     * (a snapshot, SYNCED, news of the gateway) carry the time at which it did so.
     */
    uint64_t time_ns;
    const struct dlepfeed_modem *modem;       /* or NULL */
    const struct dlepfeed_link *link;         /* or NULL */
    const struct dlepfeed_neighbor *neighbor; /* or NULL */
};

/* Opening and reading */

enum dlepfeed_flag {
    /*
     * Open even if no gateway runs. The stream is silent until one does, and then opens as usual.
     */
    DLEPFEED_WAIT = 1 << 0,
    /*
     * Keep a copy of every link, indexed by MAC, for dlepfeed_each_link and dlepfeed_find.
     */
    DLEPFEED_VIEW = 1 << 1,
    /* Also trust a feed that belongs to options.owner. */
    DLEPFEED_TRUST_OWNER = 1 << 2,
    /*
     * Also report the links that lie behind a MAC and have a link identifier (RFC 8703). The caller
     * makes `link_id` part of its key. Without this flag it gets none of them.
     */
    DLEPFEED_LINK_IDS = 1 << 3,
    /*
     * Report only the differences across a restart or a crash of the gateway, after the model of
     * RFC 4724. It implies DLEPFEED_VIEW.
     *
     * At GATEWAY_LOST or GATEWAY_STOPPED every modem, link and neighbour stays in the view and has
     * `stale` set, without an event of its own. While no gateway runs they stay, for however long:
     * a caller that wants a limit calls dlepfeed_drop_stale. After GATEWAY_BACK:
     *   - one that comes back as it was is no longer stale, again without an event;
     *   - one that comes back changed gets an UPDATE, MODEM_UPDATE or NEIGHBOR_UPDATE;
     *   - one that has not come back when the new gateway's restart.hold ends gets its Down, with
     *     `stale` set. A link gets that sooner if its modem is back and has finished reporting.
     * SYNCED follows the new gateway's first state as usual. If anything is stale at that time,
     * another SYNCED comes once nothing is. A further restart begins a new hold.
     *
     * A modem comes back if it has the same address, port, interface and protocol, and as a
     * stateless radio the same radio_id. It keeps its `id`. So after a restart ids are the handle's
     * own: still unique, but not those that the gateway lists. Flow control starts anew with each
     * session: a MODEM_UPDATE brings the new `flow.epoch`, at which the caller zeroes its ledger,
     * and before that each link that had pauses of its own gets an UPDATE without them. Until then
     * it stays as it was, and a stale link keeps its traffic classification. If another modem
     * appears at an address that had just one, the stale one goes down first.
     *
     * A slow caller first reads all that was published by the end of the hold, so it loses no link.
     * A gateway of version 0.2 is given a hold of 30 s. The Downs that it publishes as it stops are
     * left out, provided that the caller can see its control socket beside the feed.
     */
    DLEPFEED_GRACEFUL = 1 << 4
};

/* As in `struct dlepfeed_options options = {sizeof(options), DLEPFEED_WAIT, 0};`. */
struct dlepfeed_options {
    uint32_t size;  /* of this structure */
    uint32_t flags; /* of enum dlepfeed_flag */
    uint32_t owner; /* a user id */
};

/*
 * `code` is an errno value:
 *   EINVAL           a bad name or option
 *   ENOENT           no such feed
 *   ECONNREFUSED     the feed is a dead gateway's
 *   EACCES           no permission to read it
 *   EPERM            its owner is not trusted
 *   EPROTONOSUPPORT  its layout is newer than this library
 *   EBADMSG          it is damaged
 * or that of a failed system call, such as ENOMEM. The size is fixed.
 */
struct dlepfeed_error {
    int code;
    char text[508]; /* one line for a person */
};

struct dlepfeed;

/*
 * Opens the feed of the gateway with that --name; NULL means "dlepgw". `options` and `error` may
 * be NULL. On failure it returns NULL, and sets errno and `error`.
 *
 * A feed is trusted if only its owner can write it, and that owner is root, the caller, the user
 * named by $DLEPGW_OWNER or the options, or has given the file one of the caller's groups. Root
 * also trusts the user that a gateway which root started has changed to (gateway.user).
 */
DLEPFEED_API struct dlepfeed *dlepfeed_open(const char *name,
                                            const struct dlepfeed_options *options,
                                            struct dlepfeed_error *error);

/* Frees the handle and all that it handed out. NULL is allowed. */
DLEPFEED_API void dlepfeed_close(struct dlepfeed *feed);

#define DLEPFEED_FOREVER (-1)

/*
 * Stores pointers to the next events, `capacity` at most, and returns how many. They and all that
 * they point to are valid until the next dlepfeed_read or dlepfeed_close on this handle.
 *
 * With nothing to report it sleeps for up to `timeout_ms`, and then returns 0. A time-out of zero
 * never sleeps and is fit for spinning. Fewer events than `capacity` does not mean that there are
 * no more; only 0 does.
 *
 * A negative result is a negated errno value, explained by dlepfeed_last_error: -EINTR when a
 * signal handler (one without SA_RESTART, at least) ran during the sleep, -ENOMEM, or a code of
 * struct dlepfeed_error for a feed that proves damaged or for a restarted gateway's that cannot be
 * used. The handle stays usable, and no event is lost. Such a feed is reported once; a damaged one
 * then counts as a lost gateway's.
 */
DLEPFEED_API int dlepfeed_read(struct dlepfeed *feed, const struct dlepfeed_event **events,
                               int capacity, int timeout_ms);

/* Why dlepfeed_read last failed. It lives as long as the handle. */
DLEPFEED_API const struct dlepfeed_error *dlepfeed_last_error(const struct dlepfeed *feed);

/*
 * A descriptor for poll, epoll or an event loop, or a negated errno value. When it is readable,
 * call dlepfeed_read with a time-out of zero: it stays readable until that has returned 0, and may
 * be readable with nothing to report. The handle owns it; do not read or close it. The first call
 * starts a thread, which blocks all signals.
 */
DLEPFEED_API int dlepfeed_fd(struct dlepfeed *feed);

/*
 * The view: what the events returned so far add up to, in no particular order.
 *
 * A record is valid during its visit, and its pointers until the next dlepfeed_read. A visitor
 * may use the view, but must not read or close. It returns 0 to go on; any other value ends the
 * walk and is its result. Walks of links need DLEPFEED_VIEW, and return -ENOTSUP without it.
 */
typedef int dlepfeed_modem_visitor(const struct dlepfeed_modem *modem, void *context);
typedef int dlepfeed_link_visitor(const struct dlepfeed_link *link, void *context);

DLEPFEED_API int dlepfeed_each_modem(const struct dlepfeed *feed, dlepfeed_modem_visitor *visit,
                                     void *context);
DLEPFEED_API int dlepfeed_each_link(const struct dlepfeed *feed, dlepfeed_link_visitor *visit,
                                    void *context);

/* Visits the links to one MAC, across all modems, with any link identifier. */
DLEPFEED_API int dlepfeed_find(const struct dlepfeed *feed, const struct dlepfeed_mac *mac,
                               dlepfeed_link_visitor *visit, void *context);

/* The size of the view. These need no DLEPFEED_VIEW. */
DLEPFEED_API uint64_t dlepfeed_modem_count(const struct dlepfeed *feed);
DLEPFEED_API uint64_t dlepfeed_link_count(const struct dlepfeed *feed);

/* How many modems, links and neighbours are stale. Without DLEPFEED_GRACEFUL it is zero. */
DLEPFEED_API uint64_t dlepfeed_stale_count(const struct dlepfeed *feed);

/*
 * What is left of the running gateway's restart.hold, for a caller that has links from before its
 * own start. Zero without a gateway, before the first read, or without DLEPFEED_GRACEFUL.
 */
DLEPFEED_API uint64_t dlepfeed_hold_left_ns(const struct dlepfeed *feed);

/*
 * How long ago the gateway that was read last started. UINT64_MAX before the first read, without
 * DLEPFEED_GRACEFUL, or if the gateway is older than version 0.3.
 */
DLEPFEED_API uint64_t dlepfeed_gateway_age_ns(const struct dlepfeed *feed);

/* Gives up all that is stale now: the next reads bring the Downs, whether a gateway runs or not. */
DLEPFEED_API void dlepfeed_drop_stale(struct dlepfeed *feed);

/*
 * The router's requests. They go through the gateway's control socket, need no feed handle, and
 * may come from any thread.
 *
 *     struct dlepfeed_request request = {.size = sizeof(request), .type = DLEPFEED_ASK_LINK,
 *                                        .modem = "192.0.2.2", .mac = link->mac};
 *
 *     request.metrics.present = 1 << DLEPFEED_CDRT;
 *     request.metrics.cdrt = 2000000;
 *     struct dlepfeed_answer *answer = dlepfeed_ask("dlepgw", &request, &error);
 */

enum dlepfeed_request_type {
    DLEPFEED_ASK_LINK = 1,       /* Link Characteristics Request: mac; metrics, or hop_control */
    DLEPFEED_ASK_ANNOUNCE,       /* Destination Announce: mac, and addresses to add if wanted */
    DLEPFEED_ASK_DOWN,           /* Destination Down: mac */
    DLEPFEED_ASK_SESSION_UPDATE, /* the router's addresses to add and to drop; hop_control */
    DLEPFEED_ASK_END_SESSION,    /* Session Termination; its answer is empty */
    DLEPFEED_ASK_CREDIT,         /* ledger, as in dlepfeed_report; its answer is empty */
    DLEPFEED_ASK_UPDATE, /* draft 14: mac, addresses to add and to drop; its answer is empty */
    DLEPFEED_ASK_DATA    /* for IPND: data, and no modem; its answer is empty */
};

/* RFC 8629's actions. Terminate and Direct Connection are for one destination only. */
enum dlepfeed_hop_control {
    DLEPFEED_HOP_NONE,
    DLEPFEED_HOP_RESET,
    DLEPFEED_HOP_TERMINATE,
    DLEPFEED_HOP_DIRECT,
    DLEPFEED_HOP_SUPPRESS
};

#define DLEPFEED_MAX_REQUEST_ADDRESSES 256

/* What its type does not name must be zero. Nothing here is kept after a call returns. */
struct dlepfeed_request {
    uint32_t size;     /* of this structure */
    uint32_t type;     /* enum dlepfeed_request_type */
    const char *modem; /* HOST[:PORT][%INTERFACE], as from dlepfeed_modem_name */
    struct dlepfeed_mac mac;
    uint32_t timeout_ms; /* an hour at most; zero for the gateway's dlep.request-timeout */
    const struct dlepfeed_address *add, *drop;
    uint32_t add_count, drop_count;
    struct dlepfeed_metrics metrics; /* that `present` names: cdrr, cdrt, latency and its range */
    struct dlepfeed_link_id link_id; /* wherever there is a mac */
    uint32_t hop_control;            /* enum dlepfeed_hop_control */
    const struct dlepfeed_ledger *ledger;
    const struct dlepfeed_data *data;
};

/* What the modem answered. Strings are terminated, never NULL, and free of control bytes. */
struct dlepfeed_answer {
    uint32_t status; /* RFC 8175's code; anything but zero is the modem's refusal */
    uint32_t address_count;
    const struct dlepfeed_address *addresses; /* addresses and subnets */
    const char *status_name;
    const char *status_text; /* the modem's own words */
    struct dlepfeed_metrics metrics;
};

/*
 * Sends a request through the gateway of that name (NULL means "dlepgw") and sleeps until the
 * answer, which the caller frees. On failure it returns NULL, and sets errno and `error`, which
 * may be NULL:
 *   EINVAL                 a bad name or request
 *   ENOENT, ECONNREFUSED   no such gateway runs
 *   EACCES                 no permission to use its socket
 *   EPERM                  the user who listens there is not trusted, by dlepfeed_open's rule
 *   ESRCH                  no modem in session, or more than one, has that name
 *   EBUSY                  the protocol or a limit forbids it now; nothing was sent to the modem
 *   ETIMEDOUT              the modem, or a gateway that hangs, did not answer in time
 *   ECANCELED              the session ended, or the modem's own Down overtook the request
 *   ECONNRESET             the gateway ended first
 *   EBADMSG                the gateway's answer makes no sense
 *   EINTR                  a signal handler ran; the request may still take effect
 */
DLEPFEED_API struct dlepfeed_answer *dlepfeed_ask(const char *name,
                                                  const struct dlepfeed_request *request,
                                                  struct dlepfeed_error *error);

/* NULL is allowed. */
DLEPFEED_API void dlepfeed_answer_free(struct dlepfeed_answer *answer);

/* The same in steps, for an event loop. A call is one request, for one thread at a time. */
struct dlepfeed_call;

/* Sends the request without sleeping. It fails as dlepfeed_ask does. */
DLEPFEED_API struct dlepfeed_call *dlepfeed_call_start(const char *name,
                                                       const struct dlepfeed_request *request,
                                                       struct dlepfeed_error *error);

/* Readable when dlepfeed_call_finish has something to do. The call owns it. */
DLEPFEED_API int dlepfeed_call_fd(const struct dlepfeed_call *call);

/*
 * The answer, as from dlepfeed_ask, after sleeping for up to `timeout_ms`. EAGAIN means that there
 * is none yet. Any other result than that or EINTR is final: it is repeated if asked for again, and
 * the descriptor stays readable. A gateway that hangs gives ETIMEDOUT, but does not make the
 * descriptor readable, so an event loop also calls this every few seconds.
 */
DLEPFEED_API struct dlepfeed_answer *
dlepfeed_call_finish(struct dlepfeed_call *call, int timeout_ms, struct dlepfeed_error *error);

/* It does not take the request back. NULL is allowed. */
DLEPFEED_API void dlepfeed_call_close(struct dlepfeed_call *call);

/* Names and text. These need no handle, and any thread may call them. */

/* Returned by value, so `dlepfeed_mac_text(&mac).text` can be an argument of printf. */
struct dlepfeed_text {
    char text[64];
};

/* "02:00:00:00:01:01" */
DLEPFEED_API struct dlepfeed_text dlepfeed_mac_text(const struct dlepfeed_mac *mac);

/* Reads that form, the same with hyphens, or Cisco's "0200.0000.0101". Returns 0, or -EINVAL. */
DLEPFEED_API int dlepfeed_mac_parse(const char *text, struct dlepfeed_mac *mac);

/* "198.51.100.1", or for a subnet "2001:db8:2::/48" */
DLEPFEED_API struct dlepfeed_text dlepfeed_address_text(const struct dlepfeed_address *address);

/* Reads those forms. Returns 0, or -EINVAL. */
DLEPFEED_API int dlepfeed_address_parse(const char *text, struct dlepfeed_address *address);

struct dlepfeed_name {
    char text[192];
};

/* In hex; empty for none. */
DLEPFEED_API struct dlepfeed_name dlepfeed_link_id_text(const struct dlepfeed_link_id *id);

/* Reads that form. Returns 0, or -EINVAL. */
DLEPFEED_API int dlepfeed_link_id_parse(const char *text, struct dlepfeed_link_id *id);

/* "192.0.2.2:854%g0" or "[2001:db8::2]:854%g0", which names it in a request. */
DLEPFEED_API struct dlepfeed_name dlepfeed_modem_name(const struct dlepfeed_modem *modem);

/* The member's name, such as "cdrr"; NULL past the last metric that the library knows. */
DLEPFEED_API const char *dlepfeed_metric_name(unsigned metric);

/* A metric by its number; zero if it is absent. */
DLEPFEED_API uint64_t dlepfeed_metric_value(const struct dlepfeed_metrics *metrics,
                                            unsigned metric);

/* "up", "modem-down", "gateway-lost" and so on; "unknown" for what is no event type. */
DLEPFEED_API const char *dlepfeed_event_name(unsigned type);

/*
 * Writes the path of a gateway's file, DIR/dlepgw.NAME.SUFFIX, where DIR is $DLEPGW_DIR or
 * /dev/shm and `suffix` is "feed" or "sock". Returns 0; -EINVAL for another suffix, or unless the
 * name is 1 to 48 characters of A-Z a-z 0-9 _ . -; or -ENAMETOOLONG if `size` is too small.
 */
DLEPFEED_API int dlepfeed_path(const char *name, const char *suffix, char *out, size_t size);

#include "dlepfeed_neighbors.h"

#ifdef __cplusplus
}
#endif

#endif
