/*
 * One worker's links: what modems report goes into the table, and through dampening and hysteresis
 * to the feed. It knows no protocol.
 *
 *   update.c   the path of a report
 *   links.c    modems and destinations coming and going
 *   filters.c  which hysteresis and dampening each modem has
 *   work.c     what is put off: settling, reuse, sweeps and batches
 *   events.c   what the history hears of all that
 *
 * links_stage only queues its reports. Call links_sync before any other function here, except in an
 * event: all reports before that one have been applied.
 */
#pragma once

#include "base/list.h"
#include "base/map.h"
#include "damp/deadlines.h"
#include "damp/history.h"
#include "feed/writer.h"
#include "history/journal.h"
#include "links/counters.h"
#include "links/tuning.h"
#include "table/table.h"

/* Shared by all of a worker's modems that have the same. */
struct links_filters {
    struct damp_bands bands;
    bool holds_back; /* a small change waits for `config.settle_ns` */
    struct link_filters config;
    struct map_node node;
    uint32_t references;
};

/* For a session to embed. */
struct links_modem {
    struct table_handle handle;
    struct links_filters *filters; /* in the cache line that an update reads anyway */
    struct list closing;           /* from links_close until it is removed */
    uint64_t quiet_ns;             /* without an Up, and it has reported all; zero if unknown */
    uint8_t protocol;              /* whose share it uses */
    bool published;
    bool is_closed_by_us; /* for the owner to set: we close it, so its Downs are no flaps */
    bool has_overwritten; /* its session-wide metrics changed a destination's own; the owner resets
                             it */
};

struct links_events {
    /* A staged Update named a destination that is not up. The handler may close the modem. */
    void (*unknown)(struct links_modem *modem, const struct link_key *key);
    /*
     * A staged report is more than new values: the handler acts on its `message`, and may close the
     * modem. True if it took all of it, so that another with that fingerprint will be no news.
     */
    bool (*judge)(struct links_modem *modem, const struct link_report *report);
    /* A closed modem has left the table and the feed, and its memory is the owner's again. */
    void (*removed)(struct links_modem *modem);
    /* A new tuning has given it other filters. May be NULL. */
    void (*retuned)(struct links_modem *modem);
};

/* Hears which addresses the destinations have, on the threads of all links that it observes. */
struct links_observer {
    /* A destination has the sorted set `after` in the place of `before`. */
    void (*addresses_changed)(struct links_observer *observer, enum link_protocol protocol,
                              unsigned interface, const struct link_key *key,
                              const struct link_addresses *before,
                              const struct link_addresses *after);
};

/* The limit on destinations, which all workers share. Ups and Downs touch it; updates do not. */
struct links_quota {
    uint32_t used;
    uint32_t limit;
} CACHE_ALIGNED;

/* What one protocol may use, so that it cannot displace another's state. */
struct links_share {
    struct links_quota *quota; /* NULL if the protocol has no links here */
    struct damp_history history;
    const char *when_full; /* names the setting */
};

/* What a destination's deadline is for. */
enum links_waiting {
    LINKS_WAITING_NONE,
    LINKS_WAITING_SETTLE, /* its metrics differ a little from the feed's */
    LINKS_WAITING_WHOLE,  /* it is suppressed, or the feed had no room for it */
};

#define LINKS_GROUP_SIZE 8
#define LINKS_OUTBOX_SIZE 16

struct links_group {
    struct link_report reports[LINKS_GROUP_SIZE];
    uint32_t count;
    uint32_t parts; /* of any of them */
};

struct links {
    /* Reports on their way to the table, and which group is at which stage. */
    struct links_group groups[3];
    struct links_group *filling, *hashed, *guessed;
    struct link_room room; /* what is left of `filling` */
    /* Slots on their way to the feed. */
    uint32_t outbox[LINKS_OUTBOX_SIZE];
    uint32_t outbox_count;

    uint64_t now_ns;
    struct tuning tuning;
    struct links_counters counters;
    struct links_gauges gauges;
    struct deadlines deadlines;
    struct table table;
    struct links_modem **modems; /* by their slots in the table */
    struct map filters;
    struct list closing;
    uint32_t unreviewed; /* slots below this may still wait by the tuning before */
    struct feed_writer *feed;
    uint64_t commit_ns; /* the open batch's deadline, or NEVER */

    struct links_share shares[LINK_PROTOCOLS];
    const struct links_events *events;
    struct links_observer *observer; /* may be NULL; set it before the first Up */
    bool of_neighbors;
    struct journal_source *sources; /* by the modem's slot */
    struct history_journal journal;
};

/* The pointers but `tuning` must outlive the links. */
struct links_setup {
    enum link_protocol protocol; /* whose share `quota` and `max_flap_history` are */
    uint32_t max_modems, max_destinations, max_flap_history;
    const struct tuning *tuning;
    struct hash_key key; /* the same on all workers */
    struct feed_writer *feed;
    struct links_quota *quota;
    const struct links_events *events;
    bool of_neighbors; /* the feed gets each destination as the DTN neighbour in its attachment */
};

/* Call links_free also after a failure. */
bool links_init(struct links *links, const struct links_setup *setup, uint64_t now_ns);
void links_free(struct links *links);

/* Gives a protocol limits of its own. links_setup's sizes must leave room for them. */
void links_add_share(struct links *links, enum link_protocol protocol, struct links_quota *quota,
                     uint32_t max_flap_history, const char *when_full);

/* Applies to the modems that are open too, and to what is being held back. */
void links_tune(struct links *links, const struct tuning *tuning);

static inline void links_set_time(struct links *links, uint64_t now_ns)
{
    links->now_ns = now_ns;
}

/* Modems. The feed hears of one at its first links_publish_modem. */

bool links_open(struct links *links, struct links_modem *modem,
                const struct table_identity *identity, const char *peer_type,
                const struct link_metrics *defaults, struct table_fields fields);

/* Publishes it as it is in the table. False when the feed has no room. */
bool links_publish_modem(struct links *links, struct links_modem *modem, const char *interface);

/* Session-wide metrics. True if they differ from those before. links_sweep must follow. */
bool links_set_defaults(struct links_modem *modem, const struct link_metrics *metrics);

/* Brings some of its destinations up to date with those. False once `handle.stale` is zero. */
bool links_sweep(struct links *links, struct links_modem *modem);

/* Stores the modem's own numbers, and says whether they are worth publishing it. */
struct damp_verdict links_report_modem(struct links_modem *modem,
                                       const struct link_numbers *numbers);

/* Takes its destinations down, slice by slice, and then calls `removed`. It needs no sync. */
void links_close(struct links *links, struct links_modem *modem, const char *cause);

static inline struct history_modem links_history_modem(const struct table_identity *identity)
{
    return (struct history_modem){identity->radio_id, identity->endpoint, identity->protocol,
                                  identity->interface};
}

/* Destinations */

/* Queues the `count` reports that have been written to `room`, and moves that on. */
void links_stage(struct links *links, struct links_modem *modem, size_t count);
void links_sync(struct links *links);

/* Its slot, or TABLE_NO_SLOT. */
static inline uint32_t links_find(const struct links *links, const struct links_modem *modem,
                                  const struct link_key *key)
{
    return table_find(&links->table, &modem->handle, key);
}

/* Adds a destination that is not up. Returns NULL, or the limit that stood in the way. */
const char *links_up(struct links *links, struct links_modem *modem,
                     const struct table_entry *entry);

/* Tells the history of one that its protocol turned away. `reason` is a constant. */
void links_note_refusal(struct links *links, struct links_modem *modem,
                        const struct table_entry *entry, const char *reason);

/*
 * An update of any metrics and numbers (or NULL), which has taken effect when this returns. With a
 * hop count of zero the destination leaves the feed, as by a Down without a penalty, until it has
 * another.
 */
void links_report(struct links *links, struct links_modem *modem, uint32_t slot,
                  const struct link_metrics *metrics, const struct link_numbers *numbers);

/* Replaces a destination's addresses; the second publishes it too. False when memory is out. */
bool links_set_addresses(struct links *links, uint32_t slot,
                         const struct link_addresses *addresses);
bool links_readdress(struct links *links, uint32_t slot, const struct link_addresses *addresses);

/*
 * Replaces one of its attachments if that differs, and publishes it: at once if `urgent`, and
 * otherwise like a small change of a metric. False when memory is out.
 */
bool links_attachment(struct links *links, uint32_t slot, enum link_attachment kind,
                      struct span bytes, bool urgent);

static inline struct span links_attachment_of(const struct links *links, uint32_t slot,
                                              enum link_attachment kind)
{
    return table_attachment_span(table_attachments(&links->table, slot)->attachments[kind]);
}

/* Starts to load what links_down needs beyond the table's own rows. */
void links_prefetch_down(const struct links *links, const struct links_modem *modem, uint32_t slot);

/* `flap` says whether it earns a penalty. `reason` is a constant, for the history. */
void links_down(struct links *links, struct links_modem *modem, uint32_t slot, bool flap,
                const char *reason);

/* Clears the penalty of one destination, or with a NULL `key` of all of the modem's. */
void links_clear_penalty(struct links *links, struct links_modem *modem,
                         const struct link_key *key);

/* Forgets the penalties of destinations that are down. */
void links_forget_flaps(struct links *links);

/* The loop */

/* Does one slice of what was put off, Downs before all else. True if there was any. */
bool links_work(struct links *links);

static inline bool links_downs_wait(const struct links *links)
{
    return !list_empty(&links->closing);
}

/* Has the open batch committed at the next chance, without waiting for it to fill. */
static inline void links_commit_soon(struct links *links)
{
    links->commit_ns = 0;
}

/* Commits the open batch if the worker has run `dry`, or its time is up. */
void links_commit(struct links *links, bool dry);

/* When links_work next has something to do. */
uint64_t links_next_ns(const struct links *links);

/* Between those files */

/* For a modem in the table. False without memory. */
bool links_take_filters(struct links *links, struct links_modem *modem);
void links_drop_filters(struct links *links, struct links_modem *modem);
void links_free_filters(struct links *links);

static inline const struct links_filters *links_filters_of(const struct links *links, uint32_t slot)
{
    return links->modems[links->table.destinations[slot].modem - 1]->filters;
}

/* For a difference that appears now. */
static inline uint32_t links_settle_tick(const struct links *links,
                                         const struct links_filters *filters)
{
    return deadlines_tick_after(links->now_ns + filters->config.settle_ns);
}

/* Publishes what was reported, unless it is withheld. links_flush finishes the job. */
void links_publish_values(struct links *links, uint32_t slot);
void links_flush(struct links *links);

/* On all that differs between what the destination reported and what the feed has. */
struct damp_verdict links_verdict(const struct links *links, uint32_t slot);

/* For a destination of an earlier generation. */
void links_catch_up(struct links *links, struct links_modem *modem, uint32_t slot);

/* Does that if they have left their bands, and otherwise lets any difference settle. */
void links_judge(struct links *links, uint32_t slot);

/* Publishes all of the destination if dampening and memory allow, or else plans to. */
void links_publish_whole(struct links *links, uint32_t slot);

static inline void links_wait(struct links *links, uint32_t slot, enum links_waiting waiting,
                              uint32_t tick)
{
    links->table.destinations[slot].waiting = waiting;
    links->table.destinations[slot].due_tick = tick;
    deadlines_set(&links->deadlines, slot, tick);
}

static inline bool links_is_unreachable(const struct links *links, uint32_t slot)
{
    return links->table.destinations[slot].reported.present & LINK_BIT(LINK_HOP_COUNT) &&
           table_extras(&links->table, slot)->reported.hop_count == 0;
}

/* Real modems report such values, so they are accepted and counted. */
static inline bool links_implausible(const struct link_core *metrics)
{
    return metrics->cdrr > metrics->mdrr || metrics->cdrt > metrics->mdrt ||
           (metrics->present & LINK_BIT(LINK_MTU) && metrics->mtu == 0);
}
