/*
 * A reliable byte stream, whoever provides it: our TCP, a kernel socket, or TLS over either.
 * The provider embeds a struct stream in its connection.
 *
 * One thread uses a stream. Events come only from the event loop, never from inside a call below,
 * and a handler may make any of those calls, on its own stream or another.
 */
#pragma once

#include "base/util.h"

enum stream_end {
    STREAM_END_CLOSED,      /* the peer finished, and all its data was delivered */
    STREAM_END_RESET,       /* the peer reset the connection */
    STREAM_END_REFUSED,     /* nothing listens there */
    STREAM_END_UNREACHABLE, /* no neighbour answers for that address */
    STREAM_END_TIMED_OUT,
    STREAM_END_LOW_TTL, /* an acceptable segment had a TTL under 255 (RFC 8175 section 12.1) */
    STREAM_END_LINK_DOWN,
    STREAM_END_TLS,
    STREAM_END_NO_RESOURCES,
};

struct stream_events {
    /* An outgoing stream is ready. Nothing may be written before. */
    void (*connected)(void *owner);
    /* The bytes are valid until this returns, and count as consumed. */
    void (*received)(void *owner, const uint8_t *data, size_t length);
    /* stream_backlog has fallen to zero. May be NULL. */
    void (*drained)(void *owner);
    /* The last event: the stream is gone. `detail` is NULL or says more than `why`. */
    void (*ended)(void *owner, enum stream_end why, const char *detail);
};

struct stream;

struct stream_ops {
    bool (*write)(struct stream *stream, const void *data, size_t length);
    size_t (*backlog)(const struct stream *stream);
    size_t (*unsent)(const struct stream *stream); /* NULL if that is all of the backlog */
    void (*pause)(struct stream *stream, bool paused);
    void (*close)(struct stream *stream);
    void (*abort)(struct stream *stream);
};

struct stream {
    const struct stream_ops *ops;
    const struct stream_events *events;
    void *owner; /* a provider that works in bursts prefetches STREAM_OWNER_HOT_BYTES of it */
};

#define STREAM_OWNER_HOT_BYTES (3 * CACHE_LINE)

/* The most that one stream queues. */
#define STREAM_BACKLOG_MAX (8 * MIB)
/* Once a pool's streams queue this much in all, each is held to STREAM_BACKLOG_FAIR. */
#define STREAM_BACKLOG_TOTAL (256 * MIB)
#define STREAM_BACKLOG_SIDE_TOTAL (64 * MIB)
#define STREAM_BACKLOG_FAIR (16 * KIB)

/* An event loop sums the backlogs of each pool apart, so one pool cannot starve the other. */
enum stream_pool {
    STREAM_POOL_MAIN,
    STREAM_POOL_SIDE,
    STREAM_POOLS
};

/*
 * Queues all of the bytes, or none and returns false: a limit above is reached, or memory is out.
 * They leave when the loop flushes, so many small writes make few segments.
 */
static inline bool stream_write(struct stream *stream, const void *data, size_t length)
{
    return stream->ops->write(stream, data, length);
}

/* Written bytes that the provider still holds. */
static inline size_t stream_backlog(const struct stream *stream)
{
    return stream->ops->backlog(stream);
}

/* Those of them that have not left yet, so that a further write would join them. */
static inline size_t stream_unsent(const struct stream *stream)
{
    return (stream->ops->unsent ?: stream->ops->backlog)(stream);
}

/* While paused the peer is offered no new window. What it was already offered may still arrive. */
static inline void stream_pause(struct stream *stream, bool paused)
{
    stream->ops->pause(stream, paused);
}

/* Gives the stream up: no event follows. The backlog is still sent, for a bounded time. */
static inline void stream_close(struct stream *stream)
{
    stream->ops->close(stream);
}

/* Gives the stream up and resets the connection: no event follows. */
static inline void stream_abort(struct stream *stream)
{
    stream->ops->abort(stream);
}

/* The providers' one rule for stream_write. `total` is the stream_pool_load of its pool. */
static inline bool stream_has_room(size_t backlog, size_t total, size_t length)
{
    return backlog + length <=
           (total < STREAM_BACKLOG_TOTAL ? STREAM_BACKLOG_MAX : STREAM_BACKLOG_FAIR);
}

/* The side pool is the smaller, as if the difference were always taken. */
static inline size_t stream_pool_load(const size_t backlogs[STREAM_POOLS], enum stream_pool pool)
{
    return backlogs[pool] + pool * (STREAM_BACKLOG_TOTAL - STREAM_BACKLOG_SIDE_TOTAL);
}

const char *stream_end_text(enum stream_end why);
