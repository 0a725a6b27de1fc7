/* Follows the feed into the topology, across the gateway's restarts. */
#pragma once

#include "base/log.h"
#include "core/loop.h"
#include "core/topology.h"

/* What the parts have found of an earlier run as they opened. */
struct inheritance {
    bool exists;     /* routes, interfaces or BIRD's costs */
    uint64_t age_ns; /* of the oldest thing whose age is known */
};

static inline void inheritance_add(struct inheritance *inheritance, uint64_t age_ns)
{
    inheritance->exists = true;
    inheritance->age_ns = max_u64(inheritance->age_ns, age_ns);
}

struct follower {
    struct topology *topology;
    struct loop *loop;
    struct log *log;
    struct dlepfeed *feed;
    struct watch watch;
    struct timer grace, settling, hold;
    struct down *downs; /* one modem's, read and not yet applied */
    size_t down_count;
    uint64_t downs_modem_id;
    struct inheritance inheritance;
    uint64_t opened_ns;
    /* Until then the kernel may know more than we do, from an earlier run, and is left alone. */
    bool is_settled;
    bool is_complete; /* no modem that an earlier gateway had is waited for */
    bool has_news;    /* set by each event, for the loop to clear */
    struct error failure;
};

/* On failure, now or later, `failure` has text. */
bool follower_open(struct follower *follower, struct loop *loop, struct topology *topology,
                   struct log *log, struct inheritance inheritance);
void follower_close(struct follower *follower);

/* Reads a bounded number of events. True if they were all that the gateway has published. */
bool follower_read(struct follower *follower);
