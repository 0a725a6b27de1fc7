/*
 * What a consumer knows a record by, whatever its slot or session: an address and an interface,
 * and with them a link's MAC and identifier, or a neighbour's EID.
 */
#pragma once

#include "libdlepfeed/reader/view.h"

struct identity {
    enum feed_kind kind;
    uint32_t hash;
    const struct record_copy *copy; /* for a link, its modem's */
    uint64_t mac;
    uint8_t mac_length;
    struct dlepfeed_link_id link_id;
};

/* Of a modem or a neighbour. */
struct identity identity_of_copy(const struct view *view, enum feed_kind kind,
                                 const struct record_copy *copy);
struct identity identity_of_link(const struct view *view, const struct known *modem,
                                 const struct feed_record *record, const struct link_state *state);

/* The view's next record with that identity, or with an `id` of zero its first. */
uint32_t identity_next(const struct view *view, const struct identity *identity, uint32_t id);
