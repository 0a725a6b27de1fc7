/*
 * The frames that wait for one neighbour at the gate. Each mix of DSCP, PCP and VLAN has a queue of
 * its own, since the modem may pause any of them alone, or give it a window of its own.
 */
#pragma once

#include "base/list.h"
#include "shaping/classify.h"

#define BACKLOG_QUEUES_MAX 128

struct frame {
    struct list node;
    size_t length;
    uint8_t bytes[];
};

struct backlog {
    struct list queues[BAND_COUNT]; /* only those with frames; a band's take turns */
    size_t queue_count, bytes;
    uint64_t next_ns; /* when the rate allows the next frame */
    uint64_t sent, dropped;
};

/* Says whether a frame may go, and if so charges for it. */
typedef enum dlepfeed_verdict backlog_spend_fn(void *context, struct dlepfeed_packet packet,
                                               uint64_t wire_bytes);

void backlog_init(struct backlog *backlog);

/* Drops all that waits. */
void backlog_clear(struct backlog *backlog);

/* Copies the frame, or drops it if its queue has `limit_bytes`. */
void backlog_add(struct backlog *backlog, const struct shaping_settings *settings,
                 struct span frame, size_t limit_bytes);

/*
 * The most urgent frame that `spend` allows, for the caller to send and free. NULL if all are held,
 * or before `next_ns`. A rate of zero is no limit.
 */
struct frame *backlog_take(struct backlog *backlog, uint64_t rate_bps, uint64_t now_ns,
                           backlog_spend_fn *spend, void *context);
