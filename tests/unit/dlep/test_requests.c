/* A router's own requests (RFC 8175 section 8), and what happens when they cross the modem's. */
#include "rig.h"

/* Asks about MAC1, or a destination `offset` after it. The cookie is the type. */
static bool ask(struct rig *rig, unsigned type, uint64_t offset)
{
    struct dlep_message request = {.type = type};
    struct dlep_fault fault;

    if (type != DLEP_SESSION_UPDATE) {
        request.key.mac = MAC1_NUMBER + offset;
        request.key.mac_length = EUI48_LENGTH;
    }
    if (type == DLEP_LINK_REQUEST)
        link_metric_set(&request.metrics, LINK_CDRR, 3);
    return dlep_session_request(&rig->session, &request, type, &fault);
}

static struct rig *rig_asking(unsigned type)
{
    struct rig *rig = rig_router("", 0);

    assert_true(ask(rig, type, 0));
    forget_record(rig);
    return rig;
}

static void expect_settled(struct rig *rig, const char *events)
{
    expect_events(rig, events);
    assert_int_equal(rig->session.state, DLEP_STATE_IN_SESSION);
    assert_null(rig->session.requests.buckets);
    rig_free(rig);
}

TEST(each_request_is_sent_applied_and_answered)
{
    struct rig *rig = rig_router("", 0);

    assert_true(ask(rig, 9, 0));
    feed(rig, 10, MAC1 SUCCESS LATENCY);
    expect_events(rig, "up 20000000001 latency=5;answer 9=0;");
    assert_true(ask(rig, 14, 0));
    feed(rig, 15, MAC1 STATUS(02) CORE);
    expect_events(rig, "update 20000000001 mdrr=1 mdrt=2 cdrr=3 cdrt=4 latency=5;answer 14=2;");
    assert_true(ask(rig, 11, 0));
    feed(rig, 12, MAC1 SUCCESS);
    assert_true(ask(rig, 3, 0));
    feed(rig, 4, SUCCESS);
    expect_sent(rig, "0009 000a" MAC1 "000e 0016" MAC1 CDRR "000b 000a" MAC1 "0003 0000");
    expect_settled(rig, "down 20000000001;answer 11=0;answer 3=0;");
}

TEST(denied_announce_adds_nothing)
{
    struct rig *rig = rig_asking(9);

    feed(rig, 10, MAC1 STATUS(02));
    assert_int_equal(rig->session.mac_length, 0);
    expect_settled(rig, "answer 9=2;");
}

TEST(response_without_its_request_gets_129)
{
    static const char *const strays[] = {
        "0004 0005" SUCCESS,
        "000a 000f" SUCCESS MAC2,
        "000a 0011" SUCCESS "0007 0008 0000020000000001",
        "000c 000f" SUCCESS MAC1,
        "000f 004b" SUCCESS MAC1 CORE,
        "000a 000f" SUCCESS MAC1 "000a 000f" SUCCESS MAC1,
    };

    for (size_t i = 0; i < ARRAY_SIZE(strays); i++) {
        struct rig *rig = rig_asking(9);

        feed_hex(rig, strays[i]);
        expect_terminated(rig, 129);
    }
}

TEST(one_request_at_a_time_for_a_destination)
{
    struct rig *rig = rig_asking(14);

    assert_false(ask(rig, 9, 0) || ask(rig, 11, 0) || ask(rig, 14, 0));
    assert_false(ask(rig, 11, UINT64_C(1) << 48)); /* the same on the wire */
    expect_sent(rig, "");
    assert_true(ask(rig, 11, 1));
    rig_free(rig);
}

TEST(no_request_while_our_session_update_is_open)
{
    struct rig *rig = rig_asking(3);

    assert_false(ask(rig, 3, 0) || ask(rig, 9, 0));
    pass_ms(rig, 3000);
    feed(rig, 7, MAC1);
    pass_ms(rig, 3000);
    expect_sent(rig, "0008 000f" SUCCESS MAC1 "0010 0000");
    dlep_session_terminate(&rig->session, DLEP_SHUTTING_DOWN, "", rig->now_ns);
    expect_events(rig, "up 20000000001;answer 3 none;ending 255;");
    expect_terminated(rig, 255);
}

TEST(request_that_breaks_the_rules_is_not_sent)
{
    const struct link_metrics latency = {.present = LINK_BIT(LINK_LATENCY)};
    const struct dlep_message bad[] = {
        {.type = DLEP_LINK_REQUEST, .key.mac_length = 6},
        {.type = DLEP_DESTINATION_DOWN},
        {.type = DLEP_DESTINATION_DOWN, .key.mac_length = 8},
        {.type = DLEP_DESTINATION_ANNOUNCE, .key.mac_length = 6, .metrics = latency},
        {.type = DLEP_SESSION_UPDATE, .metrics = latency},
        {.type = DLEP_DESTINATION_UP, .key.mac_length = 6},
        {.type = DLEP_DESTINATION_UP_RESPONSE, .key.mac_length = 6},
        {.type = DLEP_SESSION_TERMINATION},
        {.type = 99},
    };
    struct rig *rig = rig_initializing(DLEP_ROUTER, 0);

    assert_false(ask(rig, 9, 0));
    feed(rig, 2, WELCOME);
    feed(rig, 7, MAC1);
    forget_record(rig);
    for (size_t i = 0; i < ARRAY_SIZE(bad); i++)
        assert_false(dlep_session_request(&rig->session, &bad[i], 0, &rig->fault));
    expect_sent(rig, "");
    expect_settled(rig, "");
}

TEST(requests_have_a_limit_and_overtaken_ones_give_way)
{
    struct rig *rig = rig_asking(14);

    for (unsigned i = 1; i < DLEP_MAX_REQUESTS; i++)
        assert_true(ask(rig, 14, i));
    assert_false(ask(rig, 14, DLEP_MAX_REQUESTS));
    feed(rig, 11, MAC1);
    assert_true(ask(rig, 14, DLEP_MAX_REQUESTS));
    forget_record(rig);
    dlep_session_abort(&rig->session, "");
    assert_int_equal(rig->events.length,
                     DLEP_MAX_REQUESTS * strlen("answer 14 none;") + strlen("ending 0;"));
    rig_free(rig);
}

TEST(request_is_answered_once_when_the_session_ends_under_it)
{
    struct rig *rig = rig_asking(9);

    rig->quit_at = "up";
    feed(rig, 10, MAC1 SUCCESS);
    expect_events(rig, "up 20000000001;answer 9 none;ending 255;");
    rig_free(rig);
    rig = rig_router("", 0);
    rig->send_fails = true;
    assert_true(ask(rig, 9, 0));
    expect_events(rig, "answer 9 none;ending 0;");
    rig_free(rig);
}

TEST(crossed_downs_remove_the_destination_once)
{
    struct rig *rig = rig_asking(11);

    feed(rig, 11, MAC1);
    expect_sent(rig, "000c 000f" SUCCESS MAC1);
    feed(rig, 12, MAC1 SUCCESS);
    expect_settled(rig, "down 20000000001;answer 11 none;");
}

TEST(our_down_that_crosses_a_flap_ends_the_new_life)
{
    struct rig *rig = rig_asking(11);

    feed(rig, 11, MAC1);
    feed(rig, 7, MAC1);
    feed(rig, 12, MAC1 SUCCESS);
    expect_settled(rig, "down 20000000001;answer 11 none;up 20000000001;down 20000000001;");
}

TEST(late_link_response_is_dropped_even_without_metrics)
{
    struct rig *rig = rig_asking(14);

    feed(rig, 11, MAC1);
    feed(rig, 15, MAC1 STATUS(02));
    expect_settled(rig, "down 20000000001;answer 14 none;");
}

TEST(overtaken_request_does_not_block_the_next)
{
    struct rig *rig = rig_asking(14);

    feed(rig, 11, MAC1);
    assert_true(ask(rig, 9, 0));
    feed(rig, 15, MAC1 SUCCESS CORE);
    feed(rig, 10, MAC1 SUCCESS);
    expect_settled(rig, "down 20000000001;answer 14 none;up 20000000001;answer 9=0;");
}

TEST(announce_survives_crossing_an_up_and_a_down)
{
    struct rig *rig = rig_asking(9);

    feed(rig, 7, MAC1);
    feed(rig, 11, MAC1);
    expect_sent(rig, "0008 000f" SUCCESS MAC1 "000c 000f" SUCCESS MAC1);
    feed(rig, 10, MAC1 SUCCESS);
    expect_settled(rig, "up 20000000001;down 20000000001;up 20000000001;answer 9=0;");
}

TEST(crossed_session_updates_are_both_answered)
{
    struct rig *rig = rig_asking(3);

    feed(rig, 3, LATENCY);
    expect_sent(rig, "0004 0005" SUCCESS);
    feed(rig, 4, SUCCESS);
    expect_settled(rig, "session latency=5;answer 3=0;");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(each_request_is_sent_applied_and_answered),
        cmocka_unit_test(denied_announce_adds_nothing),
        cmocka_unit_test(response_without_its_request_gets_129),
        cmocka_unit_test(one_request_at_a_time_for_a_destination),
        cmocka_unit_test(no_request_while_our_session_update_is_open),
        cmocka_unit_test(request_that_breaks_the_rules_is_not_sent),
        cmocka_unit_test(requests_have_a_limit_and_overtaken_ones_give_way),
        cmocka_unit_test(request_is_answered_once_when_the_session_ends_under_it),
        cmocka_unit_test(crossed_downs_remove_the_destination_once),
        cmocka_unit_test(our_down_that_crosses_a_flap_ends_the_new_life),
        cmocka_unit_test(late_link_response_is_dropped_even_without_metrics),
        cmocka_unit_test(overtaken_request_does_not_block_the_next),
        cmocka_unit_test(announce_survives_crossing_an_up_and_a_down),
        cmocka_unit_test(crossed_session_updates_are_both_answered),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
