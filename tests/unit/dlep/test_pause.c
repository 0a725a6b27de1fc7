/* RFC 8651. */
#include <stdio.h>

#include "flow_rig.h"

#define DSCP(number) (UINT64_C(1) << (number))

static struct rig *router(void)
{
    return flow_router(WITH_PAUSE QUEUES);
}

/* A bit for each queue, by its index, that is paused for the destination. */
static unsigned paused(const struct rig *rig, const struct flow_link *link)
{
    const struct dlep_flow *flow = rig->session.flow;
    unsigned indexes = 0;

    for (size_t i = 0; i < flow->queue_count; i++)
        indexes |= flow_is_paused(&flow->queues[i], link) << flow->queues[i].index;
    return indexes;
}

static unsigned paused_for_all(const struct rig *rig)
{
    return paused(rig, &(struct flow_link){0});
}

TEST(router_offers_pause_as_2_and_the_credit_extensions_as_5_and_6)
{
    struct rig *rig = flow_offering(DLEP_ROUTER, 0);

    expect_sent(rig, "0001 0018 0005 0004 00001388 0004 0002 00 74 0006 0006 0002 0005 0006");
    rig_free(rig);
}

TEST(session_that_negotiates_no_flow_control_holds_no_state_for_it)
{
    struct rig *rig = flow_router("");

    assert_null(rig->session.flow);
    rig_free(rig);
}

TEST(pause_items_need_the_extension)
{
    expect_invalid(flow_offering(DLEP_ROUTER, 0), 2, WELCOME QUEUES, "Queue Parameters (item 23)");
    expect_invalid(flow_router(""), 3, PAUSE(ff), "Pause (item 24), but the extension pause");
    expect_invalid(flow_router(WITH_DIFFSERV), 3, RESTART(ff), "Restart (item 25)");
}

TEST(tolerated_flow_item_of_another_extension_is_not_applied)
{
    struct rig *rig = rig_opened(flow_offering(DLEP_ROUTER, DLEP_TOLERATE_UNNEGOTIATED_ITEMS), 2,
                                 WELCOME, WITH_PAUSE QUEUES);

    feed(rig, 3, "001e 0001 00" PAUSE(01) "001d 0000");
    expect_events(rig, "tolerated unnegotiated-items;flow;session;");
    assert_int_equal(rig->session.flow->window_count + rig->session.flow->match_count, 0);
    rig_free(rig);
}

TEST(initialization_response_with_pause_must_have_queue_parameters)
{
    expect_invalid(flow_offering(DLEP_ROUTER, 0), 2, WELCOME WITH_PAUSE, "lacks Queue Parameters");
}

TEST(queue_parameters_give_each_queue_its_scaled_size_and_dscps)
{
    struct rig *rig = router();
    const struct flow_queue *queues = rig->session.flow->queues;

    assert_int_equal(rig->session.flow->queue_count, 3);
    assert_true(queues[0].index == 0 && queues[0].size_bytes == 4096 && queues[0].dscps == 0);
    assert_true(queues[1].index == 1 && queues[1].size_bytes == 2048);
    assert_int_equal(queues[1].dscps, DSCP(46));
    assert_int_equal(queues[2].dscps, DSCP(10) | DSCP(12));
    rig_free(rig);
}

TEST(reserved_bits_and_a_repeated_queue_index_are_ignored)
{
    struct rig *rig = flow_router(WITH_PAUSE "0017 0017 02 3fffff  0001 0005 00 ffffff 00 "
                                             "0001 0006 00 000001 01 fc");

    assert_int_equal(rig->session.flow->queue_count, 1);
    assert_int_equal(rig->session.flow->queues[0].size_bytes, UINT64_C(0xffffff) << 30);
    assert_int_equal(rig->session.flow->queues[0].dscps, 0);
    rig_free(rig);
}

TEST(malformed_queue_parameters_are_invalid_data)
{
    static const char *const cases[][2] = {
        {"0017 0003 01 0000", "with a length of 3"},
        {"0017 0004 00 000000", "announce 0 queues"},
        {"0017 000d 02 000000 0001 0005 00 000001 00", "announce 2 queues and hold 1"},
        {"0017 000d 01 400000 0001 0005 00 000001 00", "unknown scale 4"},
        {"0017 000d 01 000000 0002 0005 00 000001 00", "sub-item 1 is of an unknown type"},
        {"0017 000d 01 000000 0001 0005 ff 000001 00", "reserved index 255"},
        {"0017 000d 01 000000 0001 0005 00 000001 01", "its number of DSCPs"},
        {"0017 000e 01 000000 0001 0006 00 000001 00 b8", "its number of DSCPs"},
        {"0017 000e 01 000000 0001 0006 00 000001 01 2e", "last two bits"},
        {"0017 000c 01 000000 0001 0004 00 000001", "too short"},
        {"0017 000d 01 000000 0001 0006 00 000001 00", "end inside a sub-item"},
        {QUEUES QUEUES, "more than one Queue Parameters"},
    };

    for (size_t i = 0; i < ARRAY_SIZE(cases); i++)
        expect_invalid(router(), 3, cases[i][0], cases[i][1]);
}

TEST(pause_items_are_only_for_a_modems_updates)
{
    expect_invalid(router(), 7, MAC1 PAUSE(00), "may not have Pause");
    expect_invalid(router(), 13, MAC1 QUEUES, "may not have Queue Parameters");
    expect_invalid(flow_offering(DLEP_ROUTER, 0), 2, WELCOME WITH_PAUSE QUEUES RESTART(00),
                   "may not have Restart");
    expect_invalid(rig_opened(flow_offering(DLEP_MODEM, 0), 1, PEER_TYPE INTERVAL, WITH_PAUSE), 3,
                   PAUSE(00), "from a router may not have Pause");
    expect_invalid(router(), 3, "0018 0000", "Pause with a length of 0");
}

TEST(pause_in_a_session_update_holds_for_all_destinations_until_its_restart)
{
    struct rig *rig = router();

    feed(rig, 3, "0018 0002 00 02");
    expect_events(rig, "flow;session;");
    expect_sent(rig, "0004 0005" SUCCESS);
    assert_int_equal(paused_for_all(rig), 0b101);
    feed(rig, 3, RESTART(02));
    assert_int_equal(paused_for_all(rig), 0b001);
    feed(rig, 3, PAUSE(ff) RESTART(00));
    assert_int_equal(paused_for_all(rig), 0b110);
    feed(rig, 3, RESTART(ff));
    assert_int_equal(paused_for_all(rig), 0);
    assert_int_equal(rig->session.flow->queues[0].pauses, 2);
    assert_int_equal(rig->session.flow->queues[1].pauses, 1);
    rig_free(rig);
}

TEST(pause_in_a_destination_update_holds_for_that_destination_alone)
{
    struct rig *rig = router();

    feed(rig, 7, MAC1);
    feed(rig, 13, MAC1 CDRR);
    feed(rig, 13, MAC1 CDRR PAUSE(01));
    feed(rig, 13, MAC1 CDRR); /* the others keep to the fast path */
    expect_events(rig, "up 20000000001;metrics 20000000001 cdrr=3;update 20000000001 cdrr=3;"
                       "metrics 20000000001 cdrr=3;");
    assert_int_equal(paused(rig, &rig->link), 0b010);
    assert_int_equal(paused_for_all(rig), 0);
    feed(rig, 13, MAC1 RESTART(ff));
    assert_int_equal(paused(rig, &rig->link), 0);
    assert_int_equal(rig->link.pauses, 1);
    rig_free(rig);
}

TEST(last_word_counts_whether_it_was_for_all_or_for_one)
{
    struct rig *rig = router();

    feed(rig, 13, MAC1 PAUSE(00) PAUSE(01));
    feed(rig, 3, RESTART(01) PAUSE(02));
    assert_int_equal(paused(rig, &rig->link), 0b101);
    feed(rig, 13, MAC1 RESTART(00));
    assert_int_equal(paused(rig, &rig->link), 0b100);
    feed(rig, 3, PAUSE(ff));
    feed(rig, 13, MAC1 RESTART(01));
    assert_int_equal(paused(rig, &rig->link), 0b101);
    assert_int_equal(paused_for_all(rig), 0b111);
    rig_free(rig);
}

TEST(pause_or_restart_of_a_queue_that_was_never_established_is_invalid_data)
{
    expect_invalid(router(), 3, "0018 0002 ff 03", "Pause of queue 3");
    expect_invalid(router(), 13, MAC1 PAUSE(fe), "Pause of queue 254");
    expect_invalid(router(), 13, MAC1 RESTART(03), "Restart of queue 3");
}

#define ONLY_QUEUE_7 "0017 000e 01 000000 0001 0006 07 000009 01 b8 "

TEST(new_queue_parameters_replace_the_dscps_and_keep_the_indexes)
{
    struct rig *rig = router();

    feed(rig, 3, PAUSE(07) PAUSE(01) ONLY_QUEUE_7);
    assert_int_equal(paused_for_all(rig), 1 << 7 | 1 << 1);
    assert_int_equal(rig->session.flow->queues[1].dscps, 0);
    assert_int_equal(rig->session.flow->queues[3].dscps, DSCP(46));
    assert_int_equal(rig->session.flow->queues[3].size_bytes, 9);
    rig_free(rig);
}

TEST(pause_of_all_traffic_covers_queues_that_come_later)
{
    struct rig *rig = router();

    feed(rig, 3, PAUSE(ff));
    feed(rig, 13, MAC1 RESTART(00));
    feed(rig, 3, ONLY_QUEUE_7);
    assert_int_equal(paused_for_all(rig), 0b10000111);
    assert_int_equal(paused(rig, &rig->link), 0b10000110);
    rig_free(rig);
    rig = router();
    feed(rig, 13, MAC1 PAUSE(ff));
    feed(rig, 3, ONLY_QUEUE_7);
    assert_int_equal(paused(rig, &rig->link), 0b10000111);
    rig_free(rig);
}

TEST(queues_and_pauses_are_written_as_in_the_figures)
{
    const struct flow_queue queues[] = {{.size_bytes = 32 * MIB},
                                        {.index = 1, .size_bytes = KIB, .dscps = DSCP(46) | 1}};
    uint8_t bytes[UINT8_MAX];
    struct writer writer = writer_on(bytes, sizeof(bytes));

    dlep_encode_queues(&writer, queues, 2);
    dlep_encode_pause(&writer, true, (struct span){(uint8_t[]){1}, 1});
    dlep_encode_pause(&writer, false, (struct span){(uint8_t[]){255}, 1});
    assert_hex(&writer,
               "0017 0018 02 100000 0001 0005 00 008000 00 0001 0007 01 000001 02 00 b8" PAUSE(01)
                   RESTART(ff));
}

TEST(a_queues_own_index_counts_above_all_traffic_in_either_order)
{
    static const struct {
        const char *first, *second;
        unsigned paused;
    } cases[] = {
        {PAUSE(ff), RESTART(01), 0b101},
        {RESTART(ff), PAUSE(01), 0b010},
        {PAUSE(00), RESTART(02), 0b001},
    };
    char items[UINT8_MAX];

    for (size_t i = 0; i < 4 * ARRAY_SIZE(cases); i++) {
        const bool is_swapped = i & 1, is_for_one = i & 2;
        struct rig *rig = router();

        snprintf(items, sizeof(items), "%s%s%s", is_for_one ? MAC1 : "",
                 is_swapped ? cases[i / 4].second : cases[i / 4].first,
                 is_swapped ? cases[i / 4].first : cases[i / 4].second);
        feed(rig, 3, PAUSE(02));
        feed(rig, is_for_one ? 13 : 3, items);
        assert_int_equal(paused(rig, &rig->link), cases[i / 4].paused);
        rig_free(rig);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(router_offers_pause_as_2_and_the_credit_extensions_as_5_and_6),
        cmocka_unit_test(session_that_negotiates_no_flow_control_holds_no_state_for_it),
        cmocka_unit_test(pause_items_need_the_extension),
        cmocka_unit_test(tolerated_flow_item_of_another_extension_is_not_applied),
        cmocka_unit_test(initialization_response_with_pause_must_have_queue_parameters),
        cmocka_unit_test(queue_parameters_give_each_queue_its_scaled_size_and_dscps),
        cmocka_unit_test(reserved_bits_and_a_repeated_queue_index_are_ignored),
        cmocka_unit_test(malformed_queue_parameters_are_invalid_data),
        cmocka_unit_test(pause_items_are_only_for_a_modems_updates),
        cmocka_unit_test(pause_in_a_session_update_holds_for_all_destinations_until_its_restart),
        cmocka_unit_test(pause_in_a_destination_update_holds_for_that_destination_alone),
        cmocka_unit_test(last_word_counts_whether_it_was_for_all_or_for_one),
        cmocka_unit_test(pause_or_restart_of_a_queue_that_was_never_established_is_invalid_data),
        cmocka_unit_test(new_queue_parameters_replace_the_dscps_and_keep_the_indexes),
        cmocka_unit_test(pause_of_all_traffic_covers_queues_that_come_later),
        cmocka_unit_test(queues_and_pauses_are_written_as_in_the_figures),
        cmocka_unit_test(a_queues_own_index_counts_above_all_traffic_in_either_order),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
