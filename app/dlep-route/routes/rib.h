/*
 * The routing information base: which neighbour entries and routes the links call for. It does no
 * I/O, and is told the time.
 *
 * Each address or subnet of a link is a claim on an entry, and each entry chooses among its claims.
 * A subnet's next hop is an address whose neighbour entry went to the link's own MAC. A link
 * without one claims the IPv6 link-local address that its MAC implies, which serves IPv4 too (RFC
 * 5549).
 *
 * Changes only mark what they touch. rib_step then does one piece of the work, so its total is
 * linear in the entries that are affected.
 */
#pragma once

#include "base/timer.h"
#include "core/topology.h"

/* Unused members are zero. */
struct rib_key {
    struct ip_prefix prefix;
    struct interface *interface; /* makes it a neighbour entry */
    uint32_t table, metric;
};

struct rib_target {
    struct ip_addr gateway; /* of a route, unless it is direct */
    uint64_t mac;           /* of a neighbour entry */
    int index;
};

enum rib_state {
    RIB_ABSENT,
    RIB_INSTALLED,
    RIB_FOREIGN, /* somebody else's is in its place */
    RIB_FAILED,  /* the kernel refused it */
};

struct rib_entry {
    struct map_node by_key;
    struct list work_node;
    struct rib *rib;
    struct rib_key key;
    struct choice choice;
    struct timer hold;
    struct rib_target target; /* the last that was given to the kernel, or found there */
    uint8_t state;            /* enum rib_state */
    uint8_t error;            /* why it failed, as an errno value */
    bool is_shared;           /* somebody else's route may stand before ours, so never replace */
    bool is_inherited;        /* found in the kernel, and not yet decided */
    bool is_unconfirmed;      /* by the audit that is under way */
    bool is_overwritten;      /* by somebody else, as that audit has found */
};

struct claim {
    struct candidate candidate;
    struct claims *claims;
    struct rib_entry *entry;
    bool is_subnet;
};

/* All of one link's. */
struct claims {
    struct list work_node;
    struct link *link;
    bool is_outdated;
    bool needs_link_local; /* the kernel has refused another IPv6 address as its next hop */
    struct rib_entry *next_hops[2]; /* for IPv6 and IPv4 */
    struct claim implied;           /* in use while it has an entry */
    struct claim *items;
    uint32_t count;
};

struct rib_output {
    /* `target` is NULL to remove it. The entry still has the old one, and its old state. */
    void (*program)(void *context, struct rib_entry *entry, const struct rib_target *target);
    void (*refused)(void *context, struct link *link, const struct ip_prefix *prefix,
                    enum refusal refusal);
    /* An entry was left out, for routes.limit or for lack of memory. */
    void (*overflowed)(void *context);
};

/* How much of what an earlier run has left stays, unless a link takes it over as it is. */
enum rib_keeping {
    RIB_KEEPS_ALL,
    RIB_KEEPS_UNCLAIMED,
    RIB_KEEPS_NONE,
};

struct rib {
    struct topology *topology;
    struct timers *timers;
    const struct rib_output *output;
    void *context;
    struct map entries;
    /* Work, most urgent first: a neighbour entry must exist for as long as any route uses it. */
    struct list adjacencies, links, routes, retirements;
    size_t unsorted_count; /* routes marked since the last sort */
    unsigned admission_version;
    enum rib_keeping keeping;
    bool has_overflowed;
};

void rib_init(struct rib *rib, struct topology *topology, struct timers *timers,
              const struct rib_output *output, void *context);
void rib_free(struct rib *rib);

void rib_link_changed(struct rib *rib, struct link *link, unsigned changes);
void rib_interface_changed(struct rib *rib, struct interface *interface);

/* False if there was nothing to do. */
bool rib_step(struct rib *rib, uint64_t now_ns);

/* At first it keeps all. It never goes back to keeping more. */
void rib_release_inherited(struct rib *rib, enum rib_keeping keeping);

/* If entries were left out and there is room again, asks all links for them. */
void rib_retry_overflow(struct rib *rib);

/* entries.c: the table, which is also the way in for what is found in the kernel. */

struct rib_entry *rib_find(const struct rib *rib, const struct rib_key *key);

/* Finds or makes it. One that nothing claims is removed again. NULL without memory. */
struct rib_entry *rib_enter(struct rib *rib, const struct rib_key *key);

/* Has it decided again. */
void rib_mark(struct rib_entry *entry);
void rib_forget(struct rib_entry *entry);

/* Puts the marked routes in a quicker order, if there are many. */
void rib_sort_routes(struct rib *rib);

static inline struct claim *rib_holder(const struct rib_entry *entry)
{
    return entry->choice.holder ? container_of(entry->choice.holder, struct claim, candidate)
                                : NULL;
}

static inline bool rib_target_equal(const struct rib_target *a, const struct rib_target *b)
{
    return a->index == b->index && a->mac == b->mac && ip_addr_equal(&a->gateway, &b->gateway);
}

/* claims.c: one link's side. */

/* Brings the claims in line with the link's addresses, and finds its next hops. */
void claims_update(struct rib *rib, struct claims *claims);
void claims_mark(struct rib *rib, struct claims *claims);

/*
 * For a route that the kernel calls invalid. Before 7.0, Linux takes no global IPv6 next hop that
 * has a route through another interface, even with RTNH_F_ONLINK.
 */
void claims_avoid_next_hop(struct rib *rib, const struct rib_entry *entry);
void claims_free(struct claims *claims);

/* False while the claim cannot be met. */
bool claim_target(const struct claim *claim, struct rib_target *target);
