/* Keeps the topology's interfaces and addresses equal to Linux's. */
#pragma once

#include "core/loop.h"
#include "core/topology.h"
#include "kernel/netlink.h"

struct netdevs {
    struct topology *topology;
    struct netlink *netlink;
    struct watch watch;
    bool is_behind; /* notifications do not tell the whole story */
};

/* False with errno. */
bool netdevs_open(struct netdevs *netdevs, struct loop *loop, struct netlink *netlink,
                  struct topology *topology);

/* Takes in what has changed, without waiting for the loop: after a request of our own, say. */
void netdevs_refresh(struct netdevs *netdevs);

/* Begins a request that changes the interface. */
struct nlmsghdr *netdevs_change(struct netlink *netlink, int index,
                                struct netlink_failure *failure);

void netdevs_set_enabled(struct netlink *netlink, int index, bool is_enabled,
                         struct netlink_failure *failure);

/* Keeps Linux from giving the interface a link-local address. It may have no IPv6 at all. */
void netdevs_forgo_link_local(struct netlink *netlink, int index);

/* The link group that marks an instance's interfaces. Unlike an alias, it is set as they are made.
 */
static inline uint32_t netdevs_group(const struct route_settings *settings)
{
    return 8175000 + settings->protocol;
}
