/* From the layout's records to the API's, checking every item. */
#pragma once

#include "base/bytes.h"
#include "libdlepfeed/reader/lane.h"

#define ASCII_DELETE 0x7f

/* Constant once told, but for `stale`, so that earlier events keep the state that they reported. */
struct record_copy {
    union {
        struct dlepfeed_modem modem;
        struct dlepfeed_neighbor neighbor;
    };
    uint64_t born;
    struct record_copy *next_retired;
    _Alignas(FEED_ALIGN) uint8_t items[];
};

/* Of a modem or a neighbour. Returns 0 and a copy to free, or -EBADMSG or -ENOMEM. */
int decode_copy(const struct image *image, struct record_copy **copy);

/* What a link's image says besides its modem and MAC. It points into the image. */
struct link_state {
    const struct feed_metrics *metrics;
    /* A link with nothing but addresses has them here. */
    const struct dlepfeed_address *addresses;
    uint32_t address_count;
    /* Any other has all its items here, for decode_rare_link. */
    uint32_t rare_size;
    const uint8_t *rare_items;
};

/* Fills in all but the metrics. False if the items are damaged. */
bool decode_link(const struct image *image, struct link_state *state);

/*
 * From items that decode_link has checked, and to which `link` then points: the extra metrics, the
 * addresses if there are any, and all members after the metrics.
 */
void decode_rare_link(const uint8_t *items, size_t size, unsigned present,
                      struct dlepfeed_link *link);

/* Clears a link's own pauses in items that decode_link has checked. False if it has none. */
bool decode_forget_pauses(uint8_t *items, size_t size);

/* A list that the gateway could have written. attributes.c has it. */
bool decode_attributes(struct span list, struct dlepfeed_attributes *attributes);

/* False if the item is damaged. `neighbor` points into it. neighbors.c has it. */
bool decode_neighbor(struct span item, struct dlepfeed_neighbor *neighbor);

/* Terminated, and free of control bytes. */
static inline bool decode_is_text(struct span text)
{
    for (size_t i = 0; i + 1 < text.length; i++)
        if (text.data[i] < ' ' || text.data[i] == ASCII_DELETE)
            return false;
    return text.length > 0 && text.data[text.length - 1] == '\0';
}

/* The core metrics. It leaves the other members alone. */
static inline void decode_metrics(const struct feed_metrics *from, struct dlepfeed_metrics *to)
{
    to->present = from->present & LINK_CORE_BITS;
#define X(constant, field, ...) to->field = from->field;
    LINK_CORE_METRICS(X)
#undef X
}
