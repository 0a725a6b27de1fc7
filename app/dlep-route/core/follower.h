/* Follows the feed into the topology, across the gateway's restarts. */
#pragma once

#include "base/log.h"
#include "core/loop.h"
#include "core/topology.h"

struct follower {
    struct topology *topology;
    struct loop *loop;
    struct log *log;
    struct dlepfeed *feed;
    struct watch watch;
    struct timer grace, settling;
    struct down *downs; /* one modem's, read and not yet applied */
    size_t down_count;
    uint64_t downs_modem_id;
    bool has_inherited;
    /* Until then the kernel may know more than we do, from an earlier run, and is left alone. */
    bool is_settled;
    bool has_news; /* set by each event, for the loop to clear */
    struct error failure;
};

/* On failure, now or later, `failure` has text. */
bool follower_open(struct follower *follower, struct loop *loop, struct topology *topology,
                   struct log *log, bool has_inherited);
void follower_close(struct follower *follower);

/* Reads a bounded number of events. True if they were all that the gateway has published. */
bool follower_read(struct follower *follower);
