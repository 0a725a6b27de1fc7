/*
 * The router's role: the Network Information Base (section 9), which radios fill, and the Local
 * Router Information Base (section 8), which it sends them.
 *
 * One packet, one tick or one change of status can concern every entry that there is. So all of it
 * is done in small steps, the host's timers too, and the owner decides how many to take at a time.
 *
 * The draft's sets do not depend on each other, so a radio interface is known for as long as any
 * tuple names it: its neighbours may come before its first Interface Update, and outlast its last.
 * A neighbour that is down is not kept, but its radio lasts for as long as that order is valid.
 */
#pragma once

#include "stateless/advertiser.h"
#include "stateless/decode.h"

/* An entry counts once more against the limits for each of these in its values. */
#define STATELESS_BYTES_PER_ENTRY 256

struct stateless_router;

/* Radio interfaces, and entries of all three orders. */
struct stateless_amounts {
    uint32_t radios, entries;
};

struct stateless_limits {
    struct stateless_amounts in_all, per_sender;
    uint64_t validity_ns; /* a longer one is cut to this */
};

/* Where a packet came from. The same Radio Interface ID on another interface is another radio. */
struct stateless_origin {
    unsigned interface;
    struct ip_endpoint sender;
};

/* A packet. Its bytes are borrowed for as long as the router is `reading`. */
struct stateless_arrival {
    struct stateless_origin origin;
    struct span packet;
    uint64_t after_ns; /* timers that are due later wait for it, as it may have come in time */
};

/* What is being done to a radio's tuples, one in each step. */
enum stateless_task {
    STATELESS_SWITCH, /* its neighbours follow its interface's new status */
    STATELESS_LAPSE,  /* they go, with an interface that expired while it was down */
    STATELESS_FORGET, /* all go */
};

/* A radio interface that the router has heard of. */
struct stateless_heard {
    struct stateless_router *router;
    uint64_t id;
    struct stateless_origin origin; /* of the first order about it */
    struct stateless_set interface; /* one tuple at most */
    struct stateless_set neighbors;
    struct stateless_set destinations;
    struct timer absent; /* set until the last order expires whose neighbour is not kept */
    uint64_t absent_address, absent_peer; /* of that neighbour */
    void *owner;

    struct map_node node;
    struct stateless_account *payer;
    struct list busy; /* among the router's `tasks` */
    enum stateless_task task;
    struct list *unswitched; /* the first such neighbour */
};

/* A handler must not call the router. */
struct stateless_events {
    /* False refuses it. */
    bool (*radio_found)(struct stateless_heard *radio);
    /* Its interface tuple or its local destinations have been set, or have expired. */
    void (*radio_reported)(struct stateless_heard *radio);
    /* So are any neighbours that it still had, which get no event of their own. */
    void (*radio_lost)(struct stateless_heard *radio);
    /*
     * Each report of a neighbour that can be used, and its end. It cannot be used while its radio's
     * interface is known to be down.
     */
    void (*neighbor_reported)(struct stateless_heard *radio, const struct stateless_entry *entry);
    void (*neighbor_lost)(struct stateless_heard *radio, const struct stateless_entry *entry);
    stateless_send_fn *send; /* its context is the router */
};

struct stateless_router {
    /* The owner sets these before stateless_router_init, and may change the last two at any time.
     */
    struct stateless_host host;
    const struct stateless_events *events;
    struct stateless_limits limits;
    struct stateless_timing timing;

    struct stateless_advertiser setup_radios, setup_destinations; /* for the owner to fill */
    struct map radios, accounts;
    struct stateless_amounts used;
    struct list tasks; /* nothing else happens until they are done */
    uint64_t now_ns, step_weight;
    bool reading;
    struct stateless_arrival arrival; /* the last */
    uint64_t arrival_weight;          /* all the work that it has made */
    struct stateless_decoder decoder;
};

void stateless_router_init(struct stateless_router *router);

/* Without events. */
void stateless_router_free(struct stateless_router *router);

/* Hands a router that is not `reading` its next packet. */
void stateless_router_receive(struct stateless_router *router,
                              const struct stateless_arrival *arrival);

/* Returns the work that it did, in decode.h's weight, or zero if there is none to do now. */
uint64_t stateless_router_step(struct stateless_router *router, uint64_t now_ns);

/* The next steps end all that was heard on an interface, with events. */
void stateless_router_forget(struct stateless_router *router, unsigned interface);

static inline bool stateless_heard_is_down(const struct stateless_heard *radio)
{
    const struct stateless_tuple *tuple = stateless_set_first(&radio->interface);

    return tuple && !tuple->entry.up;
}
