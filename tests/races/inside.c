#include "inside.h"

#include "libdlepfeed/reader/reader.h"

const uint8_t *inside_swap_mapping(struct dlepfeed *feed, const uint8_t *base)
{
    const uint8_t *former = feed->segment.base;

    feed->segment.base = base;
    return former;
}

uint64_t inside_position(const struct dlepfeed *feed)
{
    return feed->lanes[0].position;
}
