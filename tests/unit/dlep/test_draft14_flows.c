/* The signal flows of the appendixes of draft-ietf-manet-dlep-14, for both roles. */
#include <stdio.h>

#include "draft14.h"

static const struct link_key host = {.mac = MAC1_NUMBER, .mac_length = 6};
static const struct link_key group = {.mac = 0x01005e000005, .mac_length = 6};

/* Section 5 has discovery "initiated in the DLEP modem"; this figure and 7.1 have the router. */
TEST(a1_discovery)
{
    uint8_t bytes[64];
    struct writer out = writer_on(bytes, sizeof(bytes));
    struct dlep_signal signal;

    assert_int_equal(decode("00 0009" VERSION "04 01 74", DLEP_MODEM, &signal), DLEP_FLAW_NONE);
    assert_true(dlep_dialect_encode_signal(&dialect, &out, &signal));
    assert_hex(&out, "00 0009" VERSION "04 01 74");
    assert_int_equal(decode("01 000c" VERSION "02 04 c0000202", DLEP_ROUTER, &signal),
                     DLEP_FLAW_NONE);
    out.length = 0;
    assert_true(dlep_dialect_encode_signal(&dialect, &out, &signal));
    assert_hex(&out, "01 000e" VERSION "02 06 c0000202 56ce");
    assert_int_equal(decode("01 0006" VERSION, DLEP_MODEM, &signal), DLEP_FLAW_SIGNAL);
}

TEST(a2_session_initialization)
{
    struct rig *rig = start(DLEP_ROUTER, usual(), 0);

    expect_sent(rig, "02 0010" VERSION CREDITS "05 02 0005 04 01 74");
    hear(rig, INIT_ACK, CODE(00) VERSION EVERY_2S NINE CREDITS);
    expect_events(rig,
                  "opened " FIVE_EVENT " resources=6 rlqr=8 rlqt=9 resources_rx=6 resources_tx=7;");
    assert_true(rig->session.terms.has_windows);
    assert_int_equal(rig->session.peer_heartbeat_ms, 2000);
    rig_free(rig);
    rig = start(DLEP_MODEM, usual(), 0);
    hear(rig, INIT, VERSION EVERY_2S);
    expect_sent(rig, "03 0045" VERSION CREDITS CODE(00) "05 02 0005 04 01 74" FIVE);
    assert_false(rig->session.terms.has_windows);
    rig_free(rig);
}

/* The figure's ACK has only a Status, though section 7.4 requires seven other items. */
TEST(a3_session_initialization_refused)
{
    struct rig *rig = start(DLEP_ROUTER, usual(), 0);

    forget_record(rig);
    hear(rig, INIT_ACK, CODE(04));
    expect_events(rig, "ending 2;");
    expect_sent(rig, "");
    assert_int_equal(rig->session.state, DLEP_STATE_RESET);
    rig_free(rig);
    rig = start(DLEP_MODEM, usual(), 0);
    hear(rig, INIT, "00 04 0002 0000" EVERY_2S);
    expect_sent(rig, "03 0045" VERSION CREDITS CODE(04) "05 02 0005 04 01 74" FIVE);
    assert_int_equal(rig->session.state, DLEP_STATE_RESET);
    rig_free(rig);
}

TEST(a4_router_changes_ip_addresses)
{
    struct dlep_address_change change = {.add = true};
    struct rig *rig = router();

    assert_true(link_address_parse("198.51.100.1", &change.address));
    ask(rig, (struct dlep_message){DLEP_SESSION_UPDATE, .address_count = 1, .addresses = &change});
    expect_sent(rig, "04 0007 09 05 01 c6336401");
    hear(rig, PEER_UPDATE_ACK, "");
    expect_events(rig, "answer 7=0;");
    rig_free(rig);
    rig = modem();
    for (int again = 0; again < 2; again++) { /* section 8.10: "a new or existing address" */
        hear(rig, PEER_UPDATE, "09 05 01 c6336401");
        expect_sent(rig, "05 0003" CODE(00));
        assert_int_equal(rig->session.peer_addresses.count, 1);
    }
    rig_free(rig);
}

TEST(a5_modem_changes_session_wide_metrics)
{
    struct rig *rig = router();

    hear(rig, PEER_UPDATE, FIVE);
    expect_events(rig, "session " FIVE_EVENT ";");
    expect_sent(rig, "05 0003" CODE(00));
    rig_free(rig);
}

TEST(a6_and_a7_either_side_terminates_the_session)
{
    for (int is_modem = 0; is_modem < 2; is_modem++) {
        struct rig *rig = is_modem ? modem() : router();

        dlep_session_terminate(&rig->session, DLEP_SHUTTING_DOWN, "bye", rig->now_ns);
        expect_sent(rig, "06 0006 01 04 00 627965");
        pass_ms(rig, 7000);
        feed_hex(rig, "63 0000 07 0003" CODE(00));
        expect_sent(rig, "");
        assert_int_equal(rig->session.state, DLEP_STATE_RESET);
        rig_free(rig);

        rig = is_modem ? modem() : router();
        hear(rig, TERMINATION, CODE(00));
        expect_sent(rig, "07 0003" CODE(00));
        assert_int_equal(rig->session.state, DLEP_STATE_RESET);
        rig_free(rig);
    }
}

/* The figure's last step has the modem reset its counter, where it is the router that hears. */
TEST(a8_any_signal_stands_in_for_a_heartbeat)
{
    for (int is_modem = 0; is_modem < 2; is_modem++) {
        struct rig *rig = is_modem ? modem() : router();

        pass_ms(rig, 3900);
        expect_sent(rig, "0d 0000");
        hear(rig, HEARTBEAT, "");
        pass_ms(rig, 3900);
        expect_sent(rig, "0d 0000");
        hear(rig, UPDATE, HOST);
        pass_ms(rig, 3900);
        assert_int_equal(rig->session.state, DLEP_STATE_IN_SESSION);
        rig_free(rig);
    }
}

/* The figures' status 'Timeout' is the table's Timed Out, which it describes as a request's. */
TEST(a9_and_a10_two_silent_intervals_end_the_session)
{
    for (int is_modem = 0; is_modem < 2; is_modem++) {
        struct rig *rig = is_modem ? modem() : router();

        pass_ms(rig, 3999);
        expect_sent(rig, "0d 0000");
        pass_ms(rig, 1);
        expect_end(rig, TIMED_OUT);
    }
}

TEST(an_interval_of_zero_is_no_heartbeats_and_no_time_out_but_max_silence)
{
    struct dlep_dialect_config config = dlep_dialect_defaults();
    struct rig *rig = start(DLEP_ROUTER, config, 0);

    expect_sent(rig, "02 0010" VERSION CREDITS NO_BEATS "04 01 74");
    opened(rig, VERSION NO_BEATS FIVE);
    assert_int_equal(dlep_session_deadline(&rig->session), NEVER);
    rig_free(rig);
    config.max_silence_ns = 60 * NS_PER_S;
    rig = opened(start(DLEP_ROUTER, config, 0), VERSION NO_BEATS FIVE);
    pass_ms(rig, 59999);
    expect_sent(rig, "");
    pass_ms(rig, 1);
    expect_end(rig, TIMED_OUT);
}

TEST(b1_common_destination_signaling)
{
    struct rig *rig = router();

    hear(rig, UP, HOST);
    expect_sent(rig, "09 000b" CODE(00) HOST);
    feed_hex(rig, "0c 000b" HOST "14 01 01 0c 000b" HOST "14 01 02");
    hear(rig, DOWN, HOST);
    expect_sent(rig, "0b 000b" CODE(00) HOST);
    expect_events(rig, "up 20000000001;metrics 20000000001 rlqr=1;metrics 20000000001 rlqr=2;"
                       "down 20000000001;");
    rig_free(rig);
}

TEST(b2_multicast_destination_signaling)
{
    struct rig *rig = router();

    ask(rig, (struct dlep_message){DLEP_DESTINATION_ANNOUNCE, .key = group});
    hear(rig, UP_ACK, GROUP);
    hear(rig, UPDATE, GROUP "14 01 01");
    hear(rig, UPDATE, GROUP "12 01 02");
    ask(rig, (struct dlep_message){DLEP_DESTINATION_DOWN, .key = group});
    hear(rig, DOWN_ACK, GROUP);
    expect_sent(rig, "08 0008" GROUP "0a 0008" GROUP);
    expect_events(rig, "up 1005e000005;answer 7=0;metrics 1005e000005 rlqr=1;"
                       "metrics 1005e000005 resources_rx=2;down 1005e000005;answer 7=0;");
    rig_free(rig);
    rig = modem();
    hear(rig, UP, GROUP);
    hear(rig, DOWN, GROUP);
    expect_sent(rig, "09 000b" CODE(00) GROUP "0b 000b" CODE(00) GROUP);
    rig_free(rig);
}

TEST(b3_link_characteristics_request_with_the_figure_of_its_timer)
{
    uint8_t bytes[DLEP_DIALECT_MORE_BYTES];
    struct writer timer = writer_on(bytes, sizeof(bytes));
    struct rig *rig = opened(start(DLEP_ROUTER, usual(), 0), VERSION EVERY_2S
                             "0d 08 0000000000000001 0e 08 0000000000000002 0f 08 0000000000000003"
                             "10 08 0000000000000004 11 04 00000005");
    struct dlep_message request = {DLEP_LINK_REQUEST, .key = host};

    dlep_dialect_put_timer(&timer, 2500 * NS_PER_MS);
    request.more_items = span_of_writer(&timer);
    link_metric_set(&request.metrics, LINK_LATENCY, UINT64_C(1) << 40);
    ask(rig, request);
    expect_sent(rig, "0e 0011" HOST "11 04 ffffffff 16 01 03"); /* as wide as the modem's */
    hear(rig, LINK_ACK, HOST FIVE CODE(05));
    expect_events(rig, "update 20000000001 " FIVE_EVENT ";answer 7=132;");
    rig_free(rig);
    rig = modem();
    hear(rig, LINK_REQUEST, HOST "16 01 00");
    expect_sent(rig, "0f 003d" CODE(00) HOST FIVE);
    rig_free(rig);
}

TEST(any_request_that_times_out_can_be_retried_and_its_late_ack_still_counts)
{
    static const struct {
        unsigned type, ack;
        const char *items, *effect;
    } cases[] = {
        {DLEP_DESTINATION_ANNOUNCE, UP_ACK, HOST, "up 20000000001;"},
        {DLEP_DESTINATION_DOWN, DOWN_ACK, HOST, "down 20000000001;"},
        {DLEP_SESSION_UPDATE, PEER_UPDATE_ACK, "", ""},
    };

    for (size_t i = 0; i < ARRAY_SIZE(cases); i++) {
        struct dlep_message request = {.type = cases[i].type};
        struct rig *rig = router();
        char events[UINT8_MAX];

        if (cases[i].items[0])
            request.key = (struct link_key){.mac = MAC1_NUMBER, .mac_length = EUI48_LENGTH};
        ask(rig, request);
        dlep_session_give_up(&rig->session, &request.key);
        ask(rig, request);
        hear(rig, cases[i].ack, cases[i].items);
        snprintf(events, sizeof(events), "answer 7 none;%sanswer 7=0;", cases[i].effect);
        expect_events(rig, events);
        hear(rig, cases[i].ack, cases[i].items);
        expect_events(rig, cases[i].effect);
        assert_int_equal(rig->session.requests.count, 0);
        rig_free(rig);
    }
}

TEST(a_down_that_crossed_a_flap_removes_the_destination_only_on_success)
{
    static const char *const acks[][2] = {
        {HOST CODE(04), ""}, {HOST CODE(06), ""}, {HOST, "down 20000000001;"}};

    for (size_t i = 0; i < ARRAY_SIZE(acks); i++) {
        struct rig *rig = router();

        ask(rig, (struct dlep_message){DLEP_DESTINATION_DOWN,
                                       .key = {.mac = MAC1_NUMBER, .mac_length = EUI48_LENGTH}});
        hear(rig, DOWN, HOST);
        hear(rig, UP, HOST);
        forget_record(rig);
        hear(rig, DOWN_ACK, acks[i][0]);
        expect_events(rig, acks[i][1]);
        rig_free(rig);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a1_discovery),
        cmocka_unit_test(a2_session_initialization),
        cmocka_unit_test(a3_session_initialization_refused),
        cmocka_unit_test(a4_router_changes_ip_addresses),
        cmocka_unit_test(a5_modem_changes_session_wide_metrics),
        cmocka_unit_test(a6_and_a7_either_side_terminates_the_session),
        cmocka_unit_test(a8_any_signal_stands_in_for_a_heartbeat),
        cmocka_unit_test(a9_and_a10_two_silent_intervals_end_the_session),
        cmocka_unit_test(an_interval_of_zero_is_no_heartbeats_and_no_time_out_but_max_silence),
        cmocka_unit_test(b1_common_destination_signaling),
        cmocka_unit_test(b2_multicast_destination_signaling),
        cmocka_unit_test(b3_link_characteristics_request_with_the_figure_of_its_timer),
        cmocka_unit_test(any_request_that_times_out_can_be_retried_and_its_late_ack_still_counts),
        cmocka_unit_test(a_down_that_crossed_a_flap_removes_the_destination_only_on_success),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
