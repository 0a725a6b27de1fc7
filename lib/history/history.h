/*
 * What has happened to modems and links: the latest events of each class, and a record of each
 * modem that outlives its sessions. It belongs to the control thread, and reads no clock.
 *
 *   journal.c   from a worker to here
 *   history.c   the events
 *   records.c   the modems' records, and which modems are lost
 */
#pragma once

#include "base/map.h"
#include "history/journal.h"

#define HISTORY_MAX_JOURNALS 128
/* A lost modem is remembered for this long. */
#define HISTORY_LOST_NS (7 * NS_PER_DAY)
/* Records beyond one for each modem that can be up. Past that, the oldest failure is forgotten. */
#define HISTORY_SPARE_RECORDS 4096

struct history_record {
    struct map_node node;
    struct list age; /* in `lost`, `failed` or `free`; in none while it is up */
    struct history_modem modem;
    bool is_up, is_lost;
    uint64_t since_ns; /* when it came up, went down, or first failed */
    uint32_t downs;
    uint64_t down_at;      /* the place of its last Down among the modems' events, plus one */
    uint64_t failure_hash; /* of the last failure since it was up, so that repeats are no events */
    char *peer_type, *cause; /* of its last session, and why that ended; or NULL */
};

struct history_ring {
    struct history_entry {
        uint64_t number;   /* counts all events, in the order of their times */
        uint64_t cause_at; /* for a link of a lost modem: that one's `down_at` */
        struct history_event event;
    } * entries;
    uint64_t count; /* ever written */
};

struct history {
    struct history_journal *journals[HISTORY_MAX_JOURNALS];
    unsigned journal_count;
    struct history_ring rings[HISTORY_CLASSES];
    uint64_t event_count, latest_ns;
    unsigned followers; /* while there are any, it looks into the journals more often */

    struct hash_key key;
    struct history_record *records; /* they never move, so a listing can keep its place by number */
    uint32_t record_end, record_limit;
    uint32_t lost_count;
    struct map by_modem;
    struct list lost, failed, free; /* the oldest first */
};

/* Where a reader has got to. Zero is before all events. */
struct history_cursor {
    uint64_t at[HISTORY_CLASSES];
};

/* `max_modems` can be up at once. Call history_free also after a failure. */
bool history_init(struct history *history, uint32_t max_modems, struct hash_key key);
void history_free(struct history *history);

/* How much of the rings and the journals events have filled. It grows until each has gone round. */
uint64_t history_bytes(const struct history *history);

/* Takes in a bounded part of what the journals hold. Returns when to do so again. */
uint64_t history_step(struct history *history, uint64_t now_ns);

/* Takes in all that they held when it was called. */
void history_catch_up(struct history *history);

/* An attempt gave no session. Nothing is added if the one before failed in the same way. */
void history_note_failure(struct history *history, const struct history_modem *modem,
                          enum history_kind kind, const char *cause, uint64_t now_ns);

/* The next event in time, or NULL. It lasts until the history next changes. */
const struct history_entry *history_next(const struct history *history,
                                         struct history_cursor *cursor);

/* The same backwards. Start it from history_end. */
const struct history_entry *history_previous(const struct history *history,
                                             struct history_cursor *cursor);
struct history_cursor history_end(const struct history *history);

/* For a link of a lost modem: why that was lost, while this is remembered. Otherwise NULL. */
const char *history_cause_of(const struct history *history, const struct history_entry *entry);

/* Records */

struct history_record *history_find(const struct history *history,
                                    const struct history_modem *modem);

/* Forgets a modem that is not up. Its events stay. Takes NULL. */
void history_forget(struct history *history, struct history_record *record);

/* Between those files */

/* Updates the modem's record. False if the event only repeats a failure. */
bool history_record_event(struct history *history, const struct history_event *event);
void history_expire(struct history *history, uint64_t now_ns);
