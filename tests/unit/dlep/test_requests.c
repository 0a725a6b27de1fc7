/* A router's own requests (RFC 8175 section 8), and what happens when they cross the modem's. */
#include "rig.h"

static const struct link_key first_key = {.mac = MAC1_NUMBER, .mac_length = EUI48_LENGTH};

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

#define AT_RATE(rate) MDRR MDRT "000e 0008 00000000000000" #rate " " CDRT LATENCY
#define RATE_EVENT(rate) "update 20000000001 mdrr=1 mdrt=2 cdrr=" #rate " cdrt=4 latency=5;"

/* The cookie is the rate. */
static bool ask_rate(struct rig *rig, uint64_t rate)
{
    struct dlep_message request = {DLEP_LINK_REQUEST, .key = first_key};

    link_metric_set(&request.metrics, LINK_CDRR, rate);
    return dlep_session_request(&rig->session, &request, rate, &rig->fault);
}

/* A flap has overtaken a request for a rate of 1, and one for 2 is open. */
static struct rig *rig_asking_again(void)
{
    struct rig *rig = rig_router("", 0);

    assert_true(ask_rate(rig, 1));
    feed(rig, 11, MAC1);
    feed(rig, 7, MAC1);
    assert_true(ask_rate(rig, 2));
    forget_record(rig);
    return rig;
}

TEST(late_response_does_not_answer_the_next_request)
{
    static const char *const late[] = {MAC1 SUCCESS AT_RATE(01), MAC1 STATUS(02) AT_RATE(02),
                                       MAC1 STATUS(02)};

    for (size_t i = 0; i < ARRAY_SIZE(late); i++) {
        struct rig *rig = rig_asking_again();

        feed(rig, 15, late[i]);
        expect_events(rig, "");
        feed(rig, 15, MAC1 STATUS(02) AT_RATE(07));
        expect_settled(rig, RATE_EVENT(7) "answer 2=2;");
    }
}

TEST(response_that_grants_the_next_request_answers_it_though_the_first_got_none)
{
    struct rig *rig = rig_asking_again();

    feed(rig, 15, MAC1 SUCCESS AT_RATE(02));
    expect_events(rig, RATE_EVENT(2) "answer 2=0;");
    assert_true(ask_rate(rig, 3));
    feed(rig, 15, MAC1 STATUS(02) AT_RATE(02));
    expect_events(rig, RATE_EVENT(2) "answer 3=2;");
    rig_free(rig);
}

TEST(request_whose_denial_was_taken_for_a_late_response_may_be_given_up)
{
    struct rig *rig = rig_asking_again();

    assert_int_equal(dlep_session_may_give_up(&rig->session, &first_key), 0);
    feed(rig, 15, MAC1 STATUS(02) AT_RATE(07));
    assert_int_equal(dlep_session_may_give_up(&rig->session, &first_key), 2);
    dlep_session_give_up(&rig->session, &first_key);
    assert_true(ask_rate(rig, 3));
    feed(rig, 15, MAC1 STATUS(02) AT_RATE(07));
    expect_events(rig, "answer 2 none;" RATE_EVENT(7) "answer 3=2;");
    rig_free(rig);
}

TEST(denied_down_that_crossed_a_flap_leaves_the_new_life_and_the_next_down)
{
    struct rig *rig = rig_asking(11);

    feed(rig, 11, MAC1);
    feed(rig, 7, MAC1);
    assert_true(ask(rig, 11, 0));
    forget_record(rig);
    feed(rig, 12, MAC1 STATUS(02));
    expect_events(rig, "");
    feed(rig, 12, MAC1 SUCCESS);
    expect_settled(rig, "down 20000000001;answer 11=0;");
}

static bool change_address(struct rig *rig, bool add)
{
    struct dlep_address_change change = {.add = add};

    assert_true(link_address_parse("198.51.100.1", &change.address));
    return dlep_session_request(
        &rig->session,
        &(struct dlep_message){DLEP_SESSION_UPDATE, .addresses = &change, .address_count = 1}, 3,
        &rig->fault);
}

TEST(our_addresses_change_only_when_the_modem_accepts_the_session_update)
{
    struct rig *rig = rig_router("", 0);

    for (int add = 1; add >= 0; add--) {
        assert_true(change_address(rig, add));
        feed(rig, 4, STATUS(02));
        assert_false(change_address(rig, !add));
        assert_true(change_address(rig, add));
        feed(rig, 4, SUCCESS);
        assert_false(change_address(rig, add));
    }
    assert_string_equal(rig->fault.text, "198.51.100.1 was never added");
    expect_settled(rig, "answer 3=2;answer 3=0;answer 3=2;answer 3=0;");
}

TEST(announce_that_the_owner_cannot_keep_fails_and_the_modem_gets_a_down)
{
    struct rig *rig = rig_asking(9);

    rig->verdict = DLEP_REQUEST_DENIED;
    feed(rig, 10, MAC1 SUCCESS);
    expect_events(rig, "up 20000000001;answer 9=2;");
    expect_sent(rig, "000b 000a" MAC1);
    assert_false(ask(rig, 9, 0));
    rig->verdict = DLEP_INVALID_DESTINATION;
    feed(rig, 12, MAC1 SUCCESS);
    expect_settled(rig, "down 20000000001;");
}

TEST(down_of_such_an_announce_waits_for_the_end_of_our_session_update)
{
    for (int modem_downs = 0; modem_downs < 2; modem_downs++) {
        struct rig *rig = rig_asking(9);

        assert_true(ask(rig, 3, 0));
        forget_record(rig);
        rig->verdict = DLEP_REQUEST_DENIED;
        feed(rig, 10, MAC1 SUCCESS);
        expect_sent(rig, "");
        rig->verdict = DLEP_SUCCESS;
        if (modem_downs)
            feed(rig, 11, MAC1);
        forget_record(rig);
        feed(rig, 4, SUCCESS);
        expect_sent(rig, modem_downs ? "" : "000b 000a" MAC1);
        rig_free(rig);
    }
}

TEST(our_announce_does_not_choose_the_mac_format)
{
    const struct dlep_message eui64 = {DLEP_DESTINATION_ANNOUNCE,
                                       .key = {.mac = 1, .mac_length = EUI64_LENGTH}};

    for (int accepts = 0; accepts < 2; accepts++) {
        struct rig *rig = rig_asking(9);

        feed(rig, 7, MAC64);
        forget_record(rig);
        feed(rig, 10, accepts ? MAC1 SUCCESS : MAC1 STATUS(02));
        expect_sent(rig, accepts ? "000b 000a" MAC1 : "");
        if (accepts)
            feed(rig, 12, MAC1 SUCCESS);
        expect_events(rig, accepts ? "answer 9=3;" : "answer 9=2;");
        assert_true(dlep_session_request(&rig->session, &eui64, 0, &rig->fault));
        rig_free(rig);
    }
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
        cmocka_unit_test(late_response_does_not_answer_the_next_request),
        cmocka_unit_test(
            response_that_grants_the_next_request_answers_it_though_the_first_got_none),
        cmocka_unit_test(request_whose_denial_was_taken_for_a_late_response_may_be_given_up),
        cmocka_unit_test(denied_down_that_crossed_a_flap_leaves_the_new_life_and_the_next_down),
        cmocka_unit_test(our_addresses_change_only_when_the_modem_accepts_the_session_update),
        cmocka_unit_test(announce_that_the_owner_cannot_keep_fails_and_the_modem_gets_a_down),
        cmocka_unit_test(down_of_such_an_announce_waits_for_the_end_of_our_session_update),
        cmocka_unit_test(our_announce_does_not_choose_the_mac_format),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
