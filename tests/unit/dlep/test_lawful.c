/* What the RFCs allow a modem to do, though few modems do it. None of it may cost the session. */
#include "flow_rig.h"

#define RANGE "001c 0010 0000000000000384 0000000000000064 "
#define NET(flag, last, bits) "000a 0006 " #flag " c63364" #last " " #bits " "
#define HOST(flag, last) "0008 0005 " #flag " c63364" #last " "

TEST(items_of_an_extension_that_only_the_modem_lists_are_skipped_in_its_response)
{
    static const char *const responses[] = {
        WITH_PAUSE QUEUES,
        QUEUES WITH_PAUSE,
        "0006 0002 0004" RANGE,
        "0006 0002 0003 001a 0002 0008",
        WITH_DIFFSERV CLASSES WINDOWS,
        WITH_ETHERNET WINDOWS,
        "0006 0002 0063 0063 0001 00", /* an extension and its item that are yet to be assigned */
    };

    for (size_t i = 0; i < ARRAY_SIZE(responses); i++) {
        struct rig *rig = rig_router(responses[i], 0);

        assert_int_equal(rig->session.terms.extensions, 0);
        assert_int_equal(rig->session.declared & LINK_RANGE_BITS, 0);
        assert_null(rig->session.flow);
        assert_int_equal(rig->counters.messages_tolerated, 0);
        rig_free(rig);
    }
}

TEST(listing_an_extension_excuses_no_other_item_and_no_later_message)
{
    static const char *const responses[] = {
        WELCOME QUEUES,
        WELCOME WITH_DIFFSERV QUEUES,
        WELCOME WITH_PAUSE QUEUES PAUSE(00),
        WELCOME WITH_PAUSE QUEUES "0063 0001 00",
        WELCOME "0006 0002 0063 ff83 0001 00",
    };

    for (size_t i = 0; i < ARRAY_SIZE(responses); i++)
        expect_invalid(rig_initializing(DLEP_ROUTER, 0), 2, responses[i], "negotiated");
    expect_invalid(rig_router(WITH_PAUSE QUEUES, 0), 3, QUEUES, "pause was not negotiated");
}

TEST(own_subnets_that_differ_in_host_bits_come_and_go_one_by_one)
{
    struct rig *rig = rig_router(NET(01, 01, 18) NET(01, 02, 18), 0);
    const struct link_addresses *set = &rig->session.peer_addresses;

    feed(rig, 3, NET(01, 03, 18) NET(01, 00, 19));
    assert_int_equal(set->count, 4);
    feed(rig, 3, NET(00, 02, 18) NET(00, 00, 18)); /* a Drop need not repeat the bits */
    assert_int_equal(set->count, 2);
    feed(rig, 3, NET(00, 09, 18));
    assert_int_equal(set->count, 1);
    assert_string_equal(link_address_text(&set->items[0]).text, "198.51.100.0/25");
    expect_invalid(rig, 3, NET(00, 01, 18), "drops 198.51.100.0/24, which the modem does not");
    expect_invalid(rig_router(NET(01, 01, 18), 0), 3, NET(01, 01, 18), "already has");
}

TEST(own_address_that_is_dropped_makes_room_for_one_before_it_in_the_message)
{
    struct rig *rig = rig_router(HOST(01, 01) HOST(01, 02) HOST(01, 03) HOST(01, 04), 0);

    feed(rig, 3, HOST(01, 05) HOST(00, 01));
    expect_events(rig, "session -198.51.100.1 +198.51.100.5;");
    assert_int_equal(rig->session.peer_addresses.count, RIG_MAX_ADDRESSES);
    rig_free(rig);
}

TEST(own_address_that_one_message_adds_and_drops_is_there_in_either_order)
{
    for (int i = 0; i < 4; i++) {
        struct rig *rig = rig_router(i & 1 ? ADD4 : "", 0);

        feed(rig, 3, i & 2 ? ADD4 DROP4 : DROP4 ADD4);
        expect_sent(rig, "0004 0005" SUCCESS);
        assert_int_equal(rig->session.peer_addresses.count, 1);
        rig_free(rig);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(
            items_of_an_extension_that_only_the_modem_lists_are_skipped_in_its_response),
        cmocka_unit_test(listing_an_extension_excuses_no_other_item_and_no_later_message),
        cmocka_unit_test(own_subnets_that_differ_in_host_bits_come_and_go_one_by_one),
        cmocka_unit_test(own_address_that_is_dropped_makes_room_for_one_before_it_in_the_message),
        cmocka_unit_test(own_address_that_one_message_adds_and_drops_is_there_in_either_order),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
