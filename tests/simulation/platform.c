/*
 * What the linker's --wrap puts under the product. These functions get no context, hence the one
 * global of the simulation.
 */
#include <errno.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/stat.h>

#include "base/clock.h"
#include "feed/space.h"
#include "net/tcp/tcp.h"
#include "world.h"

#define BLOCK_BITS 13
#define BLOCK_SLOTS (1u << BLOCK_BITS)
#define MAX_RETIRED 65536
#define JUNK 0xdb
#define ISN_TICK_NS (4 * NS_PER_US) /* RFC 6528 */
#define WRAP_WITHIN 1500            /* bytes of a connection's start */

static struct {
    struct world *world;
    bool verbose;
    struct rand rand;
    unsigned risk, failures;
    /* The live blocks, by open addressing. libc's own allocations are not among them. */
    struct block {
        void *start;
        size_t size;
        void *caller; /* NULL for a block of a table's arena */
    } blocks[BLOCK_SLOTS];
    unsigned block_count;
    struct rcu_head *retired[MAX_RETIRED];
    unsigned retired_count;
} platform;

struct world *platform_world(void)
{
    return platform.world;
}

static void say(const char *format, va_list arguments)
{
    printf("%11.6f ", (double)platform.world->now_ns / NS_PER_S);
    vprintf(format, arguments);
    putchar('\n');
}

void trace(const char *format, ...)
{
    va_list arguments;

    va_start(arguments, format);
    if (platform.verbose)
        say(format, arguments);
    va_end(arguments);
}

WRAP(void, log_line, UNUSED struct log *log, UNUSED enum log_level level, const char *format, ...)
{
    va_list arguments;

    va_start(arguments, format);
    if (platform.verbose)
        say(format, arguments);
    va_end(arguments);
}

/* Allocations */

static unsigned home_of(const void *start)
{
    return rand_next(&(struct rand){(uintptr_t)start}) % BLOCK_SLOTS;
}

static struct block *block_of(const void *start)
{
    unsigned at = home_of(start);

    while (platform.blocks[at].start && platform.blocks[at].start != start)
        at = (at + 1) % BLOCK_SLOTS;
    return &platform.blocks[at];
}

static void *remember(void *start, size_t size, void *caller)
{
    if (start && platform.world) {
        require(++platform.block_count < BLOCK_SLOTS / 2, "too many blocks are allocated");
        *block_of(start) = (struct block){start, size, caller};
    }
    return start;
}

/* Returns the block's size, or zero for a stranger. */
static size_t forget(const void *start)
{
    struct block *block = block_of(start);
    size_t size = block->size;

    if (!start || !block->start)
        return 0;
    *block = (struct block){0};
    platform.block_count--;
    for (unsigned at = block - platform.blocks; platform.blocks[++at % BLOCK_SLOTS].start;) {
        struct block moved = platform.blocks[at % BLOCK_SLOTS];

        platform.blocks[at % BLOCK_SLOTS] = (struct block){0};
        *block_of(moved.start) = moved;
    }
    return size;
}

static bool fails(size_t size)
{
    if (platform.risk == 0 || rand_below(&platform.rand, MILLE) >= platform.risk)
        return false;
    platform.failures++;
    trace("an allocation of %zu bytes fails", size);
    return true;
}

#define ALLOCATE(size, call) \
    (fails(size) ? NULL : remember(call, size, __builtin_return_address(0)))

WRAP(void *, malloc, size_t size)
{
    return ALLOCATE(size, __real_malloc(size));
}

/* jemalloc would clear a large block by giving its pages back, which is slower. */
static void *cleared(size_t size)
{
    void *start = __real_malloc(size);

    return start ? memset(start, 0, size) : NULL;
}

/* A block of a MiB is one of the history's rings, and a run touches few of its pages. */
WRAP(void *, calloc, size_t count, size_t size)
{
    size_t total = count * size;

    return ALLOCATE(total, total < MIB ? cleared(total) : __real_calloc(count, size));
}

WRAP(void *, aligned_alloc, size_t alignment, size_t size)
{
    return ALLOCATE(size, __real_aligned_alloc(alignment, size));
}

WRAP(char *, strdup, const char *text)
{
    return ALLOCATE(strlen(text) + 1, __real_strdup(text));
}

WRAP(void *, realloc, void *start, size_t size)
{
    return ALLOCATE(size, (forget(start), __real_realloc(start, size)));
}

/* The junk shows a use after free without a sanitizer too. */
WRAP(void, free, void *start)
{
    size_t size = forget(start);

    if (size > 0)
        memset(start, JUNK, min_u64(size, KIB));
    __real_free(start);
}

/* The table's blocks come from libc here, so that ASan watches them too. */
WRAP(void *, mallocx, size_t size, UNUSED int flags)
{
    return fails(size) ? NULL : remember(cleared(size), size, NULL);
}

WRAP(void, dallocx, void *start, UNUSED int flags)
{
    __wrap_free(start);
}

/*
 * The feed's file system can be full, too. Backing pages that are never used would be most of the
 * cost of a run, so these three only pretend to.
 */
WRAP(int, posix_fallocate64, UNUSED int fd, UNUSED off_t offset, off_t length)
{
    return fails(length) ? ENOSPC : 0;
}

WRAP(int, fstat64, int fd, struct stat *file)
{
    int result = __real_fstat64(fd, file);

    if (result == 0)
        file->st_blocks = file->st_size / S_BLKSIZE;
    return result;
}

WRAP(int, madvise, UNUSED void *start, UNUSED size_t length, UNUSED int advice)
{
    return 0;
}

/* A full spell begins just as the heap has used up what is backed. */
WRAP(bool, feed_heap_take, struct feed_heap *heap, size_t size, uint64_t *at)
{
    if (platform.world->now_ns >= platform.world->full_until_ns ||
        heap->free[feed_block_class(size)])
        return __real_feed_heap_take(heap, size, at);
    platform.failures++;
    trace("the feed has no room for %zu bytes", size);
    return false;
}

void platform_risk(unsigned per_mille)
{
    platform.risk = per_mille;
}

void platform_spare(void)
{
    platform.risk = 0;
}

unsigned platform_failures(void)
{
    return platform.failures;
}

/* RCU: liburcu's thread would end a grace period by the real clock. */

WRAP(void, urcu_qsbr_call_rcu, struct rcu_head *head, void (*callback)(struct rcu_head *head))
{
    require(platform.retired_count < MAX_RETIRED, "too many blocks await a grace period");
    head->func = callback;
    platform.retired[platform.retired_count++] = head;
}

void platform_reclaim(void)
{
    while (platform.retired_count > 0) {
        struct rcu_head *head = platform.retired[--platform.retired_count];

        head->func(head);
    }
}

WRAP(void, urcu_qsbr_barrier, void)
{
    platform_reclaim();
}

/* Of a flow, the hash is the secret part of its initial sequence number. */
WRAP(uint64_t, hash_bytes, const struct hash_key *key, const void *data, size_t length)
{
    uint64_t hash = __real_hash_bytes(key, data, length);

    if (!platform.world || !platform.world->plan.wraps || length != sizeof(struct flow))
        return hash;

    uint32_t offset = -(platform.world->now_ns / ISN_TICK_NS + hash % WRAP_WITHIN);

    return hash << 32 | offset;
}

/* For the readers, which ask the time themselves. */
WRAP(int, clock_gettime, clockid_t clock, struct timespec *now)
{
    if (!platform.world || clock != CLOCK_MONOTONIC)
        return __real_clock_gettime(clock, now);
    *now = clock_timespec(platform.world->now_ns);
    return 0;
}

/* A busy worker finds other modems' input in each turn. */
WRAP(unsigned, io_poll, struct io *io, uint64_t now_ns)
{
    return __real_io_poll(io, now_ns) + (now_ns < platform.world->busy_until_ns);
}

void platform_set_verbose(bool verbose)
{
    platform.verbose = verbose;
}

void platform_begin(struct world *world)
{
    platform.world = world;
    platform.rand.state = rand_next(&world->rand);
    platform.failures = 0;
}

void platform_drop_arenas(void)
{
    for (const struct block *block = platform.blocks; block < platform.blocks + BLOCK_SLOTS;
         block++)
        while (block->start && !block->caller)
            __wrap_free(block->start);
}

void platform_end(bool abrupt)
{
    if (abrupt)
        platform_drop_arenas();
    for (unsigned i = 0; platform.block_count > 0; i++) {
        const struct block *block = &platform.blocks[i];

        require(!block->start, "%u blocks leaked, one of %zu bytes allocated at %p",
                platform.block_count, block->size, block->caller);
    }
    platform.world = NULL;
}
