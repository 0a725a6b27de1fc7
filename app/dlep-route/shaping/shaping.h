/*
 * The part that shapes each neighbour's traffic, and enforces pause and credit.
 *
 * Linux's HTB shapes it, unless the neighbour's modem uses flow control. A queue in the kernel
 * cannot be stopped at an exact frame, so that neighbour's frames pass the gate instead: they wait
 * in this process, which reads the feed to its end before it sends each of them.
 */
#pragma once

#include "kernel/ruleset.h"
#include "shaping/backlog.h"
#include "shaping/credit.h"
#include "shaping/htb.h"
#include "shaping/tap.h"

extern const struct part shaping_part;

/* A radio interface with shapers. */
struct port {
    struct list node, shapers;
    struct shaping *shaping;
    struct interface *interface;
    bool is_outdated;               /* its root must be made anew */
    int index;                      /* of the interface when that was last done */
    struct netlink_failure failure; /* why HTB cannot be used */
    struct tap tap;
    int htb_logged, tap_logged;
};

enum shaper_mode {
    SHAPER_NONE,
    SHAPER_HTB,
    SHAPER_GATE,
};

/* One neighbour's. It outlives a Down for a while, so that a flap rewrites no rules. */
struct shaper {
    struct list node, work_node;
    struct port *port;
    struct neighbor *neighbor;
    unsigned slot;
    enum shaper_mode mode;
    struct htb_shape shape;
    struct timer linger;

    /* At the gate. */
    struct ip_addr modem; /* whose own session must not wait there */
    struct backlog backlog;
    struct list gate_node;
    struct timer pace;
};

struct shaping {
    struct router *router;
    struct ruleset ruleset;
    struct credits credits;
    struct watch watch;
    struct list ports, work;
    struct shaper **slots;
    bool is_short, may_have_room; /* a neighbour has been left out; one has gone down */
    bool needs_sweep;
    int limit_logged;

    /* The shapers with frames at the gate: those that may send, and those that the modem holds. */
    struct list ready, held;
    size_t backlog_bytes;
};

/* gate.c */

void gate_init(struct shaper *shaper);
bool gate_open(struct port *port);
void gate_empty(struct shaper *shaper);

/* Something may have changed for the shaper, or for all of the modem's. */
void gate_wake(struct shaper *shaper);
void gate_wake_modem(struct shaping *shaping, const struct modem *modem);

/* Sends a bounded number of frames, and says whether more are ready. */
bool gate_run(struct shaping *shaping);

/* rules.c and show.c */

void shaping_print_rules(struct ruleset *ruleset, FILE *out);
void shaping_show(void *self, struct report *report);
