/* LINK_ATTACHMENT_FLOW as libdlepfeed's structures, for the reader and for the gateway's listings.
 */
#pragma once

#include <assert.h>

#include "base/bytes.h"
#include "libdlepfeed/dlepfeed.h"
#include "model/flow.h"

#define FEED_SAME_SHAPE(ours, theirs, last)          \
    (sizeof(struct ours) == sizeof(struct theirs) && \
     offsetof(struct ours, last) == offsetof(struct theirs, last))

static_assert(FEED_SAME_SHAPE(flow_queue, dlepfeed_queue, is_paused) &&
                  FEED_SAME_SHAPE(flow_match, dlepfeed_match, kind) &&
                  FEED_SAME_SHAPE(flow_window, dlepfeed_window, fid) &&
                  FEED_SAME_SHAPE(flow_link, dlepfeed_link_flow, has_tid) &&
                  (int)FLOW_MATCH_DIFFSERV == DLEPFEED_MATCH_DIFFSERV &&
                  (int)FLOW_MATCH_ETHERNET == DLEPFEED_MATCH_ETHERNET &&
                  FLOW_MAX_WINDOWS == DLEPFEED_MAX_WINDOWS,
              "flow control passes through as it is");

/* Points into a modem's attachment, which is aligned, and may go on. False if it is damaged. */
static inline bool feed_modem_flow(struct span attachment, struct dlepfeed_flow *flow)
{
    const struct flow_header *header = (const void *)attachment.data;

    *flow = (struct dlepfeed_flow){0};
    if (attachment.length < sizeof(*header))
        return attachment.length == 0;

    size_t matches_at = sizeof(*header) + header->queue_count * sizeof(*flow->queues);
    size_t windows_at = matches_at + header->match_count * sizeof(*flow->matches);

    if (header->queue_count > FLOW_MAX_QUEUES || header->match_count > FLOW_MAX_MATCHES ||
        header->window_count > FLOW_MAX_WINDOWS ||
        attachment.length < windows_at + header->window_count * sizeof(*flow->windows))
        return false;
    *flow = (struct dlepfeed_flow){
        .epoch = header->epoch,
        .queues = (const void *)(header + 1),
        .matches = (const void *)(attachment.data + matches_at),
        .windows = (const void *)(attachment.data + windows_at),
        .queue_count = header->queue_count,
        .match_count = header->match_count,
        .window_count = header->window_count,
        .uses_credit = header->uses_credit != 0,
    };
    return true;
}

/* Copies a destination's, which need not be aligned. */
static inline bool feed_link_flow(struct span attachment, struct dlepfeed_link_flow *flow)
{
    *flow = (struct dlepfeed_link_flow){0};
    if (attachment.length < sizeof(*flow))
        return attachment.length == 0;
    memcpy(flow, attachment.data, sizeof(*flow));
    return true;
}
