/*
 * A worker: one event loop that takes its sessions' bytes all the way to the feed.
 * It reads no clock and starts no thread, so a test can turn it by hand on virtual time.
 */
#pragma once

#include "dlep/session/session.h"
#include "gateway/mail.h"
#include "links/links.h"
#include "modules/dlep/retired_ids.h"

/* How long modems get to answer Shutting Down. */
#define WORKER_STOP_NS (2 * NS_PER_S)

struct discovery;
struct neighbors;
struct radios;

/* All of it must outlive the worker. Of `settings` it keeps only what is fixed. */
struct worker_setup {
    unsigned number;
    const struct settings *settings;
    struct io_system *io;
    struct feed_writer *feed;
    struct feed_writer *radios_feed; /* stateless DLEP's lane, for the worker that runs it */
    struct office *office;
    struct links_quota *quota;
    struct links_quota *draft14_quota;
    const struct dlep_dialect *dialect; /* NULL unless draft 14 is enabled */
    struct address_counts *reach;       /* NULL without ipnd.enabled */
    struct hash_key key;
    struct log *log;
};

/* Other threads may post to `inbox`, read the counters, and read the table through table/read.h. */
struct worker {
    struct mailbox inbox;
    struct links links;
    struct worker_counters counters;
    uint64_t turns; /* of its thread's loop; a counter */
    struct dlep_counters dlep_counters;
    struct dlep_config dlep;

    unsigned number;
    bool spin;
    uint64_t stop_ns; /* when to stop waiting for modems; NEVER until told to stop */
    struct list sessions;
    struct list changed; /* sessions whose state changed during this turn */
    struct io *io;
    struct tls_loop *tls;
    struct discovery *discovery; /* worker 0 only */
    struct radios *radios;       /* likewise, and only with stateless.enabled */
    struct neighbors *neighbors; /* likewise, and only with ipnd.enabled */
    struct office *office;
    struct log *log;
    const struct io_interface_config *ports;
    const struct draft14_settings *draft14;
    struct retired_ids retired_ids;
    struct link_address scratch[FEED_MAX_ADDRESSES];
    uint8_t attributes[ATTRIBUTE_LIST_MAX]; /* scratch too */
    struct timers timers;
};

struct worker *worker_open(const struct worker_setup *setup, uint64_t now_ns, struct error *error);

/* Drops the sessions that remain, and posts the last mail of their calls and requests. */
void worker_close(struct worker *worker);

/* One turn of the loop, on a registered, online RCU thread. False when it found nothing to do. */
bool worker_step(struct worker *worker, uint64_t now_ns);

/* After such a turn: when the next one is due, if no input or mail comes first. */
uint64_t worker_next_ns(struct worker *worker);

/* After MAIL_STOP: every modem has been told, or its time is up. */
bool worker_has_stopped(const struct worker *worker);

static inline uint64_t worker_now_ns(const struct worker *worker)
{
    return worker->links.now_ns;
}

/*
 * The last turn began that long ago, because the process was stopped or starved. What the modems
 * sent meanwhile takes many turns to read, so their time-outs are put off by as much.
 */
void worker_stalled(struct worker *worker, uint64_t stalled_ns);
