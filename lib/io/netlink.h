/* What Linux knows about its interfaces, their addresses and their neighbours, over rtnetlink. */
#pragma once

#include "base/addr.h"

struct netlink_link {
    int index;    /* zero when there is no such interface */
    bool enabled; /* by the administrator */
    bool running; /* enabled, and with a carrier */
    bool ethernet;
    uint32_t mtu;
    uint64_t mac;
    char kind[16]; /* "veth", "bridge" and so on; empty for a NIC */
};

/* A socket for the questions below, or -1. One thread uses it at a time. */
int netlink_open(void);

/* False when the kernel gave no answer. */
bool netlink_get_link(int fd, const char *name, struct netlink_link *link);

/* An interface's alternative names. The visitor may ask further questions. */
typedef void netlink_name_fn(void *context, const char *name);
void netlink_get_altnames(int fd, int index, netlink_name_fn *visit, void *context);

/* Adds or removes one. Zero or an errno. */
int netlink_set_altname(int fd, int index, const char *name, bool present);

/* An address is not `usable` until it has passed duplicate address detection. */
typedef void netlink_address_fn(void *context, int index, const struct ip_prefix *prefix,
                                bool usable);

/* Visits the addresses of all interfaces. */
bool netlink_get_addresses(int fd, netlink_address_fn *visit, void *context);

/* Zero when the neighbour table does not have it. */
uint64_t netlink_get_neighbour(int fd, int index, const struct ip_addr *addr);

/* A non-blocking socket that becomes readable when a link or an address changes, or -1. */
int netlink_subscribe(void);

typedef void netlink_lost_fn(void *context, int index);

/* Reads the news, naming each link that was without a carrier, however briefly. False for none. */
bool netlink_read_news(int fd, netlink_lost_fn *lost, void *context);
