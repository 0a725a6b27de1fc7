/*
 * A neighbour's interface is one end of a veth pair. nftables joins the other end, the back, to the
 * radio interface:
 *
 *     routing --- dl020000000101 === _dl020000000101 --- nftables --- radio interface
 *
 * Disabling the back takes the front's carrier away, and stops all frames to and from the
 * neighbour.
 */
#pragma once

#include <stdio.h>

#include "kernel/netdevs.h"

#define VETH_BACK_MARK '_'

struct veth {
    struct interface *front, *back;
};

/* What an earlier run has written on a front. */
struct veth_record {
    char radio[IFNAMSIZ];
    uint64_t mac;
    struct ip_addr peer; /* or none */
    uint64_t age_ns;
};

/* False if the interface is not a front of ours. */
bool veth_read(const struct topology *topology, const struct interface *front,
               struct veth_record *record);

/* These only queue requests. */

void veth_create(struct netlink *netlink, const struct veth *veth, const struct interface *radio,
                 uint32_t group, struct netlink_failure *failure);

/* For a pair that is new to this run. It enables the front, which is the operator's from then on.
 */
void veth_prepare(struct netlink *netlink, const struct veth *veth, const struct neighbor *neighbor,
                  struct netlink_failure *failure);

/* Gives the pair the radio's MTU, and the front its MAC. */
void veth_follow_radio(struct netlink *netlink, const struct veth *veth,
                       const struct interface *radio, struct netlink_failure *failure);

/* Gives the front the radio's IPv4 address with `peer` if any, and a link-local address. */
void veth_set_addresses(struct netlink *netlink, const struct topology *topology,
                        const struct veth *veth, const struct interface *radio,
                        const struct ip_addr *peer, struct netlink_failure *failure);

/* Deletes each of our pairs that is no neighbour's egress. */
void veth_sweep(struct netlink *netlink, const struct topology *topology);

/* nftables' rules for the frames that a radio interface receives, and for one neighbour's back. */
void veth_print_radio(FILE *out, const struct interface *radio);
void veth_print_back(FILE *out, const struct veth *veth, const struct neighbor *neighbor);
