/* The counters that each struct links has. */
#pragma once

#include "base/counter.h"

#define LINKS_COUNTERS(X)                                                                        \
    X(updates_in, "Destination updates applied to the table")                                    \
    X(updates_held, "Updates that stayed inside the hysteresis bands")                           \
    X(updates_published, "Updates written to the feed")                                          \
    X(updates_settled, "Of those, small changes written after hysteresis.settle")                \
    X(updates_implausible, "Updates that left a current rate above its maximum, or an MTU of 0") \
    X(addresses_inconsistent, "Addresses added twice, or dropped without having been added")     \
    X(ups_in, "Destinations added to the table")                                                 \
    X(ups_published, "Ups written to the feed")                                                  \
    X(ups_ignored, "Ups answered with Not Interested, by access.ignore")                         \
    X(subnets_too_large, "Subnets left out by access.min-prefix4 and min-prefix6")               \
    X(downs_in, "Destinations removed from the table, those of lost sessions too")               \
    X(downs_published, "Downs written to the feed")                                              \
    X(flaps_suppressed, "Ups withheld by flap dampening")                                        \
    X(flaps_forgotten, "Penalties lost because limits.flap-history was reached")                 \
    X(feed_batches, "Batches committed to the feed")                                             \
    X(feed_full, "Writes to the feed that found no shared memory")

#define LINKS_GAUGES(X)                          \
    X(sessions, "Sessions in the table")         \
    X(destinations, "Destinations in the table") \
    X(destinations_suppressed, "Of those, withheld from the feed now")

struct links_counters {
    LINKS_COUNTERS(COUNTER_FIELD)
};

struct links_gauges {
    LINKS_GAUGES(COUNTER_FIELD)
};
