/*
 * The reader's hot path: a run of ring entries that each update a link that is up. Anything else,
 * damage included, ends the run and is left to view_apply, which would take these in the same way.
 */
#include "libdlepfeed/reader/link.h"
#include "libdlepfeed/reader/prefetch.h"

#define FAR_BYTES 3072 /* of entries, between the one in hand and the one that is prefetched */
#define NEAR_BYTES 1536

/* A little at each step, so that the loads overlap with the work instead of stalling in a burst. */
static ALWAYS_INLINE void look_ahead(const struct view *view, struct lane *lane, uint32_t at)
{
    while (lane->prefetched < min_u64(at + FAR_BYTES, lane->end))
        lane->prefetched = prefetch_entry(view, lane, lane->prefetched, false);
    while (view->kept && lane->prefetched_near < min_u64(at + NEAR_BYTES, lane->end))
        lane->prefetched_near = prefetch_entry(view, lane, lane->prefetched_near, true);
}

void view_apply_updates(struct view *view, struct lane *lane)
{
    const struct feed_header *header = &lane->segment->header;
    const uint8_t *next_copy = (const uint8_t *)lane->control + header->ring_offset +
                               (lane->position & (header->ring_size - 1));
    const uint32_t first_id = view_id(view, FEED_KIND_LINK, lane->worker, 0);
    uint32_t at = lane->at;

    for (const struct feed_entry *entry; at < lane->end && output_has_room(view->output);
         at += entry->size) {
        entry = lane_entry(lane, at);
        if (entry->kind != FEED_KIND_LINK)
            break;

        struct image image = lane_image(lane, entry);
        struct link_state state = {.metrics = &image.record->metrics};
        uint32_t id = first_id + entry->slot;
        struct known *known = view_known(view, FEED_KIND_LINK, id);

        if (!known->up || !view_is_known_life(known, image.record->born) ||
            image.record->version <= known->version ||
            (image.record->items_size && !decode_link(&image, &state)) ||
            (view->kept && !view_keep_link(&view->kept[id], &state)))
            break;
        look_ahead(view, lane, at);
        /* A reader that is behind has a full copy, and then the next one is in the ring. */
        if (lane->end > sizeof(lane->copy) / 2) {
            __builtin_prefetch(next_copy + at, 0, 2);
            __builtin_prefetch(next_copy + at + CACHE_LINE, 0, 2);
        }
        known->version = image.record->version;
        view_tell_link(view, DLEPFEED_UPDATE, lane->worker, known, &state);
    }
    lane->at = at;
}
