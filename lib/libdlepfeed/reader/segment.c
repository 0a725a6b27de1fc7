/* Opens a feed: checks who made it and that its header adds up, and maps it read-only. */
#include "libdlepfeed/reader/segment.h"

#include <limits.h>
#include <stdarg.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <unistd.h>

#include "feed/mapping.h"
#include "feed/path.h"
#include "feed/trust.h"

#define STAT_BLOCK 512

int segment_fail(struct dlepfeed_error *error, int code, const char *format, ...)
{
    va_list arguments;

    va_start(arguments, format);
    vsnprintf(error->text, sizeof(error->text), format, arguments);
    va_end(arguments);
    error->code = code;
    return -code;
}

static bool is_vouched_for(uid_t owner, const char *feed)
{
    char path[PATH_MAX + sizeof(FEED_OWNER_FILE_SUFFIX)];
    struct stat owner_file;

    snprintf(path, sizeof(path), "%s" FEED_OWNER_FILE_SUFFIX, feed);
    return lstat(path, &owner_file) == 0 && feed_trusts(owner, &owner_file);
}

static int check_trust(const struct stat *file, const struct segment_source *source,
                       struct dlepfeed_error *error)
{
    uid_t owner = file->st_uid;

    if (file->st_mode & (S_IWGRP | S_IWOTH))
        return segment_fail(error, EPERM, "%s is not trusted: others than its owner can write it",
                            source->path);
    if (feed_trusts(owner, file) || owner == source->owners[0] || owner == source->owners[1] ||
        is_vouched_for(owner, source->path))
        return 0;
    return segment_fail(error, EPERM, FEED_UNTRUSTED_OWNER, source->path, owner, owner);
}

/* Whether `count` things of `size` bytes, from `offset` on, are aligned and end by `limit`. */
static bool fits(uint64_t offset, uint64_t count, uint64_t size, uint64_t limit)
{
    return (offset | size) % FEED_ALIGN == 0 && size && offset <= limit &&
           count <= (limit - offset) / size;
}

static bool table_is_sound(const struct feed_header *header, const struct feed_table_info *table)
{
    return table->slots && (uint64_t)table->slots * header->workers <= FEED_MAX_SLOTS &&
           table->record_size >= sizeof(struct feed_record) &&
           fits(offsetof(struct feed_slot, record) + table->record_size, 1, sizeof(uint64_t),
                table->slot_size) &&
           fits(table->offset, table->slots, table->slot_size, header->lane_size);
}

static bool header_is_sound(const struct feed_header *header, uint64_t file_size)
{
    uint64_t ring_size = header->ring_size;

    return header->layout == FEED_LAYOUT && header->header_size >= FEED_FIRST_HEADER_SIZE &&
           header->instance && header->workers && header->workers <= FEED_MAX_WORKERS &&
           fits(header->lane_offset, header->workers, header->lane_size, file_size) &&
           header->batch_limit < ring_size && (ring_size & (ring_size - 1)) == 0 &&
           fits(header->ring_offset, 1, ring_size + FEED_ENTRY_LIMIT, header->lane_size) &&
           fits(header->heap_offset, 1, header->heap_size, header->lane_size) &&
           table_is_sound(header, &header->tables[FEED_KIND_MODEM]) &&
           table_is_sound(header, &header->tables[FEED_KIND_LINK]) &&
           (!header->tables[FEED_KIND_NEIGHBOR].slots ||
            table_is_sound(header, &header->tables[FEED_KIND_NEIGHBOR]));
}

static int map_file(struct segment *segment, const struct segment_source *source,
                    struct dlepfeed_error *error)
{
    const char *path = source->path;
    struct feed_header header = {0};
    struct stat file;

    if (fstat(segment->fd, &file) != 0)
        return segment_fail(error, errno, "cannot examine %s: %m", path);

    /* In this order, since a gateway that is stopping removes its owner file after its lock. */
    bool trusted = check_trust(&file, source, error) == 0;

    if (!feed_file_is_held(segment->fd))
        return segment_fail(error, ECONNREFUSED, "%s was left by a gateway that no longer runs",
                            path);
    if (!trusted)
        return -EPERM;
    if (!S_ISREG(file.st_mode) || pread(segment->fd, &header, sizeof(header), 0) < 0 ||
        header.magic != FEED_MAGIC)
        return segment_fail(error, EBADMSG, "%s is not a feed", path);
    if (header.layout > FEED_LAYOUT)
        return segment_fail(error, EPROTONOSUPPORT,
                            "%s has layout %u, newer than this library's "
                            "%d; upgrade libdlepfeed",
                            path, header.layout, FEED_LAYOUT);
    segment->allocated = 0;
    if (!header_is_sound(&header, file.st_size) ||
        !segment_has_memory(segment, header.workers * header.ring_size))
        return segment_fail(error, EBADMSG, "%s is damaged: its header does not add up", path);

    uint64_t size = header.lane_offset + header.workers * header.lane_size;
    void *base = MAP_FAILED;

    errno = ENOMEM;
    if (size < SIZE_MAX - FEED_HUGE_PAGE)
        base = feed_map(segment->fd, size, PROT_READ);
    if (base == MAP_FAILED)
        return segment_fail(error, errno, "cannot map %s: %m", path);
    segment->base = base;
    segment->size = size;
    segment->header = header;
    return 0;
}

int segment_open(struct segment *segment, const struct segment_source *source,
                 struct dlepfeed_error *error)
{
    const char *path = source->path;

    segment->fd = open(path, O_RDONLY | O_CLOEXEC | O_NOFOLLOW | O_NONBLOCK | O_NOCTTY);
    if (segment->fd < 0 && errno == ENOENT)
        return segment_fail(error, ENOENT, "no such feed: %s; is a gateway of that name running?",
                            path);
    if (segment->fd < 0 && errno == EACCES)
        return segment_fail(error, EACCES, "no permission to read %s; join the file's group", path);
    if (segment->fd < 0 && errno == ELOOP)
        return segment_fail(error, EPERM, FEED_UNTRUSTED_LINK, path);
    if (segment->fd < 0)
        return segment_fail(error, errno, "cannot open %s: %m", path);

    int result = map_file(segment, source, error);

    if (result) {
        close(segment->fd);
    } else if (segment_is_stopped(segment)) {
        segment_close(segment);
        result = segment_fail(error, ECONNREFUSED, "the gateway of %s has stopped", path);
    }
    return result;
}

void segment_close(struct segment *segment)
{
    if (!segment->base)
        return;
    munmap((void *)segment->base, segment->size);
    close(segment->fd);
    segment->base = NULL;
    segment->header = (struct feed_header){0};
}

bool segment_is_absent(int result)
{
    return result == -ENOENT || result == -ECONNREFUSED;
}

bool segment_is_stopped(const struct segment *segment)
{
    return atomic_load_explicit(&segment_control(segment, 0)->stopped, memory_order_acquire);
}

bool segment_has_memory(struct segment *segment, uint64_t size)
{
    struct stat file;

    if (size > segment->allocated && fstat(segment->fd, &file) == 0)
        segment->allocated = (uint64_t)file.st_blocks * STAT_BLOCK;
    return size <= segment->allocated;
}
