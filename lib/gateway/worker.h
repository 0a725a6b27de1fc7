/*
 * A worker: one event loop, with its share of the ports and its lane of the feed. The modules give
 * it tasks. It is given its clock and starts no thread, so a test can turn it by hand on virtual
 * time.
 */
#pragma once

#include "feed/writer.h"
#include "gateway/counters.h"
#include "gateway/mail.h"
#include "io/io.h"
#include "model/attribute.h"

/* How long a stop may take. */
#define WORKER_STOP_NS (2 * NS_PER_S)

/* The histogram's bounds are 4 µs times the powers of 4, and its last bucket has none. */
#define WORKER_TURN_BUCKETS 10

struct links;
struct task;

/* The first four are the steps of a turn, in their order. Any may be NULL. */
struct task_ops {
    void (*begin_turn)(struct task *task, uint64_t now_ns);
    /* The ports' events are through. `dry` says that there were none. True if it found more. */
    bool (*end_input)(struct task *task, bool dry);
    /* After the mail and the timers: a slice of what was put off. True unless it is all done. */
    bool (*work)(struct task *task, bool dry);
    /* When `work` next has something to do, or NEVER. */
    uint64_t (*next_ns)(struct task *task);

    /* On worker 0 only: a port went up or down, or has a new address. */
    void (*port_changed)(struct task *task, unsigned port, bool up);
    /* See worker_stalled. */
    void (*stalled)(struct task *task, uint64_t stalled_ns);
    /* It takes its leave of its peers, and `has_stopped` says when that is done. */
    void (*stop)(struct task *task);
    bool (*has_stopped)(const struct task *task);
    /* The ports are about to close: it gives up whatever remains, and posts its last mail. */
    void (*abandon)(struct task *task);
};

/* A module's part of one worker's loop, for the module to embed. */
struct task {
    const struct task_ops *ops;
    struct task *next;
};

/* Which ports are up, on the way from worker 0 to the control thread. All of it is atomic. */
struct port_news {
    struct mail mail;
    bool is_posted;
    bool is_up[IO_MAX_INTERFACES];
};

/* All of it must outlive the worker. */
struct worker_setup {
    unsigned number;
    bool spin;
    uint64_t (*clock)(void); /* to time work within a turn; with NULL that takes no time */
    struct io_system *io;
    const struct io_interface_config *ports;
    struct feed_writer *lane;
    struct log *log;
    struct mailbox *control; /* the control thread's */
    struct port_news *port_news;
    mail_handler *take_port_news;
};

/* Other threads may post to `inbox`, and read the counters. */
struct worker {
    struct mailbox inbox;
    struct worker_counters counters;
    uint64_t turns;                             /* of its thread's loop; a counter */
    uint64_t turn_lengths[WORKER_TURN_BUCKETS]; /* counters of those that had work */

    uint64_t now_ns;
    uint64_t stop_ns;       /* when to stop waiting for its tasks; NEVER until told to stop */
    uint64_t downs_left_ns; /* when it last left Downs unfinished, or zero */
    struct task *tasks;
    struct io *io;
    struct worker_setup setup;
    struct mail stop_mail;
    /* Scratch for any task, until it returns. */
    struct link_address addresses[FEED_MAX_ADDRESSES];
    uint8_t attributes[ATTRIBUTE_LIST_MAX];
    struct timers timers;
};

struct worker *worker_open(const struct worker_setup *setup, uint64_t now_ns, struct error *error);

/* While it is not turning. Tasks run in the order in which they were added. */
void worker_add_task(struct worker *worker, struct task *task, const struct task_ops *ops);

/* One turn of the loop, on a registered, online RCU thread. False when it found nothing to do. */
bool worker_step(struct worker *worker, uint64_t now_ns);

static inline uint64_t worker_turn_bound_ns(unsigned bucket)
{
    return 4 * NS_PER_US << 2 * bucket;
}

/* Counts a turn that had work. */
static inline void worker_count_turn(struct worker *worker, uint64_t length_ns)
{
    unsigned bucket = 0;

    while (bucket + 1 < WORKER_TURN_BUCKETS && length_ns > worker_turn_bound_ns(bucket))
        bucket++;
    counter_inc(&worker->turn_lengths[bucket]);
    counter_add(&worker->counters.worker_busy_ns, length_ns);
}

static inline uint64_t worker_clock_ns(const struct worker *worker)
{
    return worker->setup.clock ? worker->setup.clock() : worker->now_ns;
}

/*
 * For a task's `work`: what the links have put off, for a time in proportion to the rest of the
 * turn. True if there was any.
 */
bool worker_serve_links(struct worker *worker, struct links *links);

/* After such a turn: when the next one is due, if no input or mail comes first. */
uint64_t worker_next_ns(struct worker *worker);

/*
 * The last turn began that long ago, because the process was stopped or starved. What the modems
 * sent meanwhile takes many turns to read, so their time-outs are put off by as much.
 */
void worker_stalled(struct worker *worker, uint64_t stalled_ns);

/* From any thread, once. Turn it until worker_has_stopped. */
void worker_stop(struct worker *worker);
bool worker_has_stopped(const struct worker *worker);

static inline bool worker_is_stopping(const struct worker *worker)
{
    return worker->stop_ns != NEVER;
}

/* Handles its last mail, and closes its ports. Free it when its tasks have cancelled their timers.
 */
void worker_close(struct worker *worker);

static inline const char *worker_port_name(const struct worker *worker, unsigned port)
{
    return worker->setup.ports[port].name;
}
