/* The writer runs in the middle of a reader's copy, and the other way round, in one thread. */
#include <fcntl.h>
#include <stdio.h>

#include "feed/layout.h"
#include "fixture.h"
#include "trap.h"

#define HEAP_ADDRESSES 3 /* too many for a slot */

struct scene {
    struct feed *feed;
    struct feed_writer *writer;
    struct dlepfeed *reader;
    struct feed_header header;
    uint64_t version_seen;
    const struct feed_slot *slot;
};

/* Lane 0 in the feed's mapping with these permissions: the reader's, or the writer's. */
static const uint8_t *lane_of(const struct scene *scene, const char *permissions)
{
    FILE *maps = fopen("/proc/self/maps", "r");
    char line[1024];
    void *start = NULL;

    while (!start && fgets(line, sizeof(line), maps))
        if (strstr(line, permissions) && strstr(line, "dlepgw." NAME))
            assert_int_equal(sscanf(line, "%p", &start), 1);
    fclose(maps);
    assert_non_null(start);
    return (const uint8_t *)start + scene->header.lane_offset;
}

static int setup(void **state)
{
    static struct scene scene;

    *state = &scene;
    scene.feed = start_gateway(1);
    scene.writer = feed_writer(scene.feed, 0);
    put_modem(scene.writer, 0, 1);
    assert_true(try_link(scene.writer, 0, 0, 7, HEAP_ADDRESSES));
    feed_commit(scene.writer, 1);
    scene.reader = open_reader(0);

    int fd = open(path_of("feed"), O_RDONLY);

    return read(fd, &scene.header, sizeof(scene.header)) != sizeof(scene.header) || close(fd);
}

static int teardown(void **state)
{
    struct scene *scene = *state;

    dlepfeed_close(scene->reader);
    feed_destroy(scene->feed);
    return 0;
}

static void replace_link(void *writer)
{
    feed_drop_destination(writer, 0);
    try_link(writer, 0, 0, 8, HEAP_ADDRESSES);
}

static void a_slot_that_changed_under_the_copy_is_read_again(void **state)
{
    struct scene *scene = *state;

    /* The modem has items in the heap too, so it goes first. */
    expect_one(scene->reader, DLEPFEED_MODEM_UP);
    trap_set(lane_of(scene, "r--s") + scene->header.heap_offset, PROT_READ, replace_link,
             scene->writer);
    expect(scene->reader, "up 1/8, synced");
    assert_true(trap.sprung);
}

static void overwrite_ring(void *writer)
{
    lap(writer, 0);
}

static void a_ring_that_was_overwritten_under_the_copy_is_not_believed(void **state)
{
    struct scene *scene = *state;

    expect(scene->reader, "modem-up 1, up 1/7, synced");
    put_latency(scene->writer, 0, 5);
    feed_commit(scene->writer, 2);
    trap_set(lane_of(scene, "r--s") + scene->header.ring_offset, PROT_READ, overwrite_ring,
             scene->writer);
    expect_one(scene->reader, DLEPFEED_RESYNC);
    assert_true(trap.sprung);
}

static void look_at_version(void *context)
{
    struct scene *scene = context;

    scene->version_seen = scene->slot->record.version;
}

static void the_version_is_odd_while_a_slot_is_half_written(void **state)
{
    struct scene *scene = *state;
    const uint8_t *lane = lane_of(scene, "rw-s");

    scene->slot = (const struct feed_slot *)(lane + scene->header.tables[FEED_KIND_LINK].offset);
    trap_set(lane + scene->header.heap_offset, PROT_READ | PROT_WRITE, look_at_version, scene);
    assert_true(try_link(scene->writer, 0, 0, 7, HEAP_ADDRESSES));
    assert_true(trap.sprung && scene->version_seen % 2 == 1);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        IN_SCENE(a_slot_that_changed_under_the_copy_is_read_again),
        IN_SCENE(a_ring_that_was_overwritten_under_the_copy_is_not_believed),
        IN_SCENE(the_version_is_odd_while_a_slot_is_half_written),
    };

    return cmocka_run_group_tests(tests, folder_setup, folder_teardown);
}
