/*
 * Receive windows. Data goes to its owner straight from the frame, so a window is only a promise of
 * room in the port's ring, and it is counted in frames.
 *
 * Every connection gets two segments, since senders stall on less, and claims more from a pool.
 * Enough connections exhaust the pool, and overbook any ring. Windows then advance by a
 * quota, which is renewed when the ring has been read to its end; without it, a connection whose
 * window runs out waits for its turn. Turns are long where time allows, since a large window for
 * a few at a time costs both ends less than a small one for all.
 *
 * The ring can still overflow if very many idle connections start sending at once, or if a large
 * window is filled with tiny segments.
 */
#pragma once

#include "base/list.h"
#include "base/pace.h"
#include "net/net.h"

#define WINDOW_FIELD_BITS 14
#define WINDOW_PERIOD_BITS 4
#define WINDOW_TINY_BYTES 256

struct connection;

/* The account of one port's ring. */
struct window_pool {
    struct net_room room;
    uint32_t segment_bytes; /* the most that we have told any peer to put in one */
    uint32_t connections;   /* that may still receive data */
    uint32_t claimed;       /* frames, beyond each connection's floor */
    bool crowded;           /* the ring has no room for all that they might claim */

    uint8_t period;
    uint32_t busy, busy_before;   /* connections, in this period and in the last */
    uint64_t bytes, bytes_before; /* that all have sent */
    uint64_t period_end_ns;

    uint32_t quota;
    uint32_t invited;       /* frames that we have asked for */
    uint32_t arrived;       /* frames read since the ring was last empty */
    uint64_t arrived_bytes; /* of their data, as far as it has been acknowledged */
    uint64_t faded_ns;      /* when `invited` was last reduced for peers that had nothing to send */

    /* Those that wait for a window. `prompt` has those that send little, or are amid a turn. */
    struct list prompt, waiting;
    struct pace sudden_turns;
    uint64_t served_ns; /* when the last turn began */
    bool idle;          /* the last read found nothing */
};

/* A connection's part in it. */
struct window_share {
    uint32_t claimed : WINDOW_FIELD_BITS;
    uint32_t frame_bytes
        : WINDOW_FIELD_BITS; /* that its frames carry; zero while it sends little */
    uint32_t busy_period : WINDOW_PERIOD_BITS;
};

void window_pool_init(struct window_pool *pool, struct net_room room);

/* The connection begins, or ceases, to be one that may receive data. */
void window_join(struct connection *connection);
void window_leave(struct connection *connection);

/* Moves rcv_edge as far as the ring allows, before a segment tells the peer of it. */
void window_share_out(struct window_pool *pool, struct connection *connection);

/* Opens the windows of those whose turn has come, and has them told. */
void window_serve(struct window_pool *pool);

/* Frames have come out of the ring. */
void window_arrived(struct window_pool *pool, unsigned count);

/* We sent a segment that the peer will acknowledge. */
static inline void window_expect_ack(struct window_pool *pool)
{
    pool->invited++;
}

static inline bool window_any_wait(const struct window_pool *pool)
{
    return !list_empty(&pool->prompt) || !list_empty(&pool->waiting);
}

/* Windows that all fit the ring need no quota, unless they are being filled with tiny frames. */
static inline bool window_quota_is_used(const struct window_pool *pool)
{
    return pool->invited + pool->arrived >= pool->quota &&
           (pool->crowded || pool->arrived_bytes < (uint64_t)pool->arrived * WINDOW_TINY_BYTES);
}
