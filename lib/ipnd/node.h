/*
 * An IPND node (draft-irtf-dtnrg-ipnd-03): the neighbours that it hears, and the beacons that it
 * sends. It does no I/O and reads no clock. One thread uses it, and runs its timers.
 *
 * A neighbour is an EID at an address on an interface. Nothing that arrives makes the node send.
 */
#pragma once

#include "base/counter.h"
#include "base/map.h"
#include "base/pace.h"
#include "base/timer.h"
#include "ipnd/beacon.h"
#include "ipnd/filter.h"

#define IPND_EID_TEXT_MAX (4 * IPND_EID_MAX + 1) /* each byte may become \xNN */
#define IPND_SENDER_BUCKETS 1024

#define IPND_COUNTERS(X)                                                                         \
    X(ipnd_unread, "Datagrams dropped unread, by ipnd.byte-rate")                                \
    X(ipnd_beacons_in, "Well-formed beacons received")                                           \
    X(ipnd_own_eid, "Of those, ignored for carrying our own EID")                                \
    X(ipnd_filters_ignored, "Bloom filters ignored for being of another length than ours")       \
    X(ipnd_over_limit, "Neighbours refused at ipnd.max-neighbors, or without memory")            \
    X(ipnd_over_sender_limit, "Neighbours refused at ipnd.max-per-sender")                       \
    X(ipnd_over_rate, "New neighbours and changes left for a later beacon, by ipnd.change-rate") \
    X(ipnd_expired, "Neighbours ended by their silence")                                         \
    X(ipnd_beacons_spared, "Times that data stood in for a beacon of ours")

/* The faults follow the others, in the order of their list. */
struct ipnd_counters {
    IPND_COUNTERS(COUNTER_FIELD)
#define X(constant, counter, help) uint64_t ipnd_drop_##counter;
    IPND_FAULTS(X)
#undef X
};

struct ipnd_config {
    struct span eid, services; /* ours */
    uint64_t interval_ns;      /* ours, and what we assume of a neighbour that names none */
    uint32_t misses;           /* periods of silence that end a neighbour */
    uint64_t max_hold_ns;      /* the longest silence, whatever its period */
    bool use_filter;
    struct ipnd_filter_shape shape;
    uint8_t hash_id;
    unsigned interfaces;
    uint32_t max_neighbors, max_per_sender, changes_per_s;
    uint32_t bytes_per_s; /* to read from neighbours, and from strangers; one address gets half */
    struct hash_key key;
};

struct ipnd_neighbor {
    struct map_node by_address;
    struct timer expiry;
    struct ipnd_node *node;
    unsigned interface;
    struct ip_addr address;
    uint64_t heard_ns;
    uint64_t eid_hash; /* keyed, of `eid`, for which it stands; zero if that is empty */
    struct ipnd_hashes hashes;
    bool bidirectional;
    bool has_period;
    bool has_pending_change; /* the owner could not take its last change */
    uint32_t period_s;       /* zero promises no further beacon */
    struct span services;
    uint32_t slot; /* the owner's */
    char eid[];    /* sanitized; empty if it sends none */
};

/* A handler does not call the node. One that returns false is asked again at the next beacon. */
struct ipnd_events {
    bool (*added)(void *context, struct ipnd_neighbor *neighbor);
    /* Only its period has changed, unless it is `urgent`. */
    bool (*changed)(void *context, struct ipnd_neighbor *neighbor, bool urgent);
    void (*ended)(void *context, struct ipnd_neighbor *neighbor);
};

struct ipnd_node {
    struct ipnd_config config;
    const struct ipnd_events *events;
    void *context;
    struct timers *timers;
    struct map neighbors;
    struct pace changes;
    /* When what was read so far is paid off. Senders that hash alike share a bucket. */
    struct {
        uint64_t all_ns, sender_ns[IPND_SENDER_BUCKETS];
    } paid[2];                   /* by strangers, and by neighbours */
    struct ipnd_hashes hashes;   /* of our EID */
    struct ipnd_filter *filters; /* by interface */
    struct ipnd_counters counters;
};

/* What `config` points to must outlive the node. Call ipnd_free also after a failure. */
bool ipnd_init(struct ipnd_node *node, const struct ipnd_config *config,
               const struct ipnd_events *events, void *context, struct timers *timers);

/* Without events. */
void ipnd_free(struct ipnd_node *node);

/* Any datagram. A beacon without an EID counts for the neighbour last heard at its address. */
void ipnd_receive(struct ipnd_node *node, unsigned interface, const struct ip_addr *from,
                  struct span datagram, uint64_t now_ns);

/* Section 2.4: data came, to us alone or to a group. `eid` may be empty. False at a limit. */
bool ipnd_data_received(struct ipnd_node *node, unsigned interface, const struct ip_addr *from,
                        struct span eid, bool unicast, uint64_t now_ns);

/* The next neighbour at that address, on any interface; `after` is NULL for the first. */
struct ipnd_neighbor *ipnd_next_at(const struct ipnd_node *node, const struct ip_addr *address,
                                   const struct ipnd_neighbor *after);

/* Tells the owner, and frees it. */
void ipnd_end(struct ipnd_neighbor *neighbor);

/* Sending */

/* Of one address that beacons go to. All zero is a new one. */
struct ipnd_destination {
    uint16_t sequence;
    uint32_t generation;         /* of the filter that it last got */
    bool has_beacon;             /* it got one */
    uint64_t suppressed_till_ns; /* data stands in for beacons until then */
};

/* Writes the destination's next beacon. */
void ipnd_compose(const struct ipnd_node *node, unsigned interface,
                  const struct ipnd_destination *destination, struct writer *out);

/* That beacon has left. */
void ipnd_sent(const struct ipnd_node *node, unsigned interface,
               struct ipnd_destination *destination);

/* Section 2.4: data went there. */
void ipnd_data_sent(const struct ipnd_node *node, struct ipnd_destination *destination,
                    uint64_t now_ns);

/* Whether a beacon that is due can wait until `suppressed_till_ns`, as it would say nothing new. */
bool ipnd_suppress(struct ipnd_node *node, unsigned interface,
                   const struct ipnd_destination *destination, uint64_t now_ns);
