/*
 * A port's addresses beside Linux's. Those that were configured must be ours alone: Linux or
 * another gateway would reset our connections, and since all send from one interface, the link
 * never shows it. A port that was given none borrows Linux's.
 */
#pragma once

#include "io/netdev/rule.h"

/* Sockets that do nothing but keep others from what is ours. */
struct claims {
    int *fds;
    unsigned count;
};

void claims_release(struct claims *claims);

/* The Linux interface that a port is on. */
struct netdev {
    char name[IO_PORT_MAX];
    int index; /* zero while it is gone */
    int netlink;
};

/* False if Linux holds an untagged address of that port. */
bool addresses_check(const struct netdev *netdev, const struct io_config *config, const char *port,
                     struct error *error);

/* False if another gateway holds one. */
bool addresses_claim(const struct netdev *netdev, const struct io_interface_config *interface,
                     struct claims *claims, struct log *log, struct error *error);

/*
 * If Linux has more than a link-local address there, gives its addresses to `interface`, the only
 * one of the rule, and reserves TCP ports on them. Linux may still be testing some for duplicates.
 */
bool addresses_borrow(const struct netdev *netdev, struct net_interface_config *interface,
                      unsigned workers, struct claims *claims, struct error *error);

/* False if Linux has given up one that we borrowed. Sets *lent to those that are usable. */
bool addresses_check_borrowed(const struct netdev *netdev,
                              const struct net_interface_config *interface, uint8_t *lent,
                              struct error *error);
