/* A graceful reader's timing: when its stale records go, and when a gateway's Downs must wait. */
#pragma once

#include "libdlepfeed/reader/stale.h"

/* All zero without DLEPFEED_GRACEFUL. */
struct restart {
    bool is_waiting;     /* records were stale at the last SYNCED */
    uint64_t started_ns; /* the gateway's start; or zero if it does not say */
    uint64_t hold_end_ns;
    uint64_t check_ns;
    uint64_t marked_ns;  /* when the lanes' marks were their heads; or zero */
    uint64_t expires_ns; /* for a stale_expire that is under way; or zero */

    bool downs_at_stop; /* the gateway is older than 0.3, and publishes them */
    bool had_socket;
    uint64_t held_back_ns; /* since when a Down has waited; or zero */
};

/* For each gateway that the reader attaches to. */
void restart_begin(struct restart *restart, const struct feed_header *header,
                   const struct segment_source *source);

/* While the rings are followed. True if restart_expire is due. */
bool restart_check(struct restart *restart, const struct segment *segment, struct lane *lanes);

/* Adds Downs while `expires_ns` is set. */
void restart_expire(struct restart *restart, struct view *view);

void restart_give_up(struct restart *restart, struct view *view);

/* Whether the reader must look again soon, even without a commit. */
static inline bool restart_polls(const struct restart *restart)
{
    return restart->is_waiting || restart->held_back_ns;
}

/* Now and then, for the sake of restart_holds_back. */
void restart_watch(struct restart *restart, const struct segment_source *source);

bool restart_is_stopping(struct restart *restart, const struct segment_source *source);

/* Whether the image is a Down that may be due only to the gateway's stop. */
static inline bool restart_holds_back(struct restart *restart, const struct segment_source *source,
                                      const struct image *image)
{
    return unlikely(restart->downs_at_stop) && !image->record->born &&
           restart_is_stopping(restart, source);
}
