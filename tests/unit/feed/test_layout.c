/* Feeds that today's writer would not make: damaged ones, and a later version's. */
#include <errno.h>
#include <fcntl.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <unistd.h>

#include "base/rand.h"
#include "feed/layout.h"
#include "fixture.h"

/* A gateway, and a second, writable mapping of its feed. */
struct bench {
    struct feed *feed;
    struct feed_writer *writer;
    size_t size;
    struct feed_header *header;
    struct feed_control *control;
    uint8_t *ring, *heap;
    struct feed_slot *modems, *links;
};

static struct bench bench_open(void)
{
    struct bench bench = {.feed = start_gateway(1)};
    int fd = open(path_of("feed"), O_RDWR);

    bench.writer = feed_writer(bench.feed, 0);
    bench.size = lseek(fd, 0, SEEK_END);
    bench.header = mmap(NULL, bench.size, PROT_READ | PROT_WRITE, MAP_SHARED, fd, 0);
    assert_ptr_not_equal(bench.header, MAP_FAILED);
    close(fd);

    uint8_t *lane = (uint8_t *)bench.header + bench.header->lane_offset;

    bench.control = (struct feed_control *)lane;
    bench.ring = lane + bench.header->ring_offset;
    bench.heap = lane + bench.header->heap_offset;
    bench.modems = (struct feed_slot *)(lane + bench.header->tables[FEED_KIND_MODEM].offset);
    bench.links = (struct feed_slot *)(lane + bench.header->tables[FEED_KIND_LINK].offset);
    return bench;
}

static void bench_close(struct bench *bench)
{
    munmap(bench->header, bench->size);
    feed_destroy(bench->feed);
}

static void populate(struct bench *bench)
{
    put_modem(bench->writer, 0, 1);
    put_link(bench->writer, 0, 0, 7);
    assert_true(try_link(bench->writer, 1, 0, 8, 3));
    feed_commit(bench->writer, 1);
}

static void expect_open_fails(int code)
{
    assert_true(!dlepfeed_open(NAME, NULL, NULL) && errno == code);
}

TEST(a_newer_layout_and_a_header_that_does_not_add_up_are_named)
{
    struct bench bench = bench_open();
    struct feed_header *header = bench.header, good = *header;
    struct dlepfeed *reader = open_reader(0);
    const struct dlepfeed_event *event;

    header->layout++;
    expect_open_fails(EPROTONOSUPPORT);
    *header = good;
    header->magic++;
    expect_open_fails(EBADMSG);
    *header = good;
    header->workers++;
    expect_open_fails(EBADMSG);
    *header = good;
    header->tables[FEED_KIND_LINK].slots = UINT32_MAX - 1;
    expect_open_fails(EBADMSG);
    bench_close(&bench);

    expect(reader, "synced, gateway-stopped");
    bench = bench_open();
    bench.header->layout++;
    assert_int_equal(dlepfeed_read(reader, &event, 1, PATIENCE_MS), -EPROTONOSUPPORT);
    assert_non_null(strstr(dlepfeed_last_error(reader)->text, "upgrade"));
    assert_int_equal(dlepfeed_read(reader, &event, 1, 150), 0);
    bench_close(&bench);
    dlepfeed_close(reader);
}

static void damage(struct bench *bench, unsigned how)
{
    struct feed_item *last_text = (struct feed_item *)(bench->heap + 36);

    switch (how) {
    case 0:
        bench->control->slots_used[FEED_KIND_LINK] = LINK_SLOTS; /* holes */
        break;
    case 1:
        bench->links[1].heap_at = bench->control->heap_used;
        break;
    case 2:
        bench->links[0].record.modem_slot = MODEM_SLOTS;
        break;
    case 3:
        bench->links[0].record.mac_length = 9;
        break;
    case 4:
        bench->links[0].items[sizeof(struct feed_item)] = 5; /* the IP version */
        break;
    default:
        assert_int_equal(last_text->type, FEED_ITEM_PEER_TYPE);
        ((char *)(last_text + 1))[how == 5 ? 0 : strlen("radio")] = how == 5 ? '\033' : 'x';
    }
}

TEST(damage_is_reported_once_and_the_next_gateway_is_followed)
{
    for (unsigned how = 0; how < 7; how++) {
        struct bench bench = bench_open();
        struct dlepfeed *reader = open_reader(0);
        const struct dlepfeed_event *event;
        int result;

        populate(&bench);
        damage(&bench, how);
        while ((result = dlepfeed_read(reader, &event, 1, 0)) > 0)
            continue;
        assert_int_equal(result, -EBADMSG);
        expect(reader, "gateway-lost");
        bench_close(&bench);
        bench = bench_open();
        expect_one(reader, DLEPFEED_GATEWAY_BACK);
        bench_close(&bench);
        dlepfeed_close(reader);
    }
}

TEST(a_record_in_mid_change_is_waited_for_without_spinning)
{
    struct bench bench = bench_open();
    struct dlepfeed *reader = open_reader(0), *other = open_reader(0);

    populate(&bench);
    bench.links[1].record.version++;
    expect(reader, "modem-up 1, up 1/7");
    bench.links[1].record.version--;
    expect(reader, "up 1/8, synced");
    bench.links[1].record.version++;
    bench_close(&bench);
    expect(other, "modem-up 1, up 1/7, gateway-stopped");
    dlepfeed_close(reader);
    dlepfeed_close(other);
}

TEST(unknown_kinds_trailing_fields_items_and_metrics_are_skipped)
{
    struct bench bench = bench_open();
    struct {
        struct feed_entry unknown;
        uint64_t unknown_body;
        struct feed_entry entry;
        struct feed_record record;
        uint64_t trailing_field;
        struct feed_item unknown_item;
        char unknown_value[4];
        struct feed_item item;
        struct feed_address address;
    } later = {
        .unknown = {.kind = FEED_RECORD_KINDS, .size = 16, .slot = UINT32_MAX},
        .entry = {.kind = FEED_KIND_LINK, .size = sizeof(later) - 16},
        .record = {100, 100, 9, {2}, 0, 32, 6, 0, {.latency = 5, .present = 0x8010}},
        .trailing_field = UINT64_MAX,
        .unknown_item = {999, 3},
        .item = {FEED_ITEM_ADDRESSES, sizeof(struct feed_address)},
        .address = {4, 0, 32, 0, {198, 51, 100, 1}},
    };

    put_modem(bench.writer, 0, 1);
    feed_commit(bench.writer, 1);
    bench.header->header_size += 64;
    bench.header->tables[FEED_KIND_LINK].record_size += sizeof(later.trailing_field);

    struct dlepfeed *reader = open_reader(0);

    expect(reader, "modem-up 1, synced");
    memcpy(bench.ring + bench.control->head, &later, sizeof(later));
    bench.control->slots_used[FEED_KIND_LINK] = 1;
    bench.control->head += sizeof(later);

    const struct dlepfeed_link *link = expect_one(reader, DLEPFEED_UP)->link;

    assert_int_equal(link->metrics.present, 1 << DLEPFEED_LATENCY);
    assert_int_equal(link->address_count, 1);
    assert_string_equal(dlepfeed_address_text(link->addresses).text, "198.51.100.1");
    dlepfeed_close(reader);
    bench_close(&bench);
}

/* Reads to the end, which must come, and uses all that it is given. Returns whether it failed. */
static bool drain(struct dlepfeed *reader)
{
    const struct dlepfeed_event *event;
    bool failed = false;

    for (unsigned calls = 0; reader; calls++) {
        int result = dlepfeed_read(reader, &event, 1, 0);

        assert_true(calls < 100);
        if (!result)
            return failed;
        failed |= result < 0;
        if (result < 0 || !event->modem)
            continue;
        assert_null(strchr(event->modem->peer_type, '\n'));
        assert_null(strchr(event->modem->interface, '\n'));
        for (uint32_t i = 0; event->link && i < event->link->address_count; i++)
            assert_true(*dlepfeed_address_text(&event->link->addresses[i]).text);
    }
    return true;
}

TEST(random_damage_never_crashes_or_hangs_a_reader)
{
    struct rand rand = {1};
    unsigned failures = 0, rounds = 600;

    for (unsigned round = 0; round < rounds; round++) {
        struct bench bench = bench_open();
        struct dlepfeed *early = open_reader(DLEPFEED_VIEW);
        const struct {
            void *start;
            size_t size;
        } parts[] = {
            {bench.header, 112}, {bench.control, 80}, {bench.ring, 450},
            {bench.modems, 128}, {bench.links, 256},  {bench.heap, 128},
        };

        expect(early, "synced");
        populate(&bench);
        for (unsigned i = 0; i < 4; i++) {
            unsigned part = rand_below(&rand, ARRAY_SIZE(parts));

            ((uint8_t *)parts[part].start)[rand_below(&rand, parts[part].size)] ^=
                round % 2 ? rand_next(&rand) : 1u << rand_below(&rand, 8);
        }

        struct dlepfeed *late = dlepfeed_open(NAME, NULL, NULL);

        failures += drain(early) + drain(late);
        dlepfeed_close(early);
        dlepfeed_close(late);
        bench_close(&bench);
    }
    assert_in_range(failures, rounds / 10, 2 * rounds - rounds / 10);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_newer_layout_and_a_header_that_does_not_add_up_are_named),
        cmocka_unit_test(damage_is_reported_once_and_the_next_gateway_is_followed),
        cmocka_unit_test(a_record_in_mid_change_is_waited_for_without_spinning),
        cmocka_unit_test(unknown_kinds_trailing_fields_items_and_metrics_are_skipped),
        cmocka_unit_test(random_damage_never_crashes_or_hangs_a_reader),
    };

    return cmocka_run_group_tests(tests, folder_setup, folder_teardown);
}
