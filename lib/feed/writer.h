/*
 * The gateway's side of the feed. layout.h describes its bytes; dlepfeed.h is the reader.
 *
 * Each worker has a writer of its own, and shares no written memory with another. The caller
 * names a modem or a destination by a slot below the configured limit, which it hands out densely
 * and may reuse straight after the Down. It reports a modem before its destinations, and their
 * Downs before the modem's.
 */
#pragma once

#include <sys/types.h>

#include "base/error.h"
#include "model/link.h"

#define FEED_NO_GROUP ((gid_t)-1)
#define FEED_TEXT_MAX 256 /* of a peer type, with its terminator */
#define FEED_MAX_EXTENSIONS 32
#define FEED_MAX_ADDRESSES 1024              /* of one modem or destination */
#define FEED_MAX_ATTACHMENT_BYTES (40 * KIB) /* of one modem or destination, all kinds together */

struct feed_config {
    const char *name;
    gid_t group; /* that may read, or FEED_NO_GROUP for the process's own */
    unsigned workers;
    uint32_t max_modems; /* slots for each worker */
    uint32_t max_destinations;
    uint64_t ring_bytes;    /* for each worker; rounded up to a power of two, 1 MiB at least */
    uint32_t max_neighbors; /* slots for each worker; may be zero */
    uint64_t started_ns, hold_ns; /* graceful readers keep the last gateway's links for so long */
};

/* All strings are sanitized and terminated. Nothing here is kept after a call returns. */
struct feed_modem {
    uint64_t id; /* never zero, and never used twice by one gateway process */
    struct ip_endpoint endpoint;
    enum link_protocol protocol;
    const char *interface;
    const char *peer_type;
    bool secured_medium;
    bool tls;
    const uint16_t *extensions;
    uint32_t extension_count;
    struct link_metrics metrics; /* the session-wide ones */
    const struct link_address *addresses;
    uint32_t address_count;
    struct span attachments[LINK_ATTACHMENTS];
};

struct feed_destination {
    uint32_t modem_slot;
    struct link_key key;
    struct link_metrics metrics;
    const struct link_address *addresses;
    uint32_t address_count;
    struct span attachments[LINK_ATTACHMENTS];
    bool on_request; /* only for readers with DLEPFEED_LINK_IDS; the same for its whole life */
};

struct feed;
struct feed_writer;

/*
 * Creates the feed, in the place of a dead gateway's if there is one. It fails while another
 * gateway of that name lives, so whoever holds the feed owns the name.
 */
struct feed *feed_create(const struct feed_config *config, struct error *error);

/* For root, before it becomes `user`, who can then remove the feed. Its readers still trust it. */
bool feed_give(struct feed *feed, uid_t user, struct error *error);

/*
 * For an orderly stop, from any thread, before the first session is ended: from now on Ups and
 * Downs seem to succeed and are not published. So readers keep what a crash would have left them.
 */
void feed_freeze(struct feed *feed);

/* Commits what is open, tells the readers that the gateway has stopped, and removes the feed. */
void feed_destroy(struct feed *feed);

struct feed_writer *feed_writer(struct feed *feed, unsigned worker);

/*
 * The first put of a slot is an Up, and a later one an update. A put fails when it needs more
 * shared memory and there is none. A record that is up has then still taken what needs none: the
 * new values of its metrics and attributes, and each other part that has kept its size.
 */
bool feed_put_modem(struct feed_writer *writer, uint32_t slot, const struct feed_modem *modem);
bool feed_put_destination(struct feed_writer *writer, uint32_t slot,
                          const struct feed_destination *destination);

/*
 * Unless this is called again first, the modem has reported all of its links by then. Graceful
 * readers then give up those that it had under the last gateway and has not confirmed.
 */
void feed_expect_links(struct feed_writer *writer, uint32_t modem_slot, uint64_t until_ns);

/* The hot path: new core metrics for a destination that is up. */
void feed_put_metrics(struct feed_writer *writer, uint32_t slot, const struct link_core *metrics);

/*
 * The same with new values for the extra metrics that its record has, and for the first `count` of
 * its attributes, which are numbers.
 */
void feed_put_values(struct feed_writer *writer, uint32_t slot, const struct link_metrics *metrics,
                     const uint64_t *numbers, size_t count);

/* Starts to load a destination's slot. Harmless for any number. */
void feed_prefetch_slot(const struct feed_writer *writer, uint32_t slot);

/* Loads these slots, and starts to load the items that lie outside them. */
void feed_prefetch(const struct feed_writer *writer, const uint32_t *slots, size_t count);

void feed_drop_destination(struct feed_writer *writer, uint32_t slot);
void feed_drop_modem(struct feed_writer *writer, uint32_t slot);

/* DTN neighbours have slots of their own. `neighbor` is packed, as model/neighbor.h has it. */
bool feed_put_neighbor(struct feed_writer *writer, uint32_t slot, struct span neighbor);
void feed_drop_neighbor(struct feed_writer *writer, uint32_t slot);

/* Whether there are changes to commit. */
bool feed_pending(const struct feed_writer *writer);

/*
 * Hands the changes since the last commit to the readers as one batch, and wakes them. Changes
 * to one record have become one; a Down is never merged away. Returns how many there were.
 * A batch that grows too large for the ring is committed by the put that fills it.
 */
uint32_t feed_commit(struct feed_writer *writer, uint64_t now_ns);
