/* How a port's ring is shared out; see window.h. */
#include "net/stack.h"

#define FLOOR_SEGMENTS 2
/* A sender of small segments that is held to this many joins them, which helps both ends. */
#define WINDOW_FRAMES_MAX 128
#define REVIEW_BYTES (16 * KIB) /* of a stream; a power of two */
#define FIELD_MAX ((1 << WINDOW_FIELD_BITS) - 1)
#define PERIODS (1 << WINDOW_PERIOD_BITS)
/* One step takes only this fraction of what is free, so that some is left for those to come. */
#define STEP_DIVISOR 8
#define CROWDED_DIVISOR                                                                      \
    32                 /* with less than this fraction of the ring free, the pool is used up \
                        */
#define IDLE_DIVISOR 4 /* connections that send little claim only this fraction of the pool */

/* A connection is busy if one acknowledgement covers a full segment, or this many small ones. */
#define BUSY_SEGMENTS 4
#define BUSY_PERIOD_NS NS_PER_S
/* A few busy connections get this much even when others, now idle, hold all of the pool. */
#define ALLOWANCE_FRAMES 8
#define ALLOWANCE_DIVISOR 8

/* More would only lengthen the queue that every frame has to pass. */
#define QUOTA_MAX 2048
/* Invitations lapse at a rate at which any worker could also read the frames. */
#define FADE_NS_PER_FRAME (5 * NS_PER_US)
/* All that wait have had a turn after this part of a period, well within any heartbeat interval. */
#define ROUNDS_PER_PERIOD 2
#define BYTES_PER_NS 1 /* about the most that a worker reads */
#define TURN_BYTES_MAX MIB
#define SUDDEN_TURNS_PER_S 20
#define RINGS_WITHOUT_END 4
#define SERVED_PER_FLUSH 32

void window_pool_init(struct window_pool *pool, struct net_room room)
{
    pool->room = room;
    pool->sudden_turns = pace_of(SUDDEN_TURNS_PER_S, SUDDEN_TURNS_PER_S);
    list_init(&pool->prompt);
    list_init(&pool->waiting);
    pool->quota = room.frames > 0 ? min_u64(room.frames / 4 + 1, QUOTA_MAX) : UINT32_MAX;
}

static void set_claim(struct window_pool *pool, struct window_share *share, uint32_t frames)
{
    pool->claimed -= share->claimed;
    share->claimed = min_u64(frames - min_u64(frames, FLOOR_SEGMENTS), FIELD_MAX);
    pool->claimed += share->claimed;
    pool->crowded = FLOOR_SEGMENTS * pool->connections + pool->claimed >
                    pool->room.frames / 4 * 3 - pool->room.frames / CROWDED_DIVISOR;
}

void window_join(struct connection *connection)
{
    struct window_pool *pool = window_pool_of(connection);

    pool->connections++;
    connection->share.busy_period = (pool->period + PERIODS - 1) % PERIODS;
}

void window_leave(struct connection *connection)
{
    struct window_pool *pool = window_pool_of(connection);

    pool->connections--;
    set_claim(pool, &connection->share, 0);
}

static void count_busy(struct window_pool *pool, struct window_share *share, uint64_t now_ns)
{
    if (unlikely(now_ns >= pool->period_end_ns)) {
        bool adjoins = now_ns - pool->period_end_ns < BUSY_PERIOD_NS;

        pool->busy_before = adjoins ? pool->busy : 0;
        pool->bytes_before = adjoins ? pool->bytes : 0;
        pool->bytes = pool->busy = 0;
        pool->period = (pool->period + 1) % PERIODS;
        pool->period_end_ns = now_ns + BUSY_PERIOD_NS;
    }
    pool->busy += share->busy_period != pool->period;
    share->busy_period = pool->period;
}

/* Small segments fill the ring sooner than full ones, and those that an offload joined later. */
static void observe(struct window_pool *pool, struct connection *connection)
{
    struct window_share *share = &connection->share;
    uint32_t bytes = connection->rcv_nxt - connection->rcv_acked;
    uint64_t now_ns = connection->net->now_ns;

    if (connection->unacked_segments == 0)
        return;
    if (bytes < connection->mss && connection->unacked_segments < BUSY_SEGMENTS) {
        if ((pool->period + PERIODS - share->busy_period) % PERIODS > 1 ||
            now_ns >= pool->period_end_ns)
            share->frame_bytes = 0;
        return;
    }
    count_busy(pool, share, now_ns);
    bytes /= connection->unacked_segments;
    if (bytes > connection->mss)
        bytes = min_u64(bytes, pool->room.joined_bytes / pool->room.frames ?: connection->mss);
    bytes = min_u64(bytes, FIELD_MAX);
    share->frame_bytes = (bytes + (share->frame_bytes > 0 ? share->frame_bytes : bytes)) / 2;
}

static uint32_t frame_bytes(const struct connection *connection)
{
    return connection->share.frame_bytes > 0 ? connection->share.frame_bytes : connection->mss;
}

static uint32_t busy_count(const struct window_pool *pool)
{
    return max_u64(max_u64(pool->busy, pool->busy_before), 1);
}

static int32_t pool_frames(const struct window_pool *pool)
{
    uint32_t quarter = pool->room.frames / 4;

    return 3 * quarter - min_u64(FLOOR_SEGMENTS * pool->connections, 2 * quarter);
}

static uint32_t allowance(const struct window_pool *pool)
{
    return min_u64(pool->room.frames / ALLOWANCE_DIVISOR / busy_count(pool),
                   ALLOWANCE_FRAMES - FLOOR_SEGMENTS);
}

/* A step from what it claims towards an equal share of `size`, as far as that is free. */
static uint32_t step_towards(const struct window_pool *pool, const struct window_share *share,
                             int32_t size, uint32_t sharers)
{
    int32_t step = share->claimed + (size - (int32_t)pool->claimed) / STEP_DIVISOR;

    return step > 0 ? min_u64(step, size / sharers) : 0;
}

/* The frames that it may claim beyond its floor, while nobody waits. */
static uint32_t fair_claim(const struct window_pool *pool, const struct window_share *share)
{
    if (share->frame_bytes == 0)
        return step_towards(pool, share, pool_frames(pool) / IDLE_DIVISOR, pool->connections);
    return max_u64(step_towards(pool, share, pool_frames(pool), busy_count(pool)), allowance(pool));
}

static uint32_t window_for(const struct window_pool *pool, const struct connection *connection,
                           uint32_t claim, uint32_t most_bytes)
{
    uint64_t frames = min_u64(FLOOR_SEGMENTS + claim, WINDOW_FRAMES_MAX);
    uint64_t bytes = min_u64(frames * frame_bytes(connection), most_bytes);

    return min_u64(max_u64(bytes, FLOOR_SEGMENTS * pool->segment_bytes),
                   tcp_largest_window(connection));
}

static uint32_t fair_window(const struct window_pool *pool, const struct connection *connection)
{
    return window_for(pool, connection, fair_claim(pool, &connection->share), UINT32_MAX);
}

/* Turns are fair by themselves, so it may take all that is free. */
static uint32_t turn_window(const struct window_pool *pool, const struct connection *connection,
                            uint32_t turn_bytes)
{
    int32_t claim = connection->share.claimed + pool_frames(pool) - (int32_t)pool->claimed;

    return window_for(pool, connection, claim > 0 ? claim : 0, turn_bytes);
}

/* By the rate of the last period, or of this one once an eighth of it has passed. */
static uint32_t turn_length(const struct window_pool *pool, uint64_t now_ns)
{
    uint64_t elapsed_ns =
        max_u64(now_ns + BUSY_PERIOD_NS - pool->period_end_ns, BUSY_PERIOD_NS / 8);
    uint64_t bytes = max_u64(pool->bytes_before,
                             pool->bytes * (BUSY_PERIOD_NS / NS_PER_MS) / (elapsed_ns / NS_PER_MS));

    return min_u64(bytes / ROUNDS_PER_PERIOD / busy_count(pool) + 1, TURN_BYTES_MAX);
}

/* The bytes from rcv_nxt on. */
static uint32_t rest_of_turn(const struct connection *connection)
{
    return connection->turn_end - connection->rcv_edge - 1 < TURN_BYTES_MAX
               ? connection->turn_end - connection->rcv_nxt
               : 0;
}

/* While a full segment still fits, the peer is not held up, and it will be back. */
static bool runs_out(const struct window_pool *pool, const struct connection *connection)
{
    return tcp_receive_window(connection) <
           min_u64(pool->segment_bytes, tcp_largest_window(connection));
}

/* A peer that was held up answers at once. Any other keeps its pace, whatever its window. */
static void promise(struct window_pool *pool, struct connection *connection, uint32_t window)
{
    uint32_t before = tcp_receive_window(connection), frame = frame_bytes(connection);

    if (window > before) {
        if (runs_out(pool, connection))
            pool->invited += (window - before + frame / 2) / frame;
        connection->rcv_edge = connection->rcv_nxt + window;
    }
    set_claim(pool, &connection->share, max_u64(window, before) / frame);
}

static bool must_wait(const struct window_pool *pool, const struct connection *connection)
{
    return (window_quota_is_used(pool) || window_any_wait(pool)) &&
           connection->state == TCP_ESTABLISHED;
}

static void start_waiting(struct window_pool *pool, struct connection *connection)
{
    bool prompt = connection->share.frame_bytes == 0 || rest_of_turn(connection) > 0;

    COUNT(connection->net, tcp_window_waits);
    connection->net->tcp.windows_wait = true;
    list_append(prompt ? &pool->prompt : &pool->waiting, &connection->state_node);
}

/* A turn goes on without a quota as long as its window comes out of the pool. */
static bool may_go_on(const struct window_pool *pool, const struct connection *connection)
{
    return rest_of_turn(connection) > 0 &&
           (!window_quota_is_used(pool) ||
            turn_window(pool, connection, UINT32_MAX) > 2 * FLOOR_SEGMENTS * pool->segment_bytes);
}

static __attribute__((noinline)) void review(struct window_pool *pool,
                                             struct connection *connection)
{
    bool was_quiet = connection->share.frame_bytes == 0;

    observe(pool, connection);
    /* A sudden burst, such as a modem's Downs, does not queue behind those that never stop. */
    if (unlikely(was_quiet && connection->share.frame_bytes > 0) && window_any_wait(pool) &&
        pace_take(&pool->sudden_turns, connection->net->now_ns))
        connection->turn_end = connection->rcv_nxt + turn_length(pool, connection->net->now_ns);
    /* Senders take an acknowledgement for a duplicate only if its window is the same. */
    if (connection->paused ||
        (connection->has_gap && connection->unacked_segments == 0 && !runs_out(pool, connection))) {
        promise(pool, connection, 0);
    } else if (likely(!must_wait(pool, connection))) {
        promise(pool, connection, fair_window(pool, connection));
    } else if (may_go_on(pool, connection)) {
        promise(pool, connection, turn_window(pool, connection, rest_of_turn(connection)));
    } else {
        promise(pool, connection, 0);
        if (runs_out(pool, connection) && list_empty(&connection->state_node))
            start_waiting(pool, connection);
    }
}

/* The usual case: the window keeps its size, and so its claim, until the next review. */
static bool may_slide(const struct window_pool *pool, const struct connection *connection)
{
    uint32_t window = connection->rcv_edge - connection->rcv_acked;
    uint32_t used = connection->rcv_nxt - connection->rcv_acked;

    return (connection->rcv_nxt ^ connection->rcv_acked) < REVIEW_BYTES && used <= window / 2 &&
           window >= FLOOR_SEGMENTS * pool->segment_bytes && !connection->paused &&
           (connection->share.frame_bytes > 0 ||
            (connection->share.claimed == 0 && connection->unacked_segments < BUSY_SEGMENTS)) &&
           !must_wait(pool, connection);
}

void window_share_out(struct window_pool *pool, struct connection *connection)
{
    uint32_t used = connection->rcv_nxt - connection->rcv_acked;

    pool->bytes += used;
    pool->arrived_bytes += used;
    if (likely(may_slide(pool, connection)))
        connection->rcv_edge += used;
    else
        review(pool, connection);
}

static void serve(struct window_pool *pool, struct connection *connection, uint32_t window)
{
    list_remove(&connection->state_node);
    if (connection->paused)
        return;
    promise(pool, connection, window);
    tcp_ack_soon(connection);
}

static struct connection *first_of(const struct list *queue)
{
    return container_of(queue->next, struct connection, state_node);
}

/*
 * A turn that begins with a small window costs the most, so it is put off while the worker has
 * other frames to read, but not so long that the round would take a whole period.
 */
static bool begin_turn(struct window_pool *pool)
{
    if (list_empty(&pool->waiting))
        return false;

    struct connection *connection = first_of(&pool->waiting);
    uint64_t now_ns = connection->net->now_ns;
    uint32_t bytes = turn_length(pool, now_ns), window = turn_window(pool, connection, bytes);
    uint64_t spacing_ns = BUSY_PERIOD_NS * 3 / 4 / busy_count(pool);

    if (pool->idle)
        spacing_ns = min_u64(spacing_ns, bytes / BYTES_PER_NS);
    if (window == window_for(pool, connection, WINDOW_FRAMES_MAX, bytes))
        pool->served_ns = now_ns;
    else if (now_ns >= pool->served_ns + spacing_ns)
        pool->served_ns =
            max_u64(pool->served_ns + spacing_ns, now_ns - min_u64(now_ns, TIMER_TICK_NS));
    else
        return false;
    connection->turn_end = connection->rcv_nxt + bytes;
    serve(pool, connection, window);
    return true;
}

static bool serve_prompt(struct window_pool *pool)
{
    if (list_empty(&pool->prompt))
        return false;
    serve(pool, first_of(&pool->prompt), fair_window(pool, first_of(&pool->prompt)));
    return true;
}

/* The two queues alternate, so that neither starves the other. */
void window_serve(struct window_pool *pool)
{
    bool served = true;

    for (unsigned i = 0; served && i < SERVED_PER_FLUSH && !window_quota_is_used(pool); i++) {
        served = serve_prompt(pool);
        served |= begin_turn(pool);
    }
}

static void forget_invited(struct window_pool *pool, uint64_t frames)
{
    pool->invited -= min_u64(frames, pool->invited);
    pool->arrived_bytes = pool->arrived = 0;
}

/* Traffic that no window governs may keep the ring from ever being empty. */
void window_arrived(struct window_pool *pool, unsigned count)
{
    pool->arrived += count;
    pool->idle &= count == 0;
    if (pool->arrived >= RINGS_WITHOUT_END * pool->room.frames)
        forget_invited(pool, pool->invited);
}

void net_drained(struct net *net, unsigned port)
{
    struct window_pool *pool = &net->pools[port];
    uint64_t faded = (net->now_ns - pool->faded_ns) / FADE_NS_PER_FRAME;

    pool->idle = pool->arrived == 0;
    pool->faded_ns += faded * FADE_NS_PER_FRAME;
    forget_invited(pool, pool->arrived + faded);
}
