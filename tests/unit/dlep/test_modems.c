/* The ways in which LL-DLEP's and OONF's modems depart from RFC 8175. */
#include "rig.h"

TEST(private_item_in_the_initialization_response_needs_a_tolerance)
{
#define RESPONSE WELCOME "0006 0004 fff1 fff4 ff83 0010 00000000000000000000000000000000"
    struct rig *rig = rig_initializing(DLEP_ROUTER, 0);

    feed(rig, 2, RESPONSE);
    assert_int_equal(rig->fault.tolerances, DLEP_TOLERATE_UNNEGOTIATED_ITEMS);
    assert_non_null(strstr(rig->fault.text, "Session Initialization Response has item 65411"));
    expect_terminated(rig, 130);
    rig = rig_initializing(DLEP_ROUTER, DLEP_TOLERATE_UNNEGOTIATED_ITEMS);
    feed(rig, 2, RESPONSE);
    expect_events(rig,
                  "tolerated unnegotiated-items;opened mdrr=1 mdrt=2 cdrr=3 cdrt=4 latency=5;");
    rig_free(rig);
}

TEST(tolerated_items_are_reported_once_and_counted_each_time)
{
    struct rig *rig = rig_router("", ~0u);

    feed(rig, 7, MAC1 "ff98 0001 00" ADD4 RESOURCES);
    feed(rig, 13, MAC1 RESOURCES RLQR);
    feed(rig, 13, MAC1 "ff98 0001 00 ff98 0001 00" LATENCY);
    feed(rig, 13, MAC1 LATENCY);
    expect_events(rig, "tolerated unnegotiated-items;tolerated undeclared-metrics;"
                       "up 20000000001 resources=6 +198.51.100.1;"
                       "metrics 20000000001 resources=6 rlqr=7;"
                       "metrics 20000000001 latency=5;metrics 20000000001 latency=5;");
    assert_int_equal(rig->counters.messages_tolerated, 3);
    rig_free(rig);
}

TEST(extensions_that_were_not_offered_stay_off)
{
    struct rig *rig = rig_router("0006 000c 0001 fff0 fff1 fff2 fff3 fff4", 0);

    feed(rig, 7, MAC1 "0015 0002 0001");
    expect_terminated(rig, 130);
}

TEST(current_rate_above_the_maximum_and_mtu_0_are_accepted)
{
    struct rig *rig = rig_router("0014 0002 0000", 0);

    feed(rig, 7, MAC1 "000c 0008 0000000000000000" CDRR "0014 0002 0000");
    expect_events(rig, "up 20000000001 mdrr=0 cdrr=3 mtu=0;");
    rig_free(rig);
}

TEST(early_update_and_repeated_up_are_accepted)
{
    struct rig *rig = rig_router("", 0);

    feed_hex(rig, "0007 000a" MAC1 "000d 0016" MAC1 LATENCY "0007 000a" MAC1);
    expect_events(rig, "up 20000000001;metrics 20000000001 latency=5;up 20000000001;");
    expect_sent(rig, "0008 000f" SUCCESS MAC1 "0008 000f" SUCCESS MAC1);
    rig_free(rig);
}

static struct rig *rig_asking_for_a_link(unsigned tolerances)
{
    struct rig *rig = rig_router(RLQR, tolerances);
    const struct dlep_message request = {
        .type = DLEP_LINK_REQUEST,
        .key.mac = MAC1_NUMBER,
        .key.mac_length = EUI48_LENGTH,
        .metrics.present = LINK_BIT(LINK_CDRR),
    };

    assert_true(dlep_session_request(&rig->session, &request, 1, &rig->fault));
    forget_record(rig);
    return rig;
}

TEST(incomplete_link_response_needs_a_tolerance)
{
    for (int has_status = 0; has_status < 2; has_status++) {
        const char *items = has_status ? MAC1 SUCCESS CDRR : MAC1 CDRR;
        struct rig *rig = rig_asking_for_a_link(0);

        feed(rig, 15, items);
        assert_int_equal(rig->fault.tolerances, DLEP_TOLERATE_INCOMPLETE_LINK_RESPONSE);
        expect_terminated(rig, 130);
        rig = rig_asking_for_a_link(DLEP_TOLERATE_INCOMPLETE_LINK_RESPONSE);
        feed(rig, 15, items);
        expect_events(rig,
                      "tolerated incomplete-link-response;update 20000000001 cdrr=3;answer 1=0;");
        rig_free(rig);
    }
}

TEST(session_outlives_a_request_that_is_never_answered)
{
    struct rig *rig = rig_asking_for_a_link(0);

    for (int i = 0; i < 1000; i++) {
        pass_ms(rig, 2000);
        feed(rig, 16, "");
    }
    expect_events(rig, "");
    assert_int_equal(rig->session.state, DLEP_STATE_IN_SESSION);
    rig_free(rig);
}

TEST(termination_response_with_a_status_still_ends_the_session)
{
    struct rig *rig = rig_router("", 0);

    dlep_session_terminate(&rig->session, DLEP_SHUTTING_DOWN, "", rig->now_ns);
    feed(rig, 6, SUCCESS);
    assert_int_equal(rig->session.state, DLEP_STATE_RESET);
    rig_free(rig);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(private_item_in_the_initialization_response_needs_a_tolerance),
        cmocka_unit_test(tolerated_items_are_reported_once_and_counted_each_time),
        cmocka_unit_test(extensions_that_were_not_offered_stay_off),
        cmocka_unit_test(current_rate_above_the_maximum_and_mtu_0_are_accepted),
        cmocka_unit_test(early_update_and_repeated_up_are_accepted),
        cmocka_unit_test(incomplete_link_response_needs_a_tolerance),
        cmocka_unit_test(session_outlives_a_request_that_is_never_answered),
        cmocka_unit_test(termination_response_with_a_status_still_ends_the_session),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
