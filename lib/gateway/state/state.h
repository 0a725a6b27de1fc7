/*
 * What a gateway remembers across a restart: whatever its modules save, and the flap penalties.
 * It belongs to the control thread, and leaves the disk to a store.
 *
 *   state.c       when to save, and the gateway's own section
 *   penalties.c   the workers' flap histories
 *   format.c      the file's bytes
 */
#pragma once

#include "base/hash.h"
#include "base/timer.h"
#include "gateway/mail.h"
#include "gateway/module.h"
#include "gateway/state/format.h"
#include "io/io.h"

#define STATE_MAX_HISTORIES (IO_MAX_WORKERS + MODULES_MAX)
#define STATE_MAX_PENALTIES (1u << 20)

struct links;
struct worker;

/* For gateway_setup; a test can keep the file in memory. */
struct state_store {
    bool (*read)(struct state_store *store, const char *path, struct queue *file,
                 struct error *error);
    /* Takes the queue's bytes, and does not wait. A later file overtakes one that is not written.
     */
    void (*write)(struct state_store *store, const char *path, struct queue *file);
    uint64_t (*wall_ns)(void);
    uint64_t writes, failures; /* counters */
};

/* What a module gets back. */
struct saved_state {
    struct span section;
    int ports[IO_MAX_INTERFACES]; /* the place that each port of that time has now, or -1 */
};

/* The penalties of one struct links. Its worker has `records` while `is_away`. */
struct saved_history {
    struct mail mail;
    struct gateway *gateway;
    struct worker *worker;
    struct links *links;
    bool is_away;
    uint64_t changes; /* of the links, when `records` were begun */
    uint32_t protocol, cursor, lone_count;
    struct queue records;
};

struct state {
    char *path; /* NULL if there is no state file */
    struct timer timer;
    uint64_t earliest_ns; /* for the next write */
    bool has_changed, penalties_were_cleared;
    bool is_collecting;   /* the workers have been asked for the next file */
    bool has_run;         /* the start has not failed, so the file may be replaced */
    struct queue file;    /* as read, until it is restored; or as begun at the stop */
    struct span sections; /* of the one that was read */
    unsigned history_count;
    struct saved_history histories[STATE_MAX_HISTORIES];
};

/* Before the modules open: reads the file, and takes the gateway's key from it. */
bool state_load(struct gateway *gateway, struct error *error);

/* For a module that is opening: has the penalties of these links kept. */
void state_keep_penalties(struct gateway *gateway, struct worker *worker, struct links *links);

/* After the modules have opened. */
void state_restore(struct gateway *gateway);

/* As the gateway begins to stop, while its modules still know their modems. */
void state_stop(struct gateway *gateway);

/* Once the workers are closed and their mail is in: writes the last file. */
void state_close(struct gateway *gateway);

/* penalties.c */

/* Has the worker collect the records afresh, if any can have changed. True if it does. */
bool penalties_collect(struct saved_history *history, bool in_any_case);

/* The same at once, for a worker that is not turning. */
void penalties_collect_now(struct saved_history *history);

/* The gateway that saved them. */
struct penalties_origin {
    unsigned workers;
    uint64_t now_ns; /* by its own clock */
    uint64_t age_ns; /* how long ago that was */
};

/* Returns how many it took. */
uint32_t penalties_restore(struct gateway *gateway, struct span records,
                           const struct penalties_origin *origin);
