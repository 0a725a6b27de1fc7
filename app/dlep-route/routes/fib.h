/* The RIB's entries as rtnetlink's routes and neighbour entries. */
#pragma once

#include "kernel/netlink.h"
#include "routes/rib.h"

/* A route or a neighbour entry, as the kernel reports it. */
struct fib_record {
    struct rib_key key;
    struct rib_target target;
    bool exists;     /* false for a deletion, and for what ARP or neighbour discovery has learnt */
    bool is_ours;    /* it bears our protocol number */
    uint64_t age_ns; /* of a neighbour entry */
    bool is_multipath; /* `target` is its first path */
};

/* False for a message of another kind, or for something that we could never have made. */
bool fib_parse(const struct topology *topology, const struct nlmsghdr *message,
               struct fib_record *record);

/*
 * Until a namespace has a local table, Linux takes each IPv4 next hop for a broadcast address. The
 * first address makes that table, but where only the gateway has addresses there may be none.
 */
void fib_prepare(struct netlink *netlink);

/* Visits our routes in all tables, and everybody's neighbour entries. */
bool fib_dump(struct netlink *netlink, uint8_t protocol, netlink_message_fn *visit, void *context);

/* `failed` gets the entry as its context. With `replaces` false, an existing route is EEXIST. */
void fib_install(struct netlink *netlink, uint8_t protocol, struct rib_entry *entry,
                 const struct rib_target *target, bool replaces, netlink_failure_fn *failed);

/* A route goes only if it has our protocol number and the entry's target. */
void fib_remove(struct netlink *netlink, uint8_t protocol, const struct rib_entry *entry);

/* Routes alone. With RTPROT_UNSPEC they are everybody's. */
bool fib_dump_routes(struct netlink *netlink, uint8_t protocol, netlink_message_fn *visit,
                     void *context);

/* Takes our protocol number off a permanent neighbour entry, and changes nothing else. */
void fib_disown(struct netlink *netlink, const struct rib_entry *entry);
