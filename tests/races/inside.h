/* What the race needs from inside a reader. Its names clash with the table's, hence this file. */
#pragma once

#include "libdlepfeed/dlepfeed.h"

/* Before its first read, and again before it is closed. Returns the mapping that it had. */
const uint8_t *inside_swap_mapping(struct dlepfeed *feed, const uint8_t *base);

/* How far it has copied the first ring. */
uint64_t inside_position(const struct dlepfeed *feed);
