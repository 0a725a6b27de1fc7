/* A reader's mapping of one gateway's feed: opening it with care, and sleeping on it. */
#pragma once

#include <sys/types.h>

#include "feed/layout.h"
#include "libdlepfeed/dlepfeed.h"

/* How often a reader asks whether the gateway lives, or is back. */
#define SEGMENT_CHECK_NS (100 * NS_PER_MS)

/* Where a feed is, and whose it may be besides those who are always trusted. */
struct segment_source {
    char *path;
    uid_t owners[2];
};

struct segment {
    const uint8_t *base; /* NULL while it is closed */
    size_t size;
    int fd;
    struct feed_header header; /* a private copy, checked; zero while it is closed */
    uint64_t allocated;        /* the file's memory, when last asked */
    bool no_waitv;
    uint32_t wakes[FEED_MAX_WORKERS]; /* as of segment_mark */
};

/* Sets `error`, and returns -code. */
int segment_fail(struct dlepfeed_error *error, int code, const char *format, ...) PRINTF(3, 4);

/* Returns 0 or a negated code. It opens only a living gateway's feed. */
int segment_open(struct segment *segment, const struct segment_source *source,
                 struct dlepfeed_error *error);
void segment_close(struct segment *segment);

/* Whether a failure of segment_open means no more than that no gateway runs. */
bool segment_is_absent(int result);

bool segment_is_stopped(const struct segment *segment);

/* Whether the file has that much memory. A count that claims more would lead into holes. */
bool segment_has_memory(struct segment *segment, uint64_t size);

static inline const struct feed_control *segment_control(const struct segment *segment,
                                                         unsigned worker)
{
    return (const struct feed_control *)(segment->base + segment->header.lane_offset +
                                         worker * segment->header.lane_size);
}

/* Notes the commits so far, and tells whether there were any since the last mark. */
bool segment_mark(struct segment *segment);

/* Sleeps until a commit after the mark or the deadline, at the longest. Returns 0 or -EINTR. */
int segment_wait(struct segment *segment, uint64_t deadline_ns);

/* Ends the segment_wait of others, if they have begun it. */
void segment_wake(const struct segment *segment);
