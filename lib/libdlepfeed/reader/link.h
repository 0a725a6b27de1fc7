/* What the hot path in updates.c and the other files all do with a link. */
#pragma once

#include <endian.h>
#include <string.h>

#include "libdlepfeed/reader/view.h"

/* Whether `born` began the life that is known, rather than a later one or none. */
static inline bool view_is_known_life(const struct known *known, uint64_t born)
{
    return born && born <= known->version;
}

/* Fills in the modem and the MAC. */
static inline void view_name_link(const struct view *view, const struct known *known,
                                  struct dlepfeed_link *link)
{
    unsigned unused_bits = (sizeof(known->mac) - known->mac_length) * 8;
    uint64_t bytes = known->mac_length ? htobe64(known->mac << unused_bits) : 0;

    link->modem = &view_known(view, FEED_KIND_MODEM, known->modem)->copy->modem;
    memcpy(link->mac.bytes, &bytes, sizeof(bytes));
    link->mac.length = known->mac_length;
}

static inline const struct dlepfeed_link_id *view_link_id(const struct view *view,
                                                          const struct known *known)
{
    static const struct dlepfeed_link_id none;

    return known->has_link_id ? &view->link_ids[known - view->tables[FEED_KIND_LINK].known] : &none;
}

/* Sets, or clears, what few links have. events.c has it. */
void view_tell_rare(struct view *view, const struct known *known, const struct link_state *state);

static ALWAYS_INLINE void view_tell_link(struct view *view, enum dlepfeed_event_type type,
                                         unsigned worker, const struct known *known,
                                         const struct link_state *state)
{
    struct output *output = view->output;
    struct dlepfeed_link *link = &output->links[output->count].link;
    struct dlepfeed_event *event = output_add(output, type);
    struct dlepfeed_address *addresses = &output->addresses[output->address_count];

    view_name_link(view, known, link);
    decode_metrics(state->metrics, &link->metrics);
    for (uint32_t i = 0; i < state->address_count; i++)
        addresses[i] = state->addresses[i];
    output->address_count += state->address_count;
    link->addresses = state->address_count ? addresses : NULL;
    link->address_count = state->address_count;
    event->worker = worker;
    event->modem = link->modem;
    event->link = link;
    if (unlikely(state->rare_size | known->has_link_id | output->is_rare[output->count - 1]))
        view_tell_rare(view, known, state);
}

static inline struct link_state view_kept_state(const struct link_copy *copy)
{
    return (struct link_state){&copy->metrics, (const void *)copy->bytes, copy->address_count,
                               copy->rare_size, copy->bytes};
}

/* All but its modem, its MAC and `stale`. `link` is zero, and then points where `state` does. */
static inline void view_decode_link(const struct link_state *state, struct dlepfeed_link *link)
{
    link->addresses = state->addresses;
    link->address_count = state->address_count;
    decode_metrics(state->metrics, &link->metrics);
    if (state->rare_size)
        decode_rare_link(state->rare_items, state->rare_size, state->metrics->present, link);
}

static inline bool view_keep_link(struct kept *kept, const struct link_state *state)
{
    struct link_copy *copy = kept->copy;
    size_t size = state->address_count * sizeof(struct dlepfeed_address) + state->rare_size;

    if (!copy || copy->address_count != state->address_count || copy->rare_size != state->rare_size)
        copy = realloc(copy, sizeof(*copy) + size);
    if (!copy)
        return false;
    copy->metrics = *state->metrics;
    copy->address_count = state->address_count;
    copy->rare_size = state->rare_size;
    if (size)
        memcpy(copy->bytes, state->rare_size ? state->rare_items : (const void *)state->addresses,
               size);
    kept->copy = copy;
    return true;
}
