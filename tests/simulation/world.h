/*
 * The real gateway, a few modems and five consumers in one thread, on virtual time. All that
 * happens follows from a seed. docs/testing.md says what is checked, and how to replay a run.
 *
 *   world.c     the plan of a run, its loop and its end
 *   cable.c     frames on their way, and what befalls them
 *   proxy.c     a host that answers ARP and ND in the modems' place
 *   modem.c     a modem's host: its stack, its offers and its sessions' lives
 *   radio.c     what a session reports; this is the plain model
 *   extras.c    what its extensions add to that
 *   flow.c      the same for pause and credit, and a consumer that obeys them
 *   operator.c  the gateway, its settings and its control requests
 *   consumer.c  the feed's readers, and the judgement of what they see
 *   journal.c   what the gateway published, and the feed's guarantees
 *   restart.c   stops, crashes and new gateways, and what graceful readers make of them
 *   platform.c  allocations that are counted and can fail, RCU, the log and sequence numbers
 */
#pragma once

#include "base/rand.h"
#include "control/client.h"
#include "libdlepfeed/dlepfeed.h"
#include "modules/dlep/mail.h"
#include "net/net.h"

#define MAX_MODEMS 5
#define MAX_MODEM_SLOTS (2 * MAX_MODEMS)
#define MAX_WORKERS 3
#define MAX_SESSIONS 1024 /* in one run */
#define LINKS 48          /* of a session; more than the gateway stages at once */
#define OWN LINKS         /* the modem's own place, after those of its links */
#define FIRST_HOST 2      /* the last byte of the first modem's addresses */
#define FIRST_LINK_MAC UINT64_C(0x020000000100)
#define MAX_BALLAST 1000
#define MODEL_QUEUES 3
#define MODEL_WINDOWS 2
#define MAX_RESTARTS 4              /* in one run */
#define NOTICE_NS (200 * NS_PER_MS) /* within which a reader learns what the clock tells */
#define MILLE 1000
#define GROUP_BIT 1 /* of a MAC's first byte */

#define PRIVATE_EXTENSION "65521:65411:snr:signed"
#define PRIVATE_BYTES 8 /* of its item, with the header */

/* The gateway's settings, as far as the checks rely on them. */
#define SETTLE_MS 1000
#define HALF_LIFE_MS 700
#define MAX_SUPPRESS_MS 1000
#define PENALTY 1000
#define SUPPRESS 2000
#define REUSE 1000
#define BAND_PERCENT 10
#define BAND_POINTS 5

/* What runs must reach between them, lest the checks pass for want of trouble. */
#define FEATS(X)                                                                   \
    X(links_compared, "Links compared with the model")                             \
    X(deaths_excused, "Sessions that ended, each with a cause")                    \
    X(frames_lost, "Frames lost")                                                  \
    X(frames_duplicated, "Frames duplicated")                                      \
    X(frames_corrupted, "Frames corrupted")                                        \
    X(proxy_answers, "Answers by a proxy for a modem")                             \
    X(windows_shrunk, "Windows that a modem took back")                            \
    X(sequence_wraps, "Segments that crossed sequence number zero")                \
    X(allocations_failed, "Allocations failed")                                    \
    X(reboots, "Modem reboots")                                                    \
    X(partitions, "Partitions")                                                    \
    X(requests_answered, "Control requests answered")                              \
    X(reloads, "Reloads")                                                          \
    X(readers_lapped, "Readers lapped")                                            \
    X(rows_held, "Table rows held across the workers' turns")                      \
    X(net_tcp_out_of_order, "Segments that reached the gateway out of order")      \
    X(net_tcp_fast_retransmits, "Fast retransmits by the gateway")                 \
    X(net_tcp_window_probes, "Zero-window probes by the gateway")                  \
    X(port_handovers, "Frames handed between workers")                             \
    X(sessions_timed_out, "Sessions timed out")                                    \
    X(session_updates_in, "Session Updates")                                       \
    X(updates_settled, "Updates published once settled")                           \
    X(flaps_suppressed, "Ups suppressed")                                          \
    X(identified_compared, "Links with an identifier compared with the model")     \
    X(ranges_compared, "Links with a latency range compared")                      \
    X(hops_compared, "Links of several hops compared")                             \
    X(cut_off_compared, "Links with a hop count of zero compared")                 \
    X(privates_compared, "Links with a private item compared")                     \
    X(pauses_compared, "Paused queues of links compared")                          \
    X(windows_compared, "Credit windows compared")                                 \
    X(grants_capped, "Grants that overfilled a window")                            \
    X(packets_sent, "Packets charged to a window")                                 \
    X(credit_requests, "Credit Controls that the gateway sent")                    \
    X(requests_denied, "Requests that a modem denied")                             \
    X(answers_late, "Requests that timed out")                                     \
    X(answers_compared, "Answers compared with their requests")                    \
    X(rivals_seen, "Ups beside another session's at the same address")             \
    X(busy_turns, "Turns that left a batch open")                                  \
    X(cramped_compared, "Links compared while the feed was full")                  \
    X(links_left, "Links that a stopped gateway left")                             \
    X(restarts, "Restarts of the gateway")                                         \
    X(restarts_in_a_row, "Restarts that another followed at once")                 \
    X(stale_confirmed, "Stale links confirmed without an event")                   \
    X(stale_changed, "Stale links that came back changed")                         \
    X(stale_unpaused, "Stale links that lost their own pauses")                    \
    X(stale_downs, "Stale records given up")                                       \
    X(stale_downs_early, "Stale links given up as their modem finished reporting") \
    X(ups_denied, "Ups denied")

struct feats {
    FEATS(COUNTER_FIELD)
};

/* Chances are in thousandths. All zero, but for the first three, is a quiet day. */
struct plan {
    unsigned workers, modems;
    uint32_t heartbeat_ms;
    unsigned links_in_play;
    unsigned link_limit; /* zero for none */
    unsigned ballast;    /* further addresses of each session's first link, to fill the ring */
    unsigned loss, duplication, delay, corruption, port_stalls, allocation_failures;
    unsigned disasters, requests; /* of the events */
    unsigned denials;             /* of the requests that reach a modem */
    unsigned full_spells, laps; /* of the events: the feed has no room, or a ring is overwritten */
    unsigned restarts;          /* of the events */
    unsigned hold_ms, quiet_ms;
    unsigned batch_limit; /* in bytes; zero for the feed's own */
    uint64_t trouble_ns;  /* how long all that lasts */
    bool rss, wraps, proxy;
    bool twins;             /* modems may share an address, each on a port of its own */
    bool busy;              /* the workers have spells in which they never run dry */
    bool stranger;          /* a fuzzer speaks for the operator or for a modem */
    unsigned stranger_flow; /* the extensions of flow control that its modem offers */
};

/* A set of addresses, in a form that ignores their order. */
struct address_sum {
    uint64_t digest;
    uint32_t count;
};

struct link_state {
    bool up;
    struct link_metrics metrics;
    struct address_sum addresses;
    bool potentially_direct;
    size_t attributes_size; /* as a consumer has them */
    int64_t snr;            /* the private item; zero without it */
    /* The modem's truth: a bit for each queue, how many Pauses, and the TID or zero. */
    unsigned paused, pauses, tid;
    struct dlepfeed_link_flow flow; /* as a consumer has it */
};

/* A consumer's copy of a modem's flow control. */
struct flow_seen {
    struct dlepfeed_flow flow;
    struct dlepfeed_queue queues[MODEL_QUEUES];
    struct dlepfeed_match matches[MODEL_WINDOWS];
    struct dlepfeed_window windows[MODEL_WINDOWS];
};

/* A session, as its modem has it or as a consumer does. */
struct view {
    uint64_t id; /* as a consumer has it */
    struct link_state modem;
    struct link_state links[LINKS];
    struct flow_seen flow;
};

enum reader_kind {
    READER_PROMPT,   /* reads all there is, whenever the gateway rests */
    READER_FITFUL,   /* a few events now and then */
    READER_LATE,     /* opens at any time, reads a little, and then not until the end */
    READER_GRACEFUL, /* like the prompt one; only in runs with restarts, as is the next */
    READER_GRACEFUL_FITFUL,
    READER_KINDS,
};

struct consumer {
    struct dlepfeed *feed;
    bool has_gateway;
    unsigned generation; /* of that gateway */
    bool has_lagged;     /* it has scanned the tables since it last caught up */
    uint64_t scan_from;  /* the journal's clock when its scan began, or NEVER */
    uint64_t time_ns;    /* of its last change */
};

/* What the gateway has published of a modem or a link. Times are by the journal's clock. */
struct record {
    uint64_t born; /* zero while it is down */
    uint64_t ended;
    bool was_left; /* it was up when its gateway ended */
    /* What each reader has yet to hear, since it last caught up. */
    struct debt {
        bool is_told;    /* that it is up */
        bool is_carried; /* that was under an earlier gateway, and it may not be confirmed */
        unsigned ups, updates;
        uint64_t first_born;
        uint64_t down_since; /* the life that it was told of had ended by then; or zero */
    } debts[READER_KINDS];
};

struct journal {
    uint64_t clock; /* counts Ups and Downs */
    bool is_closed; /* the gateway is stopping, and may publish nothing more */
    struct journal_lane {
        struct feed_writer *writer;
        struct journal_place {
            struct radio *radio; /* NULL for a free slot */
            unsigned link;
        } modems[MAX_MODEM_SLOTS], links[MAX_MODEMS * LINKS];
    } lanes[MAX_WORKERS];
};

struct restart {
    unsigned generation; /* how many gateways came before the last to start */
    uint64_t crashes;    /* a bit for each generation */
    uint64_t started_ns, ended_ns;
    uint64_t due_ns; /* of the next stop, end or start; or NEVER */
    uint64_t tick_ns;
    bool is_crashing, is_mute; /* the second: its last frames are lost */
};

/* One connection of a modem's. The record outlives it, since consumers may lag. */
struct radio {
    struct dlep_session dlep;
    struct modem *modem;
    struct stream *stream; /* NULL once it has ended */
    struct list node;
    unsigned serial; /* its place in the world, and its peer type */
    struct dlep_config config;
    uint8_t private_item[PRIVATE_BYTES]; /* of the message that is being made */
    char peer_type[sizeof("4294967295")];

    struct {
        uint64_t left[MODEL_WINDOWS], max[MODEL_WINDOWS];
        struct dlepfeed_ledger ledger; /* the prompt reader's */
        uint8_t items[UINT8_MAX];      /* of the message that is being made */
    } flow;

    struct view truth;
    uint16_t held[LINKS + 1]; /* a bit for each address of a link; the modem's own come last */
    bool awaiting[LINKS];     /* the response to an Up or a Down */
    bool spent[LINKS];        /* its link identifier, so that it has no second Up */
    bool announced[LINKS];    /* came up by an Announce, which the gateway may take back */
    uint64_t agreed_ns;       /* since when the gateway has had all of `truth`, or NEVER */
    uint64_t resume_ns;       /* while it does not read; or NEVER */
    bool doomed;              /* it has been given a cause to die */
    bool died, judged_settled;
    bool is_orphan;             /* its gateway has stopped or crashed */
    unsigned generation;        /* of that gateway */
    uint64_t last_up_ns;        /* of the modem itself, or a new link */
    const struct radio *former; /* the orphan whose links it reports again; or NULL */
    struct dlep_fault fault;    /* with which it ended at the modem */

    bool has_our_subnet; /* from the gateway's Session Updates */

    struct view seen[READER_KINDS];
    struct record records[LINKS + 1];
    unsigned unsettled; /* a bit for each reader that has not caught up with `records` */
};

struct modem {
    struct world *world;
    struct modem *host; /* has the address and the stack: itself, or an earlier one */
    unsigned number;
    uint16_t port;
    bool is_ip6, configured;
    uint32_t window;
    struct dlep_offer offer;
    struct net *net;
    struct net_socket *socket;
    struct list radios; /* that have not ended */
    const struct radio *last_opened;
    uint64_t next_ns;
    uint64_t booted_ns;
    uint64_t cut_until_ns;
    uint64_t harmed_ns; /* when it last lost a frame or stopped reading; zero for never */
    struct dlep_counters counters;
    struct flap_history {
        double penalty;
        uint64_t at_ns;
        bool ever;        /* it may have been down, for all that a consumer can tell */
        bool was_cut_off; /* by a hop count of zero, so not each of its Downs had a penalty */
    } flaps[LINKS];
    struct timers timers;
};

struct held_row {
    const struct table_addresses *addresses;
    uint64_t digest;
};

struct world {
    struct plan plan;
    struct rand rand;
    uint64_t now_ns;
    bool troubled;
    uint64_t digest; /* of every frame and its time */
    struct feats *feats;

    struct list lent;      /* frames that a modem is still writing */
    struct list in_flight; /* by their time of arrival */
    uint64_t link_back_ns; /* while the gateway's link is down; or NEVER */

    struct gateway *gateway; /* NULL between two */
    struct restart restart;
    uint64_t gateway_next_ns;
    uint64_t busy_until_ns;
    uint64_t full_until_ns; /* the feed's file system */
    bool at_rest;           /* the gateway has nothing left to do, and has committed all */
    bool port_stalled;
    struct client client;
    uint32_t clients;
    bool asking;
    uint64_t asked_rate; /* by the open request, or zero */
    uint64_t rates_asked;
    uint64_t rows_read;
    bool hysteresis, dampening; /* for the next load of the settings */
    bool ever_banded;
    bool forgiven; /* the gateway may have let a Down go without its penalty */
    struct held_row row;

    struct consumer readers[READER_KINDS];
    struct journal journal;
    unsigned unexplained_deaths;

    struct modem modems[MAX_MODEMS];
    struct radio *radios[MAX_SESSIONS];
    unsigned radio_count;
};

/* world.c */

/* Ends the process unless all is well. Returns the run's digest. */
uint64_t world_run_seed(uint64_t seed, struct feats *feats);

/* For fuzzers: one modem in session, fair weather, and no model to be held to. */
struct world *world_open_to_strangers(struct feats *feats, unsigned flow_extensions);
void world_run_for(struct world *world, uint64_t duration_ns);

/* Stops the gateway in good order, which must leave its consumers all that they had. */
void world_stop(struct world *world);
void world_close(struct world *world);

_Noreturn void world_fail(const char *format, ...) PRINTF(1, 2);
#define require(condition, ...) ((condition) ? (void)0 : world_fail(__VA_ARGS__))

static inline uint64_t pick(struct world *world, uint64_t bound)
{
    return rand_below(&world->rand, bound);
}

static inline bool chance(struct world *world, unsigned per_mille)
{
    return per_mille > 0 && pick(world, MILLE) < per_mille;
}

/* Whether links may lack what needed room in the feed, which the gateway retries each second. */
static inline bool is_cramped(const struct world *world)
{
    return world->full_until_ns &&
           world->now_ns < world->full_until_ns + NS_PER_S + 2 * DEADLINES_TICK_NS;
}

/* cable.c */

bool cable_from_gateway(void *world, unsigned port, const uint8_t *frame, size_t length);
uint8_t *cable_lend(void *modem, unsigned port, size_t length);
/* From a third host, and out of the weather's reach. */
void cable_to_gateway(struct modem *modem, struct span frame, uint64_t delay_ns);
void cable_send_lent(struct world *world);
void cable_deliver(struct world *world);
uint64_t cable_next_ns(const struct world *world);
void cable_clear(struct list *parcels);

/* proxy.c */

void proxy_hear(struct world *world, const uint8_t *frame, size_t length);

/* modem.c */

/* These three take a host, and act on all of its modems. */
void modem_boot(struct modem *modem);
void modem_halt(struct modem *modem);
void modem_step(struct modem *modem);

void modem_doom(struct modem *modem);

/* Its latest session, if that is up. */
struct radio *modem_session(const struct modem *modem);
void modem_stop_reading(struct radio *radio, uint64_t duration_ns);

/* It has run out of buffers, and takes back the window that it offered. */
void modem_shrink_window(struct radio *radio);
uint64_t modem_mac(const struct modem *modem);
struct ip_addr modem_address(const struct modem *modem);

/* ADDRESS:PORT */
const char *modem_text(const struct modem *modem, char text[static IO_NAME_MAX]);

/* radio.c */

void radio_start(struct radio *radio);
void radio_report(struct radio *radio);
void address_sum_edit(struct address_sum *sum, const struct link_address *address, bool add);

/* extras.c */

struct dlep_offer extras_offer(struct world *world);

/* With link identifiers, every fourth link lies behind the MAC of the one before it. */
struct link_key extras_key(const struct modem *modem, unsigned link);

/* The other way; LINKS for a key that the modem does not have. */
unsigned extras_link(const struct modem *modem, const struct link_key *key);

/* Adds some items to a report about `state`, a link or the modem, and puts them into it. */
void extras_report(struct radio *radio, struct link_state *state, struct dlep_message *message);

/* Adds the items by which a link's Up says what `state` has. */
void extras_repeat(struct radio *radio, const struct link_state *state,
                   struct dlep_message *message);

/* Fills in the state's part that comes from a record's attributes. */
void extras_see(struct link_state *state, const struct dlepfeed_attributes *attributes);

/* flow.c. The first two are the session's handlers. */

void flow_declare(struct dlep_session *dlep, struct writer *items);
void flow_requested(struct dlep_session *dlep, const struct dlep_message *request,
                    struct writer *grants);

/* Like extras_report. */
void flow_report(struct radio *radio, struct link_state *state, struct dlep_message *message);

/* Perhaps sends a Credit Control. */
void flow_grant(struct radio *radio);

void flow_see(struct flow_seen *seen, const struct dlepfeed_flow *flow);

/* For a session at rest. The prompt reader then sends some packets. */
void flow_judge(struct radio *radio, const struct view *seen);

/* Prints the fields of a `credit` request, and returns their length. */
int flow_print_report(struct modem *modem, char *line);

/* operator.c */

const char *operator_feed_name(int process, char name[static IO_NAME_MAX]);
void operator_open(struct world *world);
void operator_step(struct world *world);
void operator_get_busy(struct world *world);
void operator_request(struct world *world);
void operator_check_listing(struct world *world, uint64_t links);
void operator_close(struct world *world);

/* consumer.c */

/* `budget` is in events. */
void consumer_read(struct world *world, enum reader_kind kind, unsigned budget);
void consumer_read_promptly(struct world *world);
void consumer_judge(struct world *world);
bool consumer_is_settled(const struct radio *radio);

/* Returns how many links there are. */
uint64_t consumer_judge_all(struct world *world);

/* journal.c */

enum change {
    CHANGE_UP,
    CHANGE_UPDATE,
    CHANGE_DOWN,
};

/* The gateway publishes no more Ups and Downs; and then it is gone. */
void journal_close(struct world *world);
void journal_end(struct world *world);

/* Laps all readers but the prompt one. */
void journal_fill_ring(struct world *world);

/* `link` is OWN for the modem. */
void journal_judge_event(struct radio *radio, unsigned link, enum reader_kind kind,
                         enum change change);

/* The reader must have been told all that happened by then. */
void journal_judge_synced(struct world *world, enum reader_kind kind, uint64_t clock);
void journal_judge_caught_up(struct world *world, enum reader_kind kind);

/* restart.c */

void restart_strike(struct world *world);
void restart_stop(struct world *world);

/* Does what is due, and returns when more is. */
uint64_t restart_step(struct world *world);
bool restart_is_over(const struct world *world);

/* A graceful reader has heard of its gateway's end. */
void restart_carry(struct world *world, enum reader_kind kind);

/* The modem that it knows by that id is back in this session. */
void restart_adopt(struct radio *radio, enum reader_kind kind, uint64_t id);
void restart_judge_stale_down(struct radio *radio, unsigned link, enum reader_kind kind);

/* When it has caught up with a gateway. */
void restart_judge_stale(struct world *world, enum reader_kind kind);

/* platform.c */

#define WRAP(type, name, ...)        \
    type __real_##name(__VA_ARGS__); \
    type __wrap_##name(__VA_ARGS__); \
    type __wrap_##name(__VA_ARGS__)

struct world *platform_world(void);
void platform_begin(struct world *world);

/* Checks for leaks. An `abrupt` end leaves the tables' blocks to go with their arenas. */
void platform_end(bool abrupt);
void platform_drop_arenas(void);
void platform_set_verbose(bool verbose);
void trace(const char *format, ...) PRINTF(1, 2);

/* Allocations can fail only between these two, and each failure is counted. */
void platform_risk(unsigned per_mille);
void platform_spare(void);
unsigned platform_failures(void);

/* Ends the RCU grace period. */
void platform_reclaim(void);
