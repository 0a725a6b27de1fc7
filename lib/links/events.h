/* What the links tell their journal. The checks that every Up and Down passes are inline. */
#pragma once

#include "links/links.h"

/* A link with a penalty that goes down again within this time counts as flapping. */
#define LINKS_FLAPPING_NS NS_PER_MINUTE
/* The Downs of a lost modem with more links than this are listed only one by one. */
#define LINKS_UNFOLDED_DOWNS 16

void links_note_modem_up(struct links *links, struct links_modem *modem, const char *peer_type);
void links_note_modem_down(struct links *links, struct links_modem *modem, const char *cause);

static inline struct journal_source *links_source_at(const struct links *links, uint32_t slot)
{
    return &links->sources[links->table.destinations[slot].modem - 1];
}

/* Writes the record. False when the journal is full. */
bool links_record(struct links *links, uint32_t slot, enum history_kind kind,
                  enum history_class class, bool is_folded, const char *reason);

static inline void links_note(struct links *links, uint32_t slot, enum history_kind kind,
                              enum journal_allowance allowance, const char *reason)
{
    struct journal_source *source = links_source_at(links, slot);
    const enum history_class class =
        allowance == JOURNAL_REPEATS ? HISTORY_OF_STORMS : HISTORY_OF_LINKS;

    if (journal_admits(&links->journal, source, allowance, links->now_ns) &&
        links_record(links, slot, kind, class, false, reason))
        return;
    journal_count(&links->journal, source, kind, links->now_ns);
    if (allowance == JOURNAL_DOWNS)
        links_record(links, slot, kind, HISTORY_OF_STORMS, true, reason);
}

static inline void links_note_up(struct links *links, uint32_t slot, const struct damp_flap *flap)
{
    __atomic_store_n(&links->journal.up_s[slot], links->now_ns / NS_PER_S, __ATOMIC_RELAXED);
    if (flap->suppressed)
        links_note(links, slot, HISTORY_SUPPRESSED, JOURNAL_REPEATS,
                   "it is up again, but has flapped too often");
    else
        links_note(links, slot, HISTORY_UP, flap->penalty > 0 ? JOURNAL_REPEATS : JOURNAL_UPS,
                   NULL);
}

static inline void links_note_down(struct links *links, uint32_t slot, const char *reason)
{
    const struct journal_source *source = links_source_at(links, slot);

    if (source->is_lost) {
        links_record(links, slot, HISTORY_DOWN, HISTORY_OF_SESSIONS, source->folds_downs, reason);
        return;
    }

    const bool flaps = table_penalty(&links->table, slot)->penalty > 0 &&
                       links->now_ns < journal_up_ns(&links->journal, slot) + LINKS_FLAPPING_NS;

    links_note(links, slot, HISTORY_DOWN, flaps ? JOURNAL_REPEATS : JOURNAL_DOWNS, reason);
}

/* For a change in what the feed has of a link that stays up. */
static inline void links_note_change(struct links *links, uint32_t slot, enum history_kind kind,
                                     const char *reason)
{
    links_note(links, slot, kind, JOURNAL_REPEATS, reason);
}
