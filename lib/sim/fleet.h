/*
 * The simulator's inside, shared by its files.
 *
 * A destination is `reachable` or not, as the load or a script wishes, and has a `state`, which
 * is what the router was told. Whenever the two differ and no transaction is open (RFC 8175
 * section 8), the modem sends an Up or a Down. A new session only has to reset the states.
 *
 *   destinations/  the values that modems report; nothing here sends
 *   modem/         connections, sessions, reports and answers
 *   load/          generated updates, fades, flaps and probes
 *   scenario/      commands, read and carried out
 *   protocols/     stateless radios and DTN nodes, behind struct sim_protocol
 */
#pragma once

#include "base/map.h"
#include "base/pace.h"
#include "base/rand.h"
#include "dlep/draft14/dialect.h"
#include "sim/protocols/protocol.h"

#define SIM_FIRST_MAC UINT64_C(0x020000000001)
#define SIM_MARKER_MAC UINT64_C(0x02fe00000000) /* plus a serial number */

/* A link goes down through the levels and up again, one phase for each crossing update. */
#define SIM_LEVELS 16
#define SIM_PHASES (2 * (SIM_LEVELS - 1))

/* Unacknowledged bytes of the whole fleet: enough to keep a router busy, and still in cache. */
#define SIM_WINDOW_BYTES (1 * MIB)
#define SIM_BUFFER_BYTES (64 * KIB)

#define SIM_VARYING \
    (LINK_BIT(LINK_CDRR) | LINK_BIT(LINK_CDRT) | LINK_BIT(LINK_LATENCY) | LINK_BIT(LINK_RLQR))

/* Flow control is the same for every modem. */
#define SIM_QUEUES 3
#define SIM_TID 1
#define SIM_DEFAULT_FID 1
#define SIM_VOICE_FID 2

enum sim_state {
    SIM_DOWN,
    SIM_UP_SENT,
    SIM_UP,
    SIM_DOWN_SENT,
    SIM_DECLINED, /* the router wants to hear no more of it (section 12.12) */
    SIM_MOVED,    /* a generated destination that a struct sim_stored has taken over */
};

struct sim_link {
    uint8_t state : 7;
    uint8_t reachable : 1;
    uint8_t phase;
    uint8_t noise;     /* its place within the jitter */
    uint8_t inherited; /* what of SIM_VARYING and SIM_RANGE a Session Update has overwritten */
};

#define SIM_RANGE 0x80 /* both ends of the latency range */

_Static_assert(SIM_VARYING < SIM_RANGE, "struct sim_link's `inherited` holds the varying metrics");

enum sim_purpose {
    SIM_SCRIPTED,
    SIM_JOINED, /* a multicast group that the router announced; it ends with the session */
    SIM_MARKER, /* goes up and down once, to learn that the router has caught up */
};

/* A destination with values of its own. It is freed once it is down and unreachable,
 * unless the router has suppressed it, or it has used a link identifier. */
struct sim_stored {
    struct map_node by_mac;
    struct list node;
    struct sim_modem *modem;
    struct link_key key;
    struct sim_link link;
    enum sim_purpose purpose;
    struct link_metrics metrics;
    struct link_addresses addresses;
    struct writer privates; /* as in struct sim_command; from malloc */
    uint8_t hop_action;     /* the router's, that stands for this destination */
    bool potentially_direct;
    bool suppressed;  /* unreachable only because of the router's action for the whole modem */
    bool has_windows; /* draft 14's credits are in use */
    struct dlep_windows windows;
    uint64_t credit; /* granted with its Up, and for each request; zero for none */
    bool announced;  /* in this session */
};

/* What may change from one of the load's Updates to the next: any enum link_metric, and these. */
enum {
    SIM_FIELD_MAC = LINK_METRIC_COUNT,
    SIM_FIELD_PRIVATE_METRIC,
    SIM_FIELDS,
};

#define SIM_UPDATE_BYTES \
    96                  /* with an EUI-64, a Latency Range, an Association and a private metric */
#define SIM_TEMPLATES 8 /* with and without each of the last three */

struct sim_template {
    uint8_t bytes[SIM_UPDATE_BYTES];
    uint8_t size;
    uint8_t ends[SIM_FIELDS];
};

/* One Update of a generated destination. */
struct sim_sample {
    uint32_t index;
    uint8_t phase, noise;
};

struct sim_modem {
    struct sim *sim;
    struct stream *stream; /* NULL without a connection */
    struct sim_link *links;
    uint32_t backlog; /* the stream's, when last seen */
    uint32_t number;
    const struct sim_template *template;
    uint32_t round_left; /* Updates */
    uint32_t round_index;
    bool may_report; /* in session, with no Session Update open but a round's */
    bool updating;   /* a round's is open */
    bool in_session;
    bool broken; /* a write failed; the timer resets the connection */
    bool leaving;
    bool suppressing; /* multi-hop forwarding */
    struct dlep_session session;

    uint32_t open;   /* Ups and Downs that await their response */
    uint32_t cursor; /* links before it need no Up or Down */
    struct list work;
    struct list stored;
    struct timer timer;
    uint64_t offline_until_ns;
    struct link_metrics metrics; /* session-wide */
    struct link_addresses addresses;
};

/* A metric's values at one level run from `low` to `low + span`. */
struct sim_range {
    uint32_t low, span;
};

struct sim_level {
    struct sim_range cdrr, cdrt, latency, rlqr;
    struct sim_range private_metric; /* in two's complement */
};

/* Events at a fixed rate. Those that cannot be sent on time stay due. */
struct sim_schedule {
    uint64_t per_s;
    uint64_t start_ns;
    uint64_t done;
};

struct sim_offers {
    struct io_socket *socket;
    struct ip_endpoint router;
    struct pace pace;
    bool failing; /* the last one could not be sent */
    uint32_t next;
    uint32_t left; /* modems that have yet to consider the last Peer Discovery */
};

struct sim {
    struct sim_config config;
    const struct sim_protocol *protocol;
    struct timers *timers;
    uint64_t now_ns;
    struct rand rand;
    struct sim_stats stats;
    struct dlep_config dlep;
    struct dlep_counters dlep_counters;
    const struct dlep_dialect *dialect; /* `draft14`, or NULL */
    struct dlep_dialect draft14;
    struct queue announced; /* keys of the router's Ups in the input being read */
    struct sim_offers offers;
    struct tls_context *tls_context; /* NULL for plain sessions */
    struct tls_loop *tls_loop;
    struct sim_radios *radios; /* only in a stateless fleet */
    struct sim_nodes *nodes;   /* only in one of DTN nodes */

    struct sim_modem *modems;
    struct sim_link *links;
    struct map stored;
    struct list work; /* modems that may have Ups or Downs to send */
    uint64_t backlog;
    uint64_t open;
    uint32_t connections;
    uint32_t reporting; /* modems that may report */
    uint32_t markers;
    uint32_t marker_serial;
    bool shutting_down;

    bool running;
    bool blocked; /* the last step had load to send, and no room */
    struct sim_schedule updates, fades, flaps, probes;
    struct queue recoveries;
    struct sim_level levels[SIM_PHASES];
    uint32_t round_stride;
    struct sim_template templates[SIM_TEMPLATES];
    size_t template_count;
    struct writer *captured; /* takes what a session sends, while a template is being made */
    unsigned asked;          /* the metrics of the Link Characteristics Request being answered */
    uint8_t updates_out[(SIM_MAX_PER_WRITE + 1) * SIM_UPDATE_BYTES];
    uint8_t buffer[SIM_BUFFER_BYTES];
    struct dlep_address_change changes[SIM_MAX_ADDRESSES];
    uint8_t private_items[SIM_PRIVATE_BYTES];
};

/* Either kind of destination. `link` is NULL for none. */
struct sim_destination {
    struct sim_modem *modem;
    struct sim_link *link;
    struct sim_stored *stored; /* NULL for a generated one */
    uint64_t mac;
};

static inline bool sim_has_quirk(const struct sim *sim, enum sim_quirk quirk)
{
    return sim->config.profile->quirks & quirk;
}

/* One of our own MACs in the fleet's format. As an EUI-64 it has two more zeros after byte 2. */
static inline uint64_t sim_mac(const struct sim *sim, uint64_t eui48)
{
    return (eui48 & ~(uint64_t)UINT32_MAX) << (sim->config.mac_length - EUI48_LENGTH) * 8 |
           (uint32_t)eui48;
}

static inline uint64_t sim_first_mac(const struct sim_modem *modem)
{
    return sim_mac(modem->sim, SIM_FIRST_MAC) +
           (uint64_t)modem->number * modem->sim->config.destinations;
}

static inline struct sim_destination sim_generated(struct sim_modem *modem, uint32_t index)
{
    return (struct sim_destination){modem, &modem->links[index], NULL,
                                    sim_first_mac(modem) + index};
}

static inline struct sim_destination sim_of_stored(struct sim_stored *stored)
{
    return (struct sim_destination){stored->modem, &stored->link, stored, stored->key.mac};
}

static inline struct link_key sim_key(const struct sim *sim, uint64_t mac)
{
    return (struct link_key){.mac = mac, .mac_length = sim->config.mac_length};
}

static inline struct link_key sim_key_of(struct sim_destination destination)
{
    return destination.stored ? destination.stored->key
                              : sim_key(destination.modem->sim, destination.mac);
}

static inline struct ip_addr sim_modem_address(const struct sim_modem *modem)
{
    return ip_addr_plus(&modem->sim->config.first_address, modem->number);
}

/* modem.c: connections and sessions. */
void sim_modem_init(struct sim *sim, uint32_t number);
void sim_modem_free(struct sim_modem *modem);
/* NULL for an address outside the fleet. */
struct sim_modem *sim_modem_at(struct sim *sim, const struct ip_addr *address);
/* Whether it would take a connection now. */
bool sim_modem_available(const struct sim_modem *modem);
io_accept_fn sim_modem_accept;
extern const struct dlep_handlers sim_modem_handlers;
void sim_modem_reboot(struct sim_modem *modem, uint64_t offline_ns);
void sim_modem_terminate(struct sim_modem *modem);

/* output.c: writes, and whether a modem may make them. */
/* Messages in RFC 8175's form, and those that are in the session's dialect already. */
void sim_modem_write(struct sim_modem *modem, const void *data, size_t length);
void sim_modem_write_as_is(struct sim_modem *modem, const void *data, size_t length);
/* Completes a Destination Update, and sends it. */
void sim_modem_send(struct sim_modem *modem, struct dlep_message *message);
/* Brings the modem's and the fleet's backlog up to date, and returns the modem's. */
size_t sim_modem_backlog(struct sim_modem *modem);
void sim_modem_allow_reports(struct sim_modem *modem, bool may_report);
void sim_modem_set_backlog(struct sim_modem *modem, size_t backlog);
/* Queues the modem for sim_announce_step. */
void sim_announce_later(struct sim_modem *modem);

/* destination.c: values, and the stored destinations. */
void sim_levels_init(struct sim *sim);
struct sim_destination sim_find(struct sim_modem *modem, const struct link_key *key);
/* The stored destination, made if need be from the generated one or anew. NULL without memory. */
struct sim_stored *sim_store(struct sim_modem *modem, const struct link_key *key);
void sim_stored_free(struct sim_stored *stored);
struct link_metrics sim_metrics(struct sim_destination destination);
/* The profile's, if the session carries it and the destination has one. */
bool sim_private_metric_of(struct sim_destination destination, int64_t *value);
/* A generated destination's are put into `storage`. */
struct link_addresses sim_addresses(struct sim_destination destination,
                                    struct link_address storage[SIM_MAX_ADDRESSES]);
/* Gives the message all metrics, addresses and private items. Those last until the next call. */
void sim_fill_report(struct sim_destination destination, struct dlep_message *message);
/* Makes room for `more` addresses, as far as SIM_MAX_ADDRESSES and memory allow. */
void sim_addresses_reserve(struct link_addresses *set, uint32_t more);
/* Fits the modem and its destinations to a new session. */
void sim_start_session(struct sim_modem *modem);
void sim_inherit(struct sim_modem *modem, const struct link_metrics *metrics);

static inline uint64_t sim_range_at(struct sim_range range, uint8_t noise)
{
    return range.low + ((uint64_t)range.span * noise >> 8);
}

/* A generated destination's range is from half its latency to twice that. */
static inline struct link_metrics sim_range_of(uint64_t latency)
{
    return (struct link_metrics){
        .latency_min = latency / 2, .latency_max = latency * 2, .present = LINK_RANGE_BITS};
}

/* announce.c: Ups, Downs and their responses. */
void sim_set_state(struct sim_destination destination, enum sim_state state);
/* Sends the Up or Down that is needed, now or later. It may free a stored destination. */
void sim_reconcile(struct sim_destination destination);
bool sim_announce_step(struct sim *sim);
/* False for a response that nothing awaits. */
bool sim_announce_answered(struct sim_modem *modem, const struct dlep_message *response);
void sim_announce_reset(struct sim_modem *modem);

/* request.c: what the router asks for. */
enum dlep_status sim_request_announce(struct sim_modem *modem, const struct dlep_message *message,
                                      struct dlep_message *response);
enum dlep_status sim_request_link(struct sim_modem *modem, const struct dlep_message *message,
                                  struct dlep_message *response);
enum dlep_status sim_request_down(struct sim_modem *modem, const struct dlep_message *message);

/* extension.c: what the extensions add. */
/* The metrics of `own` that the session can carry, over the modem's. */
struct link_metrics sim_negotiated_metrics(const struct sim_modem *modem, struct link_metrics own);
/* The name of an extension that the command needs and the session lacks, or NULL. */
const char *sim_missing_extension(const struct sim_modem *modem, const struct sim_command *command);
/* Sets the hop count as it is to be reported, if the session has that extension. */
void sim_add_hops(struct sim_destination destination, struct link_metrics *metrics);
/* Whether the router's Suppress Forwarding stands in the way. It takes NULL. */
bool sim_has_zero_hops(const struct sim_stored *stored);
/* Merges a command's values into the destination's. False without room. */
bool sim_store_privates(struct sim_stored *stored, struct span values);
/* The items of those values that the session has negotiated. They last until the next call. */
struct span sim_private_items(struct sim_modem *modem, struct span values);
/* NULL unless the profile has a private metric, and the session has negotiated it. */
const struct dlep_private *sim_private_metric_item(const struct sim_modem *modem);
/* Gives an Up or an Update its Credit Window Association, if the session uses credit. */
void sim_flow_associate(const struct sim_modem *modem, struct dlep_message *message);
/* Before the router's actions. It takes NULL. */
unsigned sim_unmodified_hops(const struct sim_stored *stored);

/* hop_control.c */
/* After a change of its hops: takes it down or up, later, if the modem suppresses forwarding. */
void sim_review_hops(struct sim_stored *stored);
enum dlep_status sim_control_hops(struct sim_stored *stored, unsigned action);
enum dlep_status sim_control_all_hops(struct sim_modem *modem, unsigned action);

/* modem/flow.c: pause and credit. The first two are the session's handlers. */
void sim_flow_declare(struct dlep_session *session, struct writer *items);
void sim_flow_requested(struct dlep_session *session, const struct dlep_message *request,
                        struct writer *grants);
/* What the Initialization Response owes for an extension that only the modem lists. */
void sim_flow_declare_listed(const struct sim_modem *modem, struct writer *items);

/* scenario/flow.c */
enum sim_outcome sim_flow_run(struct sim_modem *modem, const struct sim_command *command,
                              struct error *error);

/* quirks.c: what a profile does otherwise. */
/* Sends one message of the session's, changed or not at all if that is the quirk. */
bool sim_quirks_send(struct sim_modem *modem, struct span message);
bool sim_quirks_can_read(const struct sim_modem *modem, const struct dlep_message *initialization);
/* Sends the round's Session Update. False while the last one awaits its response. */
bool sim_quirks_begin_round(struct sim_modem *modem);

/* template.c: the load's Updates. */
/* For a session that has just opened. NULL if there are more kinds than SIM_TEMPLATES. */
const struct sim_template *sim_template_for(struct sim_modem *modem);
void sim_template_send(struct sim_modem *modem, const struct sim_sample *samples, size_t count);

/* draft14.c: what the dialect does otherwise. Items last until the next call. */
bool sim_draft14_open(struct sim *sim, struct error *error);
/* Refuses what the draft cannot say, and makes `resources` those of both directions. */
bool sim_draft14_adapt_command(struct sim_command *command, struct error *error);
/* Notes that we accept the router's Up. sim_draft14_follow_up comes after the ACK. */
void sim_draft14_announced(struct sim_destination destination, const struct dlep_message *up);
void sim_draft14_follow_up(struct sim_modem *modem);
/* The credit items of an Up, and of an Update. */
struct span sim_window_up(struct sim_stored *stored);
struct span sim_window_update(struct sim_stored *stored, uint64_t grant, bool wants_more);
/* Takes those of the router's Up ACK or Update. `stored` may be NULL. */
void sim_window_receive(struct sim_stored *stored, const struct dlep_message *message);

/* offer.c: discovery. */
bool sim_offers_open(struct sim *sim, struct io *io, struct error *error);
bool sim_offers_step(struct sim *sim);
uint64_t sim_offers_deadline(const struct sim *sim);

/* load.c: updates, fades, flaps and probes. */
void sim_load_init(struct sim *sim);
bool sim_load_step(struct sim *sim);
uint64_t sim_load_deadline(const struct sim *sim);
