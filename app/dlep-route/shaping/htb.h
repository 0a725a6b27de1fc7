/*
 * Linux's side of shaping. Under an HTB root, each neighbour has a class at its rate, and under
 * that a class and a queue for each band. nftables picks the class by setting a frame's priority.
 * Frames that it leaves alone are not shaped.
 */
#pragma once

#include "kernel/netlink.h"
#include "shaping/classify.h"

struct htb {
    struct netlink *netlink;
    uint32_t handle;
    int index;
    struct netlink_failure *failure;
};

struct htb_shape {
    uint64_t rate_bps;
    uint32_t limit_bytes, mtu;
};

/* The root's handle, by which an instance knows its own. As a priority, it bypasses all classes. */
uint32_t htb_handle(const struct route_settings *settings);
uint32_t htb_class(uint32_t handle, unsigned slot, enum band band);

/* These only queue requests. Another root than Linux's default is left alone, with EEXIST. */
void htb_add_root(const struct htb *htb);
void htb_delete_root(const struct htb *htb);
void htb_set_neighbor(const struct htb *htb, unsigned slot, const struct htb_shape *shape);
void htb_delete_neighbor(const struct htb *htb, unsigned slot);

/* The interface's index, if the notification is of a root that came or went or of our classes. */
int htb_parse_notification(uint32_t handle, const struct nlmsghdr *message);
