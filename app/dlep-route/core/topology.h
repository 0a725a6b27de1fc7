/*
 * What is reachable, and how. It does no I/O: the feed and the kernel's list of interfaces fill
 * it in, and it tells one observer of each change.
 *
 *     modem --- link --- neighbor --- interface
 *
 * A link is one destination as one modem reports it. A neighbour is a MAC on one of Linux's
 * interfaces, and has several links if several modems there reach it.
 */
#pragma once

#include <linux/if.h>

#include "base/list.h"
#include "base/map.h"
#include "core/settings.h"
#include "libdlepfeed/dlepfeed.h"

#define INTERFACE_ALIAS_MAX 64

enum interface_change {
    INTERFACE_CARRIER = 1 << 0,
    INTERFACE_RESET = 1 << 1, /* it came, went, or changed its MAC, MTU or enabled state */
    INTERFACE_ADDRESSES = 1 << 2,
    INTERFACE_MODEMS = 1 << 3, /* it got its first, or lost its last */
};

/* It is known by its name, and exists as long as Linux has it or anything holds it. */
struct interface {
    struct map_node by_name, by_index;
    struct list changed_node;
    unsigned changes; /* of enum interface_change, and not yet told */
    unsigned holds, modem_count;
    char name[SETTINGS_TEXT_MAX];
    char alias[INTERFACE_ALIAS_MAX]; /* cut short if it is longer than ours are */
    int index;                       /* zero while Linux has none of that name */
    bool is_enabled, has_carrier, is_ethernet, has_arp;
    bool is_radio;       /* it has had a modem */
    bool is_peer;        /* we made it for a neighbour */
    bool is_unconfirmed; /* by the dump that is under way */
    const char *trouble; /* as last logged */
    uint32_t mtu;
    uint64_t mac;
    struct ip_addr *modems; /* their addresses, in order */
    struct list neighbors;  /* whose egress it is */
    struct cost *cost;
};

struct address {
    struct interface *interface;
    struct ip_addr local;
    struct ip_prefix subnet; /* or the peer's address */
    uint64_t age_ns;         /* when we first heard of it */
};

struct modem {
    struct map_node by_id;
    struct dlepfeed_modem record; /* with our own copy of its port's name and flow control */
    struct ip_addr address;
    struct interface *interface; /* for its data */
    struct list links;
    bool is_stale;     /* its gateway has ended, and no later one has confirmed it */
    unsigned refusals; /* a bit for each enum refusal that has been logged */
    struct credit *credit;
};

struct neighbor {
    struct map_node by_mac;
    struct list egress_node;
    unsigned holds;
    struct interface *radio;
    struct interface *egress; /* the radio interface, or the neighbour's own on top of it */
    uint64_t mac;
    uint8_t mac_length;
    struct list links;
    struct peer *peer;
    struct shaper *shaper;
};

struct link {
    struct map_node by_key;
    struct list modem_node, neighbor_node;
    struct modem *modem;
    struct neighbor *neighbor;
    struct dlepfeed_link record; /* with our own copy of its addresses */
    double cost_us;
    struct claims *claims;
};

enum link_change {
    LINK_METRICS = 1 << 0, /* or flow control */
    LINK_PATHS = 1 << 1,   /* it is new, or has other addresses or another egress */
    LINK_DOWN = 1 << 2,    /* it has left its neighbour, and is freed after the call */
};

struct topology_observer {
    void (*link_changed)(void *context, struct link *link, unsigned changes);
    void (*modem_changed)(void *context, struct modem *modem, bool is_down);
    void (*interface_changed)(void *context, struct interface *interface, unsigned changes);
};

struct topology {
    const struct route_settings *settings;
    const struct topology_observer *observer;
    void *context;
    struct hash_key key;
    struct map interfaces, indexes, modems, neighbors, links;
    struct list changed_interfaces;
    struct address *addresses;
    size_t address_count;
    struct connected *connected; /* the same, as the filter wants them */
    size_t connected_count;
    unsigned admission_version; /* rises when admission_judge may have changed its mind */
};

void topology_init(struct topology *topology, const struct route_settings *settings,
                   const struct topology_observer *observer, void *context, struct hash_key key);
void topology_free(struct topology *topology);

/* Takes an event of a modem or a link, and ignores others. False without memory. */
bool topology_apply(struct topology *topology, const struct dlepfeed_event *event);

void topology_set_stale(struct topology *topology, bool is_stale);
void topology_drop_modems(struct topology *topology);

/* IPv4-mapped IPv6 addresses, which no link can have, come out as the unspecified address. */
struct ip_prefix prefix_from_feed(const struct dlepfeed_address *address);

/* admission.c */

enum refusal admission_judge(const struct topology *topology, const struct link *link,
                             const struct dlepfeed_address *address);

/*
 * An IPv4 address of a neighbour that is up, or none. A change would end OSPF's adjacency, so it is
 * `current` while any link reports that, and otherwise the best link's first.
 */
struct ip_addr admission_choose_ip4(const struct topology *topology,
                                    const struct neighbor *neighbor, const struct ip_addr *current);

/* neighbor.c */

/* Finds or makes it, and holds it. NULL without memory. */
struct neighbor *neighbor_hold(struct topology *topology, struct interface *radio, uint64_t mac,
                               unsigned mac_length);
struct neighbor *neighbor_find(const struct topology *topology, const struct interface *radio,
                               uint64_t mac, unsigned mac_length);
void neighbor_release(struct topology *topology, struct neighbor *neighbor);
void neighbor_set_egress(struct topology *topology, struct neighbor *neighbor,
                         struct interface *egress);

/* The link whose metrics stand for the neighbour, or NULL while it is down. */
const struct link *neighbor_best_link(const struct neighbor *neighbor);

/* Whether its MAC is an individual EUI-48, and not our own. */
bool neighbor_is_station(const struct neighbor *neighbor);

/* The IPv6 address that a MAC implies (RFC 4291 appendix A). */
struct ip_addr link_local_of(uint64_t mac);

static inline struct addr_text neighbor_text(const struct neighbor *neighbor)
{
    return mac_text(neighbor->mac, neighbor->mac_length);
}

/* interface.c */

/* Finds or makes it, and holds it. NULL without memory. */
struct interface *interface_hold(struct topology *topology, const char *name);
void interface_release(struct topology *topology, struct interface *interface);
struct interface *interface_by_index(const struct topology *topology, int index);

/* Zero says that Linux no longer has it. */
void interface_set_index(struct topology *topology, struct interface *interface, int index);
void interface_set_address(struct topology *topology, const struct address *address, bool exists);
void interface_note(struct topology *topology, struct interface *interface, unsigned changes);

/* The modems whose data takes it. False without memory. */
bool interface_add_modem(struct topology *topology, struct interface *interface,
                         const struct ip_addr *address);
void interface_remove_modem(struct topology *topology, struct interface *interface,
                            const struct ip_addr *address);

/* The address of one of them that lies within the prefix, or NULL. */
const struct ip_addr *interface_find_modem(const struct interface *interface,
                                           const struct ip_prefix *prefix);

/* Tells the observer what was noted, and frees the interfaces that are no longer needed. */
void interfaces_announce(struct topology *topology);

/* Why it can carry no traffic, or NULL. */
const char *interface_trouble(const struct interface *interface);
