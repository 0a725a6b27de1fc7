/* Lays the feed out for the configured limits, creates it, and ends it. */
#include <errno.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/random.h>
#include <unistd.h>

#include "base/clock.h"
#include "feed/claim.h"
#include "feed/mapping.h"
#include "feed/writer_state.h"

#define REGION_ALIGN FEED_HUGE_PAGE
#define CONTROL_SIZE (4 * KIB)
#define RING_MIN MIB
#define RING_MAX (1024 * MIB)
#define HEAP_MAX (4096 * MIB)
#define BATCHES_PER_RING 8

struct feed {
    struct feed_claim claim;
    struct feed_header header;
    uint8_t *base;
    uint64_t size;
    struct feed_writer writers[];
};

static bool check_config(const struct feed_config *config, struct error *error)
{
    uint64_t slots =
        max_u64(max_u64(config->max_modems, config->max_destinations), config->max_neighbors) *
        config->workers;

    if (config->workers < 1 || config->workers > FEED_MAX_WORKERS)
        return error_set(error, "the feed takes 1 to %d workers", FEED_MAX_WORKERS);
    if (!config->max_modems || !config->max_destinations || slots > FEED_MAX_SLOTS)
        return error_set(error,
                         "the feed takes 1 to %u modems or destinations for each of %u "
                         "workers",
                         FEED_MAX_SLOTS / config->workers, config->workers);
    if (config->ring_bytes > RING_MAX)
        return error_set(error, "the feed's ring can be %u MiB at most",
                         (unsigned)(RING_MAX / MIB));
    return true;
}

static struct feed_header plan_layout(const struct feed_config *config)
{
    const uint32_t slots[FEED_RECORD_KINDS] = {
        [FEED_KIND_MODEM] = config->max_modems,
        [FEED_KIND_LINK] = config->max_destinations,
        [FEED_KIND_NEIGHBOR] = config->max_neighbors,
    };
    struct feed_header header = {
        .magic = FEED_MAGIC,
        .layout = FEED_LAYOUT,
        .header_size = sizeof(header),
        .workers = config->workers,
        .lane_offset = REGION_ALIGN,
        .ring_offset = CONTROL_SIZE,
        .ring_size = RING_MIN,
        .started_ns = config->started_ns,
        .hold_ns = config->hold_ns,
    };

    while (header.ring_size < config->ring_bytes)
        header.ring_size *= 2;
    header.batch_limit = header.ring_size / BATCHES_PER_RING;

    uint64_t end = header.ring_offset + header.ring_size + FEED_ENTRY_LIMIT;
    uint64_t heap_size = 0;

    for (unsigned kind = 0; kind < FEED_RECORD_KINDS; kind++) {
        header.tables[kind] = (struct feed_table_info){
            .offset = feed_round_up(end, REGION_ALIGN),
            .slots = slots[kind],
            .slot_size = sizeof(struct feed_slot),
            .record_size = sizeof(struct feed_record),
        };
        end = header.tables[kind].offset + slots[kind] * sizeof(struct feed_slot);
        /* At worst each slot has had a block of every class. */
        heap_size += (uint64_t)slots[kind] * FEED_BLOCKS_TOTAL;
    }
    header.heap_offset = feed_round_up(end, REGION_ALIGN);
    header.heap_size = min_u64(feed_round_up(heap_size, REGION_ALIGN), HEAP_MAX);
    header.lane_size = header.heap_offset + header.heap_size;
    return header;
}

static struct feed_region region_at(const struct feed *feed, uint64_t offset, uint64_t size)
{
    return (struct feed_region){
        .base = feed->base + offset,
        .size = size,
        .file_offset = offset,
        .fd = feed->claim.fd,
    };
}

/* The ring is backed whole, so that an update or a Down can never fail. */
static bool start_writer(struct feed *feed, unsigned worker)
{
    const struct feed_header *header = &feed->header;
    struct feed_writer *writer = &feed->writers[worker];
    uint64_t lane = header->lane_offset + worker * header->lane_size;
    struct feed_region front =
        region_at(feed, lane, header->ring_offset + header->ring_size + FEED_ENTRY_LIMIT);

    writer->control = (struct feed_control *)front.base;
    writer->ring = front.base + header->ring_offset;
    writer->ring_mask = header->ring_size - 1;
    writer->batch_limit = header->batch_limit;
    writer->heap.region = region_at(feed, lane + header->heap_offset, header->heap_size);
    for (unsigned kind = 0; kind < FEED_RECORD_KINDS; kind++) {
        const struct feed_table_info *info = &header->tables[kind];

        writer->tables[kind].slots = info->slots;
        writer->tables[kind].region =
            region_at(feed, lane + info->offset, (uint64_t)info->slots * info->slot_size);
    }
    return feed_region_back(&front, front.size);
}

static bool build(struct feed *feed, struct error *error)
{
    struct feed_header *header = &feed->header;

    if (getentropy(&header->instance, sizeof(header->instance)) != 0)
        return error_set(error, "cannot get random bytes: %m");
    header->instance |= 1;
    feed->size = header->lane_offset + header->workers * header->lane_size;
    if (ftruncate(feed->claim.fd, feed->size) == 0)
        feed->base = feed_map(feed->claim.fd, feed->size, PROT_READ | PROT_WRITE);
    if (feed->base == MAP_FAILED)
        return error_set(error, "cannot reserve %llu MiB of addresses for %s: %m; lower the limits",
                         (unsigned long long)(feed->size / MIB), feed->claim.path);
    madvise(feed->base, feed->size, MADV_HUGEPAGE);

    struct feed_region first = region_at(feed, 0, sizeof(*header));
    bool backed = feed_region_back(&first, first.size);

    for (unsigned worker = 0; backed && worker < header->workers; worker++)
        backed = start_writer(feed, worker);
    if (!backed)
        return error_set(error,
                         "cannot allocate %llu MiB for %s: %m; make room there, or set "
                         "DLEPGW_DIR",
                         (unsigned long long)(header->workers * header->ring_size / MIB),
                         feed->claim.path);
    memcpy(feed->base, header, sizeof(*header));
    return true;
}

static void release(struct feed *feed)
{
    if (feed->base != MAP_FAILED)
        munmap(feed->base, feed->size);
    feed_claim_release(&feed->claim);
    free(feed);
}

struct feed *feed_create(const struct feed_config *config, struct error *error)
{
    if (!check_config(config, error))
        return NULL;

    size_t size = sizeof(struct feed) + config->workers * sizeof(struct feed_writer);
    struct feed *feed = aligned_alloc(CACHE_LINE, size);

    if (!feed) {
        error_format(error, "no memory for the feed");
        return NULL;
    }
    memset(feed, 0, size);
    feed->base = MAP_FAILED;
    feed->header = plan_layout(config);
    if (feed_claim_begin(&feed->claim, config->name, error) && build(feed, error) &&
        feed_claim_publish(&feed->claim, config->group == FEED_NO_GROUP ? getegid() : config->group,
                           error))
        return feed;
    release(feed);
    return NULL;
}

bool feed_give(struct feed *feed, uid_t user, struct error *error)
{
    return feed_claim_give(&feed->claim, user, error);
}

void feed_freeze(struct feed *feed)
{
    /* Relaxed: whatever tells a worker of the stop, or of its effects on another, orders this. */
    for (unsigned worker = 0; worker < feed->header.workers; worker++)
        atomic_store_explicit(&feed->writers[worker].frozen, true, memory_order_relaxed);
}

void feed_destroy(struct feed *feed)
{
    if (!feed)
        return;
    for (unsigned worker = 0; worker < feed->header.workers; worker++) {
        feed_commit(&feed->writers[worker], clock_now_ns());
        atomic_store_explicit(&feed->writers[worker].control->stopped, 1, memory_order_release);
        feed_wake_readers(&feed->writers[worker]);
    }
    release(feed);
}

struct feed_writer *feed_writer(struct feed *feed, unsigned worker)
{
    return &feed->writers[worker];
}
