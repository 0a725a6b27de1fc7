/* From the link model to the layout's records and their items. */
#pragma once

#include "feed/layout.h"
#include "feed/space.h"
#include "feed/writer.h"

static inline void feed_encode_core(struct feed_metrics *to, const struct link_core *from)
{
#define X(constant, field, ...) to->field = from->field;
    LINK_CORE_METRICS(X)
#undef X
    to->present = from->present;
}

/* Each sets the record's metrics and writes its items. False if it is past a limit of writer.h. */
bool feed_encode_modem(const struct feed_modem *modem, struct feed_record *record,
                       uint8_t items[static FEED_BLOCK_MAX]);
bool feed_encode_destination(const struct feed_destination *destination, struct feed_record *record,
                             uint8_t items[static FEED_BLOCK_MAX]);
bool feed_encode_neighbor(struct span neighbor, struct feed_record *record,
                          uint8_t items[static FEED_BLOCK_MAX]);

/*
 * Makes `items` take exactly the room of `former`. If they are longer it returns false, and they
 * become the former ones with all new values that fit in place.
 */
bool feed_encode_within(struct span former, struct feed_record *record,
                        uint8_t items[static FEED_BLOCK_MAX]);

/* Changes an encoded destination in place, as feed_put_values says. */
void feed_encode_values(const struct link_metrics *metrics, const uint64_t *numbers, size_t count,
                        struct feed_record *record, uint8_t *items);
