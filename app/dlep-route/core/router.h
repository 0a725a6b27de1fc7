/*
 * What the parts share, and the interface behind which each of them stands.
 *
 * A part hears of changes as they are read, and only takes note. Once all that was ready has been
 * read, each in turn commits: it brings the kernel or a daemon in line with the topology.
 */
#pragma once

#include "base/log.h"
#include "core/follower.h"
#include "core/report.h"
#include "kernel/netdevs.h"

struct router {
    const struct route_settings *settings;
    struct log *log;
    struct loop loop;
    struct netlink *netlink;
    struct topology topology;
    struct netdevs netdevs;
    struct follower follower;
    struct inheritance inheritance;
};

struct part {
    bool (*is_enabled)(const struct route_settings *settings);
    /* Returns the `self` of the calls below, or NULL with errno. */
    void *(*open)(struct router *router);
    /* Leaves what it has installed. */
    void (*close)(void *self);
    /* Optional: removes what an earlier run has installed. The part is not open. */
    void (*purge)(struct router *router);

    /* Optional. */
    void (*link_changed)(void *self, struct link *link, unsigned changes);
    void (*modem_changed)(void *self, struct modem *modem, bool is_down);
    void (*interface_changed)(void *self, struct interface *interface, unsigned changes);

    /* Does a bounded amount of work, and says whether more is left. */
    bool (*commit)(void *self);
    void (*show)(void *self, struct report *report);
};

/* Logs a failure that may recur, unless it is the one that `*last` says was logged last. */
#define log_once(router, last, code, ...)            \
    do {                                             \
        if (*(last) != (code))                       \
            log_warning((router)->log, __VA_ARGS__); \
        *(last) = (code);                            \
    } while (0)
