/* Pause and credit as a consumer has them: through the feed, and in its ledger. */
#include <errno.h>

#include "fixture.h"
#include "model/flow.h"

#define DSCP(number) (UINT64_C(1) << (number))
#define PACKET(...) ((struct dlepfeed_packet){__VA_ARGS__})

/* A modem and its link, as if read from the feed. */
struct scene {
    struct dlepfeed_queue queues[3];
    struct dlepfeed_window windows[6];
    struct dlepfeed_modem modem;
    struct dlepfeed_link link;
    struct dlepfeed_ledger ledger;
};

static void set_scene(struct scene *scene)
{
    static const struct dlepfeed_match matches[] = {
        {.tid = 1, .fid = 0, .kind = DLEPFEED_MATCH_DIFFSERV},
        {.tid = 1, .fid = 1, .kind = DLEPFEED_MATCH_DIFFSERV, .dscps = DSCP(46)},
        {.tid = 1, .fid = 2, .kind = DLEPFEED_MATCH_ETHERNET, .pcps = 1 << 5},
        {.tid = 1, .fid = 3, .kind = DLEPFEED_MATCH_ETHERNET, .vlan = 100},
        {.tid = 1, .fid = 4, .kind = DLEPFEED_MATCH_ETHERNET, .vlan = 100, .pcps = 1 << 6},
        {.tid = 1, .fid = 9, .kind = DLEPFEED_MATCH_DIFFSERV, .dscps = DSCP(9)},
        {.tid = 2, .fid = 5, .kind = DLEPFEED_MATCH_DIFFSERV, .dscps = DSCP(46)},
        {.tid = 3, .kind = DLEPFEED_MATCH_NOTHING},
    };

    *scene = (struct scene){
        .queues = {{0}, {.index = 1, .dscps = DSCP(46)}, {.index = 200, .dscps = DSCP(46) | 2}},
        .modem.flow = {7, scene->queues, matches, scene->windows, ARRAY_SIZE(scene->queues),
                       ARRAY_SIZE(matches), ARRAY_SIZE(scene->windows), 1},
        .link = {.modem = &scene->modem, .flow = {.tid = 1, .has_tid = 1}},
    };
    for (unsigned fid = 0; fid < ARRAY_SIZE(scene->windows); fid++)
        scene->windows[fid] = (struct dlepfeed_window){1000, 0, 1000, .fid = fid};
}

static int fid_of(const struct scene *scene, struct dlepfeed_packet packet)
{
    const struct dlepfeed_window *window = dlepfeed_window_of(&scene->link, packet);

    return window ? window->fid : -1;
}

static enum dlepfeed_verdict spend(struct scene *scene, uint64_t bytes)
{
    return dlepfeed_spend(&scene->ledger, &scene->link, PACKET(0), bytes);
}

static uint64_t available(const struct scene *scene)
{
    return dlepfeed_available(&scene->ledger, &scene->modem, scene->windows);
}

TEST(ethernet_match_precedes_diffserv_and_explicit_precedes_wildcard)
{
    struct scene scene;

    set_scene(&scene);
    assert_int_equal(fid_of(&scene, PACKET(.dscp = 10)), 0);
    assert_int_equal(fid_of(&scene, PACKET(.dscp = DLEPFEED_NO_DSCP)), 0);
    assert_int_equal(fid_of(&scene, PACKET(.dscp = 46, .vlan = 7, .pcp = 6)), 1);
    assert_int_equal(fid_of(&scene, PACKET(.dscp = 46, .vlan = 7, .pcp = 5)), 2);
    assert_int_equal(fid_of(&scene, PACKET(.dscp = 46, .vlan = 100, .pcp = 5)), 3);
    assert_int_equal(fid_of(&scene, PACKET(.dscp = 46, .vlan = 100, .pcp = 6)), 4);
}

TEST(packet_without_a_classifier_or_a_window_may_not_be_sent)
{
    struct scene scene;

    set_scene(&scene);
    assert_int_equal(fid_of(&scene, PACKET(.dscp = 9)), -1);
    scene.link.flow.tid = 2;
    assert_int_equal(fid_of(&scene, PACKET(.dscp = 46)), 5);
    assert_int_equal(spend(&scene, 1), DLEPFEED_NO_WINDOW);
    scene.link.flow.tid = 3;
    assert_int_equal(spend(&scene, 1), DLEPFEED_NO_WINDOW);
    scene.link.flow = (struct dlepfeed_link_flow){.tid = 1};
    assert_int_equal(spend(&scene, 1), DLEPFEED_NO_WINDOW);
    scene.modem.flow = (struct dlepfeed_flow){0};
    assert_int_equal(spend(&scene, UINT64_MAX), DLEPFEED_SEND);
    assert_null(dlepfeed_queue_of(&scene.link, PACKET(0)));
}

TEST(paused_traffic_may_not_be_sent_and_costs_no_credit)
{
    struct scene scene;

    set_scene(&scene);
    assert_int_equal(dlepfeed_queue_of(&scene.link, PACKET(.dscp = 1))->index, 200);
    assert_int_equal(dlepfeed_queue_of(&scene.link, PACKET(.dscp = 2))->index, 0);
    flow_set_bit(scene.link.flow.paused, 200, true);
    assert_true(dlepfeed_is_paused(&scene.link, PACKET(.dscp = 46))); /* by its second queue */
    assert_false(dlepfeed_is_paused(&scene.link, PACKET(.dscp = 2)));
    scene.queues[2].changed = 1;
    scene.queues[0] = (struct dlepfeed_queue){.changed = 2, .is_paused = 1};
    assert_false(dlepfeed_is_paused(&scene.link, PACKET(.dscp = 46)));
    assert_int_equal(spend(&scene, 1), DLEPFEED_PAUSED);
    assert_int_equal(available(&scene), 1000);
    scene.link.flow.as_of = 2;
    assert_int_equal(spend(&scene, 1), DLEPFEED_SEND);
}

TEST(packet_needs_credit_for_all_of_its_bytes)
{
    struct scene scene;

    set_scene(&scene);
    assert_int_equal(spend(&scene, 600), DLEPFEED_SEND);
    assert_int_equal(spend(&scene, 401), DLEPFEED_NO_CREDIT);
    assert_true(scene.ledger.accounts[0].wants_more);
    assert_int_equal(spend(&scene, 400), DLEPFEED_SEND);
    assert_false(scene.ledger.accounts[0].wants_more);
    assert_int_equal(spend(&scene, 1), DLEPFEED_NO_CREDIT);
}

TEST(ledger_goes_by_the_later_of_its_total_and_the_gateways)
{
    const uint64_t starts[] = {0, UINT64_MAX / 2 - 500, UINT64_MAX - 500};

    for (size_t i = 0; i < ARRAY_SIZE(starts); i++) {
        const uint64_t start = starts[i];
        struct scene scene;

        set_scene(&scene);
        scene.windows[0] = (struct dlepfeed_window){start + 1000, start, .max_bytes = 1000};
        assert_int_equal(spend(&scene, 600), DLEPFEED_SEND);
        scene.windows[0] = (struct dlepfeed_window){start + 1500, start + 500, .max_bytes = 1000};
        assert_int_equal(available(&scene), 900); /* the gateway's cap took nothing */
        scene.windows[0] = (struct dlepfeed_window){start + 1550, start + 1500, .max_bytes = 1000};
        assert_int_equal(available(&scene), 50); /* initialized again */
        assert_int_equal(spend(&scene, 50), DLEPFEED_SEND);
        scene.windows[0] = (struct dlepfeed_window){start + 1000, start, .max_bytes = 1000};
        assert_int_equal(spend(&scene, 1), DLEPFEED_NO_CREDIT); /* from an old record */
        assert_int_equal(scene.ledger.accounts[0].spent, start + 1550);
    }
}

TEST(ledger_of_another_session_spends_nothing)
{
    struct scene scene;

    set_scene(&scene);
    assert_int_equal(spend(&scene, 1), DLEPFEED_SEND);
    scene.modem.flow.epoch++;
    assert_int_equal(spend(&scene, 1), DLEPFEED_WRONG_LEDGER);
    assert_int_equal(available(&scene), 0);
}

struct largest {
    struct flow_header header;
    struct flow_queue queues[FLOW_MAX_QUEUES];
    struct flow_match matches[FLOW_MAX_MATCHES];
    struct flow_window windows[FLOW_MAX_WINDOWS];
};

TEST(largest_flow_state_arrives_aligned_beside_the_most_addresses)
{
    static struct largest all = {
        .header = {7, FLOW_MAX_QUEUES, FLOW_MAX_MATCHES, FLOW_MAX_WINDOWS, 1, 0}};
    static struct link_address addresses[FEED_MAX_ADDRESSES];
    struct feed *gateway = start_gateway(1);
    struct dlepfeed *reader = open_reader(0);
    struct feed_modem modem = modem_at(1, 1);

    expect(reader, "synced");
    modem.addresses = addresses;
    modem.attachments[LINK_ATTACHMENT_FLOW] = (struct span){(const uint8_t *)&all, sizeof(all)};
    for (unsigned fewer = 0; fewer < 2; fewer++) { /* an address shifts it by four bytes */
        modem.address_count = FEED_MAX_ADDRESSES - fewer;
        all.windows[FLOW_MAX_WINDOWS - 1].granted = 5 + fewer;
        assert_true(feed_put_modem(feed_writer(gateway, 0), 0, &modem));
        feed_commit(feed_writer(gateway, 0), 1);

        const struct dlepfeed_flow *flow =
            &expect_one(reader, fewer ? DLEPFEED_MODEM_UPDATE : DLEPFEED_MODEM_UP)->modem->flow;

        assert_int_equal((uintptr_t)flow->windows % sizeof(uint64_t), 0);
        assert_int_equal(flow->windows[flow->window_count - 1].granted, 5 + fewer);
    }
    modem.attachments[LINK_ATTACHMENT_FLOW].length--;
    assert_true(feed_put_modem(feed_writer(gateway, 0), 0, &modem));
    feed_commit(feed_writer(gateway, 0), 1);
    assert_int_equal(dlepfeed_read(reader, &(const struct dlepfeed_event *){0}, 1, 0), -EBADMSG);
    dlepfeed_close(reader);
    feed_destroy(gateway);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(ethernet_match_precedes_diffserv_and_explicit_precedes_wildcard),
        cmocka_unit_test(packet_without_a_classifier_or_a_window_may_not_be_sent),
        cmocka_unit_test(paused_traffic_may_not_be_sent_and_costs_no_credit),
        cmocka_unit_test(packet_needs_credit_for_all_of_its_bytes),
        cmocka_unit_test(ledger_goes_by_the_later_of_its_total_and_the_gateways),
        cmocka_unit_test(ledger_of_another_session_spends_nothing),
        cmocka_unit_test(largest_flow_state_arrives_aligned_beside_the_most_addresses),
    };

    return cmocka_run_group_tests(tests, folder_setup, folder_teardown);
}
