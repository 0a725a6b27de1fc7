/*
 * Events on their way from one worker to the control thread: a ring with one writer and one
 * reader. Neither waits for the other or wakes it, and no cache line is written by both.
 *
 * The worker decides here which events are worth a record. The rest are only counted, and the
 * counts follow as one summary for each modem.
 */
#pragma once

#include "base/list.h"
#include "base/pace.h"
#include "history/event.h"

/* Of each modem. Ups, first Downs and repeats have an allowance each. */
#define JOURNAL_BURST_UPS 4
#define JOURNAL_BURST_DOWNS 64
#define JOURNAL_BURST_REPEATS 32
#define JOURNAL_REFILL_NS (10 * NS_PER_S)
/* For all modems together, once their own is used up. */
#define JOURNAL_SPARE_BURST 256
#define JOURNAL_SPARE_PER_S 20
#define JOURNAL_BURST_LOSSES 8
/* Link events that may wait for the reader. The rest of the ring is kept for the modems' own. */
#define JOURNAL_LINK_EVENTS 16384

enum journal_allowance {
    JOURNAL_UPS,
    JOURNAL_DOWNS,
    JOURNAL_REPEATS,
    JOURNAL_ALLOWANCES,
};

/* One modem's part. */
struct journal_source {
    struct history_modem modem;
    struct pace paces[JOURNAL_ALLOWANCES];
    struct history_counts unrecorded;
    struct list node; /* in `summaries` while it has any of those */
    bool is_lost;
    bool folds_downs; /* and its Down is listed in the place of its links' */
};

struct history_journal {
    /* Fixed. */
    struct history_event *ring;
    uint32_t mask;
    uint32_t *up_s; /* when each slot's destination came up; the worker stores, others may load */

    /* The worker's. */
    uint32_t head CACHE_ALIGNED;
    uint32_t seen_tail;
    struct pace spare;
    struct pace losses; /* of modems whose links' Downs are listed too */
    struct list summaries;
    uint32_t summary_count;
    uint64_t summaries_ns; /* when they are due, or NEVER */

    /* The reader's. */
    uint32_t tail CACHE_ALIGNED;
};

/* Call journal_free also after a failure. */
bool journal_init(struct history_journal *journal, uint32_t max_modems, uint32_t max_destinations);
void journal_free(struct history_journal *journal);

/* For the worker */

void journal_source_init(struct journal_source *source, const struct history_modem *modem);

static inline bool journal_admits(struct history_journal *journal, struct journal_source *source,
                                  enum journal_allowance allowance, uint64_t now_ns)
{
    return pace_take(&source->paces[allowance], now_ns) || pace_take(&journal->spare, now_ns);
}

/* The next record, with what these give and otherwise zero, for journal_commit; NULL if full. */
struct history_event *journal_begin(struct history_journal *journal,
                                    const struct journal_source *source, enum history_kind kind,
                                    enum history_class class, uint64_t now_ns);

static inline void journal_commit(struct history_journal *journal)
{
    __atomic_store_n(&journal->head, journal->head + 1, __ATOMIC_RELEASE);
}

void journal_plan_summary(struct history_journal *journal, struct journal_source *source,
                          uint64_t now_ns);

/* Counts an event into the modem's next summary. */
static inline void journal_count(struct history_journal *journal, struct journal_source *source,
                                 enum history_kind kind, uint64_t now_ns)
{
    source->unrecorded.ups += kind == HISTORY_UP;
    source->unrecorded.downs += kind == HISTORY_DOWN;
    source->unrecorded.others += kind != HISTORY_UP && kind != HISTORY_DOWN;
    if (unlikely(list_empty(&source->node)))
        journal_plan_summary(journal, source, now_ns);
}

/* Writes one modem's summary, if it has one. It must, before the source is freed. */
void journal_summarize(struct history_journal *journal, struct journal_source *source,
                       uint64_t now_ns);

/* Writes all of them. Call it at `summaries_ns`. */
void journal_summarize_all(struct history_journal *journal, uint64_t now_ns);

/* For the reader */

/* The oldest record, or NULL. Whoever pops it has taken over its `text`. */
static inline const struct history_event *journal_peek(const struct history_journal *journal)
{
    return __atomic_load_n(&journal->head, __ATOMIC_ACQUIRE) == journal->tail
               ? NULL
               : &journal->ring[journal->tail & journal->mask];
}

static inline void journal_pop(struct history_journal *journal)
{
    __atomic_store_n(&journal->tail, journal->tail + 1, __ATOMIC_RELEASE);
}

static inline uint64_t journal_up_ns(const struct history_journal *journal, uint32_t slot)
{
    return __atomic_load_n(&journal->up_s[slot], __ATOMIC_RELAXED) * NS_PER_S;
}
