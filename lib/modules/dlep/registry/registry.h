/*
 * The modems that the gateway knows of, connected or not, and the decision to connect to them. It
 * belongs to the control thread, and reads no clock.
 *
 *   peers.c         finding, adding and forgetting them
 *   offers.c        learning of them from their offers
 *   configured.c    and from the settings or the operator
 *   remembered.c    and from the state file
 *   points.c        which of their connection points to try
 *   connections.c   pacing, connecting, back-off and hold-down
 *   remedy.c        the tolerance or profile that would admit one
 */
#pragma once

#include "base/pace.h"
#include "base/rand.h"
#include "modules/dlep/registry/remedy.h"
#include "modules/dlep/settings/policy.h"
#include "modules/dlep/worker.h"

/* Known modems beyond the limit on sessions. Past that, the one that was idle longest is forgotten.
 */
#define REGISTRY_SPARE 4096
#define PEER_LOG_MEMORY 4
#define SESSIONS_ENDED "sessions ended; see dlepctl show events" /* a topic of the log */

/* Why a modem is connected to without an offer. */
enum {
    PEER_FROM_SETTINGS = 1 << 0,
    PEER_FROM_OPERATOR = 1 << 1,
};

/* A place to reach a modem. */
struct peer_point {
    struct map_node node;
    struct dlep_point point;
    bool is_adopted; /* by a configured modem, from its offer */
    struct peer *peer;
    struct peer_host *host;
    struct list host_node;
};

/* The points at one address, on any port. */
struct peer_host {
    struct map_node node;
    struct ip_addr addr;
    uint32_t count;
    struct list points;
};

/* The modems whose offers came from one MAC address. */
struct station {
    struct map_node node;
    uint64_t mac;
    enum link_protocol protocol;
    unsigned interface;
    unsigned count;
    struct list peers;
};

struct peer {
    struct registry *registry;
    enum link_protocol protocol;
    unsigned interface;
    struct peer_point *points; /* best first; NULL in a free slot */
    unsigned point_count;
    unsigned point_at; /* the one in use, or to try next */
    unsigned configured;

    struct list node; /* in the registry's free list, its share's idle or waiting one, or none */
    struct timer timer;
    struct peer_connection *connection;
    bool opened;           /* the connection has, or had, a session */
    bool ending;           /* the connection is on its way out */
    bool wanted;           /* connect when the time allows */
    bool refused;          /* by a setting, at the last attempt */
    bool needed_tolerance; /* its last session opened, and then needed a tolerance */
    bool was_reached;      /* at one of its points in this round, and gave no session */
    bool held_down;
    bool removed; /* forget it when the connection has finished */
    unsigned failures;
    unsigned hold_down_failures; /* those of the failures that count towards a hold-down */
    uint64_t opened_ns;
    uint64_t not_before_ns;
    uint64_t remembered_ns;           /* until when it is tried because the state file named it */
    uint64_t offer_ns;                /* of its last offer */
    char *cause, *remedy;             /* or NULL */
    uint32_t logged[PEER_LOG_MEMORY]; /* hashes of the causes that the log has had */

    struct station *station; /* or NULL */
    struct list station_node;
    bool heard_on_ip4;
    bool has_peer_type;
    bool twin_logged;
    bool profile_logged;
    uint8_t looks_like; /* enum dlep_profile, by its offer */
    uint64_t peer_type_hash;
};

/* One protocol's part of the registry. None can take another's places, or its turns to connect. */
struct registry_share {
    const char *limit_name; /* of the setting behind `connection_limit` */
    uint32_t peers, peer_limit;
    uint32_t connections, connection_limit;
    uint32_t pending, pending_limit;
    bool deferring; /* attempts have had to wait at `pending_limit`, and some still do */
    struct list idle, waiting;
    struct pace pace;
};

struct registry {
    struct gateway *gateway;
    const struct dlep_settings *settings;
    struct policies *policies;
    struct map held_policies; /* by connections */
    struct dlep_worker *const *workers;
    const struct dlep_dialect *dialect; /* NULL unless draft 14 is enabled */
    struct hash_key key;
    struct rand rand;

    struct peer *peers; /* they never move, so a listing can keep its place by number */
    uint32_t peer_end;
    struct list free;
    struct map points, hosts, stations;
    struct registry_share shares[DLEP_PROTOCOLS];
    uint64_t last_connection_id;
    struct registry_counters counters;
};

/* False without memory; call registry_free in any case. */
bool registry_init(struct registry *registry, struct gateway *gateway,
                   struct dlep_worker *const *workers, const struct dlep_dialect *dialect);

/* Once every connection has finished. */
void registry_free(struct registry *registry);

/* Checks the modems that new settings list, and takes memory for them. No connection changes. */
bool registry_prepare(struct registry *registry, const struct policies *policies,
                      struct error *error);

/* After that: takes over the policies, and follows the list of modems. */
void registry_apply(struct registry *registry, struct policies *policies);

/* The operator's own additions. They outlast a reload. */
bool registry_add(struct registry *registry, const struct modem_selector *selector,
                  struct error *error);
void registry_remove(struct peer *peer);

/* For struct module. */
bool registry_save(const struct registry *registry, struct queue *section);
uint32_t registry_restore(struct registry *registry, const struct saved_state *saved);

void registry_signal(struct registry *registry, enum link_protocol protocol, unsigned interface,
                     const struct io_datagram *datagram);
void registry_ports_changed(struct registry *registry);

/* Connects to what is waiting and allowed. Returns when to do so again, or NEVER. */
uint64_t registry_connect_waiting(struct registry *registry);

/* Sends a request to the worker of the connection, which it keeps alive until the answer is in. */
void registry_request(struct peer_connection *connection, struct modem_request *request);

/*
 * The first peer from number *at on that `selector` matches, with *at past it; or NULL.
 * A selector with a host is looked up, whatever the size of the fleet.
 */
struct peer *registry_next(const struct registry *registry, const struct modem_selector *selector,
                           uint32_t *at);

/* What the history has of it: by the point of its last session, or else by any. May be NULL. */
struct history_record *peer_record(const struct peer *peer);

const char *peer_state(const struct peer *peer);

static inline const struct dlep_point *peer_point(const struct peer *peer)
{
    return &peer->points[peer->point_at].point;
}

static inline struct history_modem peer_history_modem(const struct peer *peer, unsigned point)
{
    return (struct history_modem){.endpoint = peer->points[point].point.endpoint,
                                  .protocol = peer->protocol,
                                  .interface = peer->interface};
}

static inline const char *peer_interface(const struct peer *peer)
{
    return gateway_port_name(peer->registry->gateway, peer->interface);
}

static inline struct modem_text peer_name(const struct peer *peer)
{
    return modem_name(&peer_point(peer)->endpoint, peer_interface(peer));
}

static inline bool peer_in_session(const struct peer *peer)
{
    return peer->connection && peer->opened && !peer->ending;
}

/* Between those files */

static inline bool peer_is_remembered(const struct peer *peer)
{
    return peer->registry->gateway->now_ns < peer->remembered_ns && !peer->refused;
}

static inline struct registry_share *peer_share(const struct peer *peer)
{
    return &peer->registry->shares[peer->protocol];
}

/* The peer that has one of these points: a connected one before a configured one before others. */
struct peer *peer_find(const struct registry *registry, enum link_protocol protocol,
                       unsigned interface, const struct dlep_point *points, unsigned count);

/* NULL when the protocol's share is full, or memory is out. */
struct peer *peer_add(struct registry *registry, enum link_protocol protocol, unsigned interface,
                      const struct dlep_point *points, unsigned count);
bool peer_set_points(struct peer *peer, const struct dlep_point *points, unsigned count);
void peer_set_station(struct peer *peer, uint64_t mac);
void peer_forget(struct peer *peer);

/* None of its points is a lost modem: it was removed, or has a session by another way. */
void peer_clear_losses(const struct peer *peer);

/* Whether it is, as far as anyone can tell, a connected modem heard on its other IP family. */
bool peer_has_twin(const struct peer *peer);

/* Notes why it has no session. The log gets the line unless `once` is set and it had it lately. */
void peer_explain(struct peer *peer, const char *what, const char *cause, const char *remedy,
                  bool once);

/* Puts a peer without a connection where it belongs: in the queue, on its timer, or at rest. */
void peer_schedule(struct peer *peer);
void peer_timer_fired(struct timer *timer, uint64_t now_ns);
