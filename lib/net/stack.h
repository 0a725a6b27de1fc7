/* The state of a stack, and what the files below TCP offer each other. Private to lib/net. */
#pragma once

#include "base/map.h"
#include "base/rand.h"
#include "net/checksum.h"
#include "net/tcp/tcp.h"

/* Until a frame for which there was no buffer is tried again, where no flush will. */
#define NO_BUFFER_RETRY_NS (10 * NS_PER_MS)

/* How long a link may take to send a broadcast of ours back. */
#define ECHO_NS (100 * NS_PER_MS)

#define INTERFACE_SLOT_BITS 10

enum address_state {
    ADDRESS_TENTATIVE,
    ADDRESS_USABLE,
    ADDRESS_DUPLICATE, /* or borrowed, and not lent at present */
};

/* When to send the IGMP or the MLD reports of an interface. */
struct reporter {
    struct interface *interface;
    struct timer timer;
    uint64_t old_querier_until_ns; /* speak IGMPv2 or MLDv1 until then */
    uint64_t igmp_v1_querier_until_ns;
    uint8_t announcements; /* reports of a change that are still to be sent */
    bool is4;
};

struct interface {
    struct net *net;
    unsigned number;
    bool link;
    bool up;                  /* as last told to the caller */
    bool probed;              /* for duplicates, since the link came up */
    struct window_pool *pool; /* its port's */
    struct net_interface_config config;
    enum address_state address_states[NET_MAX_ADDRESSES]; /* the hosts share the first */
    struct timer probe_timer;
    struct timer announce_timer;
    uint8_t announcements; /* of a new MAC, that are still to be sent */
    uint64_t next_conflict_ns[NET_CONFLICTS];
    uint64_t echoes_until_ns; /* a link may send our own broadcasts back until then */
    struct ip_addr groups[NET_MAX_GROUPS];
    unsigned group_count;
    struct reporter igmp, mld;
    struct list sockets;
};

struct neighbours {
    struct map map;
    struct list idle; /* those without connections, the least recently used first */
    size_t capacity;
    size_t waiting_bytes; /* of datagrams */
};

struct net {
    uint64_t now_ns;
    struct net_hooks hooks;
    void *context;
    struct timers *timers;
    struct hash_key table_key;
    struct hash_key public_key; /* for what peers see: sequence numbers and ports */
    bool secondary;
    bool listens_any_ttl;
    bool one_port;
    struct tcp tcp;
    struct net_counters counters;
    struct neighbours neighbours;
    struct rand rand;
    struct pace echoes;
    struct interface *by_port_and_vlan[1 << INTERFACE_SLOT_BITS]; /* open addressing */
    struct window_pool *pools;                                    /* by the port's number */
    unsigned pool_count;
    unsigned interface_count;
    struct interface interfaces[];
};

#define COUNT(net, name) counter_inc(&(net)->counters.net_##name)

/* net_set_time, for the stack's own timers. */
static inline void stack_set_time(struct net *net, uint64_t now_ns)
{
    net->now_ns = max_u64(net->now_ns, now_ns);
}

static inline struct window_pool *window_pool_of(const struct connection *connection)
{
    return connection->net->interfaces[connection->flow.interface].pool;
}

static inline uint32_t tcp_largest_window(const struct connection *connection)
{
    unsigned shift = tcp_is_synchronized(connection) ? connection->rcv_shift : 0;

    return min_u64(connection->net->tcp.window_max, (uint32_t)UINT16_MAX << shift);
}

/* The slot that holds that interface, or the empty one where it belongs. */
static inline struct interface **interface_slot(struct net *net, unsigned port, unsigned vlan)
{
    const uint32_t golden_ratio = 0x9e3779b9;

    for (uint32_t at = (port << 16 | vlan) * golden_ratio >> (32 - INTERFACE_SLOT_BITS);; at++) {
        struct interface **slot = &net->by_port_and_vlan[at % ARRAY_SIZE(net->by_port_and_vlan)];

        if (!*slot || ((*slot)->config.port == port && (*slot)->config.vlan == vlan))
            return slot;
    }
}

/* Verifies TCP's or UDP's checksum, which is at offset `field`, and counts the outcome. */
static inline bool transport_checksum_ok(struct net *net, const struct packet *packet, size_t field)
{
    if (packet->checksums_good)
        return true;

    uint64_t pseudo = checksum_of_pseudo_header(&packet->source, &packet->destination,
                                                packet->protocol, packet->length);

    if (packet->interface->config.unfinished_checksums &&
        checksum_fold(pseudo) == checksum_of(packet->data + field, sizeof(uint16_t))) {
        COUNT(net, unfinished_checksums);
        return true;
    }
    if (likely(checksum_is_right(pseudo + checksum_of(packet->data, packet->length))))
        return true;
    COUNT(net, drop_checksum);
    return false;
}

/* address.c */

/* The state of one of our addresses or hosts; NULL for any other. */
enum address_state *interface_address(struct interface *interface, const struct ip_addr *addr);

/* Whether it is ours, and usable. */
bool interface_owns(struct interface *interface, const struct ip_addr *addr);
bool interface_borrows(const struct interface *interface, const struct ip_addr *addr);

bool interface_is_broadcast(const struct interface *interface, const struct ip_addr *addr);

/* Our address for talking to `remote`, perhaps still tentative, or NULL. */
const struct ip_addr *interface_source(const struct interface *interface,
                                       const struct ip_addr *remote);

/* interface.c */

void interface_init(struct interface *interface);
void interface_stop(struct interface *interface);

/* Starts to take the addresses into use. */
void interface_start(struct interface *interface);

/* Tells the caller if the interface has come up or gone down. */
void interface_report(struct interface *interface);

void interface_set_lent(struct interface *interface, uint8_t lent);

/* Tells the neighbours that our addresses are at the MAC in its `config`, which is new. */
void interface_announce(struct interface *interface);

/* conflict.c */

/* The host with that MAC uses `addr`, which is ours. */
void conflict_over_address(struct interface *interface, const struct ip_addr *addr, uint64_t mac);

/* A frame came from our own MAC. */
void conflict_over_mac(const struct packet *packet);

/* We sent something other than TCP to that MAC. */
static inline void conflict_note_sent(struct interface *interface, uint64_t mac)
{
    if (!mac_is_unicast(mac))
        interface->echoes_until_ns = interface->net->now_ns + ECHO_NS;
}

/* arp.c and nd.c. Sending returns false when the port has no buffer. */

void arp_input(const struct packet *packet);
bool arp_request(struct interface *interface, uint64_t mac, const struct ip_addr *source,
                 const struct ip_addr *target);

/* The address that its sender has, or tests in order to take it; none if there is neither. */
struct ip_addr arp_claimed_address(const struct packet *packet);
struct ip_addr nd_claimed_address(const struct packet *packet);

void nd_input(const struct packet *packet);

/* An advertisement to all, unasked. */
bool nd_announce(struct interface *interface, const struct ip_addr *addr);

/* A `mac` of zero asks the target's group; a source of none tests for a duplicate. */
bool nd_solicit(struct interface *interface, uint64_t mac, const struct ip_addr *source,
                const struct ip_addr *target);

/* icmp.c: ICMP, ICMPv6 and IGMP, which share a header. */

void icmp_input(const struct packet *packet);

/* group.c */

#define IGMP_QUERY 0x11
#define MLD_QUERY 130

void group_init(struct interface *interface);
void group_stop(struct interface *interface);

/* Reports all groups of a family, unasked. */
void group_announce(struct reporter *reporter);

void group_query_input(const struct packet *packet);

/* The group's place in interface->groups, or -1. */
int group_find(const struct interface *interface, const struct ip_addr *group);

/* The same, after joining it if there is room. */
int group_join(struct interface *interface, const struct ip_addr *group);

/* udp.c */

void udp_input(const struct packet *packet);
void udp_close_all(struct interface *interface);
