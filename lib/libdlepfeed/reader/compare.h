/* Whether a record says the same under two gateways, which may be of different versions. */
#pragma once

#include "libdlepfeed/reader/view.h"

/* Of modems, whatever their ids, or of neighbours. They have one identity. */
bool compare_copies(enum feed_kind kind, const struct record_copy *one,
                    const struct record_copy *other);
bool compare_links(const struct link_copy *copy, const struct link_state *state);

/* Whether two modems at one address are the same device, as far as the feed can tell. */
bool compare_devices(const struct dlepfeed_modem *one, const struct dlepfeed_modem *other);
