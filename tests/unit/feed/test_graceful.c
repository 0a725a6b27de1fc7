/* What a reader with DLEPFEED_GRACEFUL is told across restarts. */
#include <fcntl.h>
#include <poll.h>
#include <unistd.h>

#include "base/clock.h"
#include "feed/layout.h"
#include "fixture.h"
#include "model/attribute.h"
#include "model/flow.h"
#include "model/neighbor.h"

#define FOR_EVER_NS NS_PER_DAY
#define LONG_AGO_NS 1

/* The reader knows modem 1 with links 7 and 8, modem 2 with link 7, and a neighbour. */
struct scene {
    struct feed *feed;
    struct feed_writer *writer;
    struct dlepfeed *reader;
};

static void put_neighbor(struct feed_writer *writer, uint32_t slot, uint32_t period_s)
{
    const struct neighbor neighbor = {
        .period_s = period_s,
        .interface = {(const uint8_t *)"g0", sizeof("g0")},
        .eid = {(const uint8_t *)"ipn:2.0", sizeof("ipn:2.0")},
    };
    uint8_t bytes[64];
    struct writer packed = writer_on(bytes, sizeof(bytes));

    neighbor_pack(&packed, &neighbor);
    assert_true(feed_put_neighbor(writer, slot, span_of_writer(&packed)));
}

static int setup(void **state)
{
    struct scene *scene = *state = test_calloc(1, sizeof(*scene));

    scene->feed = start_gateway(1);
    scene->writer = feed_writer(scene->feed, 0);
    put_modem(scene->writer, 0, 1);
    put_modem(scene->writer, 1, 2);
    put_link(scene->writer, 0, 0, 7);
    put_link(scene->writer, 1, 0, 8);
    put_link(scene->writer, 2, 1, 7);
    put_neighbor(scene->writer, 0, 1);
    scene->reader = open_reader(DLEPFEED_GRACEFUL | DLEPFEED_LINK_IDS);
    expect(scene->reader, "modem-up 1, modem-up 2, up 1/7, up 1/8, up 2/7, neighbor-up, synced");
    return 0;
}

static int teardown(void **state)
{
    struct scene *scene = *state;

    dlepfeed_close(scene->reader);
    feed_destroy(scene->feed);
    test_free(scene);
    return 0;
}

static void stop(struct scene *scene)
{
    feed_destroy(scene->feed);
    scene->feed = NULL;
    expect(scene->reader, "gateway-stopped");
}

/* With two workers, of which the second gets all. */
static void start(struct scene *scene, uint64_t hold_ns)
{
    struct feed_config config = config_for(2);
    struct error error;

    config.started_ns = clock_now_ns();
    config.hold_ns = hold_ns;
    scene->feed = feed_create(&config, &error);
    assert_non_null(scene->feed);
    scene->writer = feed_writer(scene->feed, 1);
}

static void restart(struct scene *scene, uint64_t hold_ns)
{
    stop(scene);
    start(scene, hold_ns);
    expect(scene->reader, "gateway-back, synced");
}

static void commit(struct scene *scene, const char *events)
{
    feed_commit(scene->writer, 1);
    expect(scene->reader, events);
}

static int copy_link(const struct dlepfeed_link *link, void *copy)
{
    if (link->modem->address.bytes[3] != 1)
        return 0;
    *(struct dlepfeed_link *)copy = *link;
    return 1;
}

/* Of modem 1. */
static struct dlepfeed_link link_to(struct scene *scene, uint8_t mac)
{
    struct dlepfeed_link link;

    assert_true(dlepfeed_find(scene->reader, &(struct dlepfeed_mac){{2, 0, 0, 0, 0, mac}, 6},
                              copy_link, &link));
    return link;
}

SCENE(what_comes_back_as_it_was_is_stale_meanwhile_and_has_no_event)
{
    assert_int_equal(dlepfeed_stale_count(scene->reader), 0);
    stop(scene);
    assert_true(link_to(scene, 7).stale && link_to(scene, 7).modem->stale);
    assert_int_equal(dlepfeed_stale_count(scene->reader), 6);
    start(scene, FOR_EVER_NS);
    put_modem(scene->writer, 5, 2); /* for the scan to find */
    put_link(scene->writer, 0, 5, 7);
    expect(scene->reader, "gateway-back, synced");
    put_modem(scene->writer, 4, 1);
    put_link(scene->writer, 1, 4, 7);
    put_neighbor(scene->writer, 3, 1);
    commit(scene, "");
    assert_true(!link_to(scene, 7).stale && link_to(scene, 8).stale);
    assert_false(link_to(scene, 8).modem->stale);
    put_link(scene->writer, 2, 4, 8);
    commit(scene, "synced");
    assert_int_equal(dlepfeed_link_count(scene->reader), 3);
    put_latency(scene->writer, 2, 5);
    feed_drop_destination(scene->writer, 1);
    commit(scene, "update 1/8, down 1/7");
}

SCENE(what_has_changed_gets_an_update_and_what_is_new_an_up)
{
    struct feed_modem modem = modem_at(1, 1);

    restart(scene, FOR_EVER_NS);
    modem.peer_type = "upgraded";
    assert_true(feed_put_modem(scene->writer, 0, &modem));
    assert_true(try_link(scene->writer, 0, 0, 7, 2));
    put_link(scene->writer, 1, 0, 8);
    put_latency(scene->writer, 1, 5);
    put_link(scene->writer, 2, 0, 9);
    put_neighbor(scene->writer, 0, 2);
    commit(scene, "modem-update 1, update 1/7, update 1/8, up 1/9, neighbor-update");
}

SCENE(the_hold_counts_from_the_new_start_and_its_end_wakes_an_event_loop)
{
    struct pollfd entry = {dlepfeed_fd(scene->reader), POLLIN, 0};
    const struct dlepfeed_event *event;

    stop(scene);
    assert_int_equal(dlepfeed_read(scene->reader, &event, 1, 400), 0);

    const uint64_t end_ns = clock_now_ns() + 300 * NS_PER_MS;

    start(scene, 300 * NS_PER_MS);
    put_modem(scene->writer, 0, 1);
    put_link(scene->writer, 0, 0, 7);
    expect_one(scene->reader, DLEPFEED_GATEWAY_BACK);
    expect_one(scene->reader, DLEPFEED_SYNCED);
    do
        assert_int_equal(poll(&entry, 1, PATIENCE_MS), 1);
    while (dlepfeed_read(scene->reader, &event, 1, 0) == 0);
    assert_true(event->type == DLEPFEED_DOWN && event->link->stale && event->time_ns >= end_ns);
    expect(scene->reader, "modem-down 2, down 1/8, neighbor-down, synced");
    put_latency(scene->writer, 0, 5);
    feed_commit(scene->writer, 1);
    assert_false(expect_one(scene->reader, DLEPFEED_UPDATE)->link->stale);
}

SCENE(a_modem_that_has_finished_reporting_loses_its_other_links_sooner)
{
    restart(scene, FOR_EVER_NS);
    put_modem(scene->writer, 0, 1);
    put_modem(scene->writer, 1, 2);
    put_link(scene->writer, 0, 0, 7);
    feed_expect_links(scene->writer, 0, LONG_AGO_NS);
    feed_expect_links(scene->writer, 1, clock_now_ns() + FOR_EVER_NS);
    put_modem(scene->writer, 0, 1);
    commit(scene, "down 1/8");
    assert_int_equal(dlepfeed_stale_count(scene->reader), 2);
}

SCENE(a_slow_reader_reads_what_confirms_a_link_before_it_ends_the_hold)
{
    stop(scene);
    start(scene, 0);
    expect_one(scene->reader, DLEPFEED_GATEWAY_BACK);
    expect_one(scene->reader, DLEPFEED_SYNCED);
    put_modem(scene->writer, 0, 1);
    put_link(scene->writer, 0, 0, 9);
    put_link(scene->writer, 1, 0, 7);
    put_link(scene->writer, 2, 0, 8);
    commit(scene, "up 1/9, down 2/7, modem-down 2, neighbor-down, synced");
}

SCENE(a_second_restart_keeps_the_stale_too_although_the_first_hold_is_over)
{
    stop(scene);
    start(scene, 0);
    put_modem(scene->writer, 0, 1);
    put_link(scene->writer, 0, 0, 7);
    expect_one(scene->reader, DLEPFEED_GATEWAY_BACK);
    expect_one(scene->reader, DLEPFEED_SYNCED);
    restart(scene, FOR_EVER_NS);
    assert_int_equal(dlepfeed_stale_count(scene->reader), 6);
    put_modem(scene->writer, 0, 1);
    put_link(scene->writer, 0, 0, 7);
    put_link(scene->writer, 1, 0, 8);
    commit(scene, "");
    assert_int_equal(dlepfeed_stale_count(scene->reader), 3);
}

SCENE(the_caller_can_give_up_with_or_without_a_gateway)
{
    restart(scene, FOR_EVER_NS);
    put_modem(scene->writer, 0, 1);
    put_link(scene->writer, 0, 0, 7);
    commit(scene, "");
    dlepfeed_drop_stale(scene->reader);
    expect(scene->reader, "down 2/7, modem-down 2, down 1/8, neighbor-down, synced");
    stop(scene);
    dlepfeed_drop_stale(scene->reader);
    expect(scene->reader, "down 1/7, modem-down 1");
    start(scene, FOR_EVER_NS);
    put_modem(scene->writer, 0, 1);
    expect(scene->reader, "gateway-back, modem-up 1, synced");
}

SCENE(a_modem_keeps_its_id_and_a_new_one_gets_none_that_is_in_use)
{
    struct feed_modem back = modem_at(1, 2), new = modem_at(3, 1);

    restart(scene, FOR_EVER_NS);
    assert_true(feed_put_modem(scene->writer, 0, &back) && feed_put_modem(scene->writer, 1, &new));
    feed_commit(scene->writer, 1);
    assert_true(expect_one(scene->reader, DLEPFEED_MODEM_UP)->modem->id > 2);
    assert_true(feed_put_modem(scene->writer, 0, &back));
    feed_commit(scene->writer, 1);
    assert_int_equal(expect_one(scene->reader, DLEPFEED_MODEM_UPDATE)->modem->id, 1);
    feed_drop_modem(scene->writer, 0);
    commit(scene, "down 1/7, down 1/8, modem-down 1");
}

static void put_on_port(struct scene *scene, uint32_t slot, uint16_t port)
{
    struct feed_modem modem = modem_at(1, port);

    modem.endpoint.port = port;
    assert_true(feed_put_modem(scene->writer, slot, &modem));
    put_link(scene->writer, slot, slot, 7);
}

SCENE(modems_at_one_address_are_told_apart_and_a_successor_follows_the_downs)
{
    restart(scene, FOR_EVER_NS);
    put_on_port(scene, 0, 855);
    put_on_port(scene, 1, 856);
    commit(scene, "down 1/7, down 1/8, modem-down 1, modem-up 1, up 1/7, modem-up 1, up 1/7");
    restart(scene, FOR_EVER_NS);
    put_on_port(scene, 0, 857);
    put_on_port(scene, 1, 856);
    put_on_port(scene, 2, 855);
    commit(scene, "modem-up 1, up 1/7");
    assert_int_equal(dlepfeed_stale_count(scene->reader), 3);
}

static void put_radio(struct scene *scene, uint32_t slot, const char *id, bool id_first)
{
    struct feed_modem modem = modem_at(3, 10 + slot);
    uint8_t bytes[64];
    struct writer list = writer_on(bytes, sizeof(bytes));

    if (!id_first)
        attribute_set_number(&list, "resources", ATTRIBUTE_UNSIGNED, 1);
    attribute_set_text(&list, "radio_id", span_of_string(id));
    attribute_set_number(&list, "resources", ATTRIBUTE_UNSIGNED, 1);
    modem.protocol = LINK_PROTOCOL_STATELESS;
    modem.attachments[LINK_ATTACHMENT_ATTRIBUTES] = span_of_writer(&list);
    assert_true(feed_put_modem(scene->writer, slot, &modem));
    for (uint8_t peer = 0; peer < 2; peer++)
        assert_true(feed_put_destination(
            scene->writer, 2 * slot + peer,
            &(struct feed_destination){.modem_slot = slot, .key = {id[0], 6, 6, {peer}}}));
}

SCENE(radios_of_one_sender_are_known_by_their_ids_and_their_links_by_theirs)
{
    put_radio(scene, 2, "a", true);
    put_radio(scene, 3, "b", true);
    commit(scene, "modem-up 3, up 3/97, up 3/97, modem-up 3, up 3/98, up 3/98");
    restart(scene, FOR_EVER_NS);
    put_radio(scene, 2, "a", false);
    commit(scene, "");
    put_radio(scene, 3, "b", false);
    commit(scene, "");
    assert_int_equal(dlepfeed_stale_count(scene->reader), 6);
}

static void put_queue(struct scene *scene, uint64_t epoch, struct flow_queue queue)
{
    const struct {
        struct flow_header header;
        struct flow_queue queue;
    } flow = {{.epoch = epoch, .queue_count = 1}, queue};
    struct feed_modem modem = modem_at(1, 1);

    modem.attachments[LINK_ATTACHMENT_FLOW] = (struct span){(const uint8_t *)&flow, sizeof(flow)};
    assert_true(feed_put_modem(scene->writer, 0, &modem));
}

static void put_flow(struct scene *scene, struct flow_link flow)
{
    assert_true(feed_put_destination(
        scene->writer, 0,
        &(struct feed_destination){
            .key = {.mac = 0x020000000007, .mac_length = EUI48_LENGTH},
            .attachments[LINK_ATTACHMENT_FLOW] = {(const uint8_t *)&flow, sizeof(flow)}}));
}

static bool is_paused(struct scene *scene)
{
    const struct dlepfeed_link link = link_to(scene, 7);

    return dlepfeed_is_paused(&link, (struct dlepfeed_packet){0});
}

SCENE(a_stale_link_follows_the_new_sessions_pauses_and_not_the_last_ones)
{
    put_queue(scene, 1, (struct flow_queue){.changed = 9});
    put_flow(scene, (struct flow_link){.paused = {1}, .as_of = 9, .tid = 4, .has_tid = 1});
    commit(scene, "modem-update 1, update 1/7");
    restart(scene, FOR_EVER_NS);
    assert_true(is_paused(scene));
    put_queue(scene, 2, (struct flow_queue){0});
    commit(scene, "update 1/7, modem-update 1");
    assert_true(!is_paused(scene) && link_to(scene, 7).modem->flow.epoch == 2);
    put_queue(scene, 2, (struct flow_queue){.changed = 1, .is_paused = 1});
    put_flow(scene, (struct flow_link){.tid = 4, .has_tid = 1});
    commit(scene, "modem-update 1");
    assert_true(is_paused(scene) && !link_to(scene, 7).stale);
}

SCENE(the_downs_of_an_older_gateways_stop_are_not_passed_on)
{
    const uint32_t header_size = FEED_FIRST_HEADER_SIZE;

    stop(scene);
    start(scene, 0);

    const int fd = open(path_of("feed"), O_WRONLY);

    assert_int_equal(
        pwrite(fd, &header_size, sizeof(header_size), offsetof(struct feed_header, header_size)),
        sizeof(header_size));
    close(fd);
    close(creat(path_of("sock"), 0600));
    put_modem(scene->writer, 0, 1);
    put_link(scene->writer, 0, 0, 7);
    put_link(scene->writer, 1, 0, 8);
    expect(scene->reader, "gateway-back, synced");
    feed_drop_destination(scene->writer, 1);
    commit(scene, "down 1/8");
    assert_int_equal(unlink(path_of("sock")), 0);
    feed_drop_destination(scene->writer, 0);
    feed_drop_modem(scene->writer, 0);
    commit(scene, "");
    stop(scene);
    assert_true(link_to(scene, 7).stale);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        IN_SCENE(what_comes_back_as_it_was_is_stale_meanwhile_and_has_no_event),
        IN_SCENE(what_has_changed_gets_an_update_and_what_is_new_an_up),
        IN_SCENE(the_hold_counts_from_the_new_start_and_its_end_wakes_an_event_loop),
        IN_SCENE(a_modem_that_has_finished_reporting_loses_its_other_links_sooner),
        IN_SCENE(a_slow_reader_reads_what_confirms_a_link_before_it_ends_the_hold),
        IN_SCENE(a_second_restart_keeps_the_stale_too_although_the_first_hold_is_over),
        IN_SCENE(the_caller_can_give_up_with_or_without_a_gateway),
        IN_SCENE(a_modem_keeps_its_id_and_a_new_one_gets_none_that_is_in_use),
        IN_SCENE(modems_at_one_address_are_told_apart_and_a_successor_follows_the_downs),
        IN_SCENE(radios_of_one_sender_are_known_by_their_ids_and_their_links_by_theirs),
        IN_SCENE(a_stale_link_follows_the_new_sessions_pauses_and_not_the_last_ones),
        IN_SCENE(the_downs_of_an_older_gateways_stop_are_not_passed_on),
    };

    return cmocka_run_group_tests(tests, folder_setup, folder_teardown);
}
