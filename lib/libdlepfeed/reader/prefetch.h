/*
 * Links change at random, so cache misses decide the reader's speed. Each record is looked at twice
 * before its turn: once to load what its slot names, and once to load what that points to.
 */
#pragma once

#include "base/speculate.h"
#include "libdlepfeed/reader/view.h"

#define PREFETCH_BURST 64 /* entries */
#define PREFETCH_FAR 16   /* slots ahead of a scan */
#define PREFETCH_NEAR 8

/* For an Up. The record may be changing or damaged: it gives hints only. */
static ALWAYS_INLINE void prefetch_up(const struct view *view, unsigned worker,
                                      const struct feed_record *record, bool near)
{
    speculate_begin();

    uint32_t modem_slot = __atomic_load_n(&record->modem_slot, __ATOMIC_RELAXED);
    uint64_t mac = __atomic_load_n(&record->key, __ATOMIC_RELAXED);

    speculate_end();
    if (modem_slot >= view->tables[FEED_KIND_MODEM].slots)
        return;

    const struct known *modem =
        view_known(view, FEED_KIND_MODEM, view_id(view, FEED_KIND_MODEM, worker, modem_slot));

    index_prefetch(&view->tables[FEED_KIND_LINK].identities, view_link_hash(view, modem, mac),
                   near);
    if (view->kept)
        index_prefetch(&view->macs, view_mac_hash(view, mac), near);
}

/* For the entry at `at` in the lane's copy, if there is one. Returns where the next is. */
static ALWAYS_INLINE uint32_t prefetch_entry(const struct view *view, const struct lane *lane,
                                             uint32_t at, bool near)
{
    if (at == lane->end)
        return at;

    const struct feed_entry *entry = lane_entry(lane, at);

    if (entry->kind != FEED_KIND_LINK)
        return at + entry->size;

    const struct feed_record *record = (const struct feed_record *)(entry + 1);
    uint32_t id = view_id(view, FEED_KIND_LINK, lane->worker, entry->slot);

    if (record->born == record->version)
        prefetch_up(view, lane->worker, record, near);
    if (!near) {
        __builtin_prefetch(&view_known(view, FEED_KIND_LINK, id)->version, 1);
        __builtin_prefetch(&view_known(view, FEED_KIND_LINK, id)->up, 1);
    }
    if (view->kept && near) {
        __builtin_prefetch(view->kept[id].copy, 1);
        __builtin_prefetch((void *)((uintptr_t)view->kept[id].copy + CACHE_LINE), 1);
    } else if (view->kept) {
        __builtin_prefetch(&view->kept[id].copy);
    }
    return at + entry->size;
}

/* In bursts, because walks of the page tables overlap only when they start close together. */
static inline void prefetch_burst(const struct view *view, struct lane *lane)
{
    uint32_t next = lane->at;

    for (unsigned i = 0; i < PREFETCH_BURST; i++)
        next = prefetch_entry(view, lane, next, false);
    lane->prefetched = lane->prefetched_near = next;
    next = lane->at;
    for (unsigned i = 0; i < PREFETCH_BURST; i++)
        next = prefetch_entry(view, lane, next, true);
}
