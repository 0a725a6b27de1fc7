/* A session's life in both roles: states, statuses, timers and the peer's own addresses. */
#include <stdio.h>

#include "rig.h"

#define HEARTBEAT "0010 0000"

static void expect_reset(struct rig *rig, enum dlep_cause cause, const char *sent)
{
    assert_int_equal(rig->session.state, DLEP_STATE_RESET);
    assert_int_equal(dlep_session_deadline(&rig->session), NEVER);
    assert_int_equal(rig->endings, 1);
    assert_int_equal(rig->cause, cause);
    feed(rig, 5, SUCCESS);
    pass_ms(rig, 60000);
    expect_sent(rig, sent);
    rig_free(rig);
}

static struct rig *rig_terminating(const char *interval)
{
    struct rig *rig = rig_initializing(DLEP_ROUTER, 0);
    char items[256];

    snprintf(items, sizeof(items), SUCCESS PEER_TYPE CORE "0005 0004 %s", interval);
    feed(rig, 2, items);
    dlep_session_terminate(&rig->session, DLEP_SHUTTING_DOWN, "bye", rig->now_ns);
    expect_sent(rig, "0005 0008 0001 0004 ff 627965");
    forget_record(rig);
    return rig;
}

TEST(router_starts_with_its_initialization)
{
    struct rig *rig = rig_initializing(DLEP_ROUTER, 0);

    dlep_session_start(&rig->session, &rig->config, &rig->offer, 0, rig->now_ns);
    expect_sent(rig, "0001 000e 0005 0004 00001388 0004 0002 00 74");
    feed(rig, 2, WELCOME RLQR ADD4 "0006 0004 0001 fffd");
    expect_events(rig, "opened mdrr=1 mdrt=2 cdrr=3 cdrt=4 latency=5 rlqr=7 +198.51.100.1;");
    expect_sent(rig, "");
    assert_int_equal(rig->session.declared, 0x5f);
    assert_int_equal(rig->session.peer_heartbeat_ms, 2000);
    assert_int_equal(rig->session.peer_addresses.count, 1);
    rig_free(rig);
}

TEST(modem_answers_an_initialization_with_its_metrics)
{
    struct rig *rig = rig_initializing(DLEP_MODEM, 0);

    feed(rig, 1, INTERVAL PEER_TYPE);
    expect_events(rig, "opened;");
    expect_sent(rig, "0002 004f" SUCCESS "0005 0004 00001388 0004 0002 01 74" CORE);
    rig_free(rig);
}

TEST(modem_sends_nothing_after_a_bad_first_message)
{
    static const char *const bad[] = {
        HEARTBEAT,
        "0fa0 0000",
        "0005 0005" SUCCESS,
        "0001 0008" INTERVAL,
        "0001 0017" INTERVAL PEER_TYPE DROP4,
        "0001 0022" INTERVAL PEER_TYPE ADD_NET4 ADD_NET4,
    };

    for (size_t i = 0; i < ARRAY_SIZE(bad); i++) {
        struct rig *rig = rig_initializing(DLEP_MODEM, 0);

        feed_hex(rig, bad[i]);
        expect_reset(rig, DLEP_CAUSE_FAULT, "");
    }
}

TEST(router_takes_no_other_message_before_the_response)
{
    for (unsigned type = 1; type <= 16; type++) {
        if (type == 2 || type == 5)
            continue;

        struct rig *rig = rig_initializing(DLEP_ROUTER, 0);

        feed(rig, type, "");
        expect_terminated(rig, 129);
    }
}

TEST(refused_initialization_closes_the_connection)
{
    for (int complete = 0; complete < 2; complete++) {
        struct rig *rig = rig_initializing(DLEP_ROUTER, 0);

        feed(rig, 2, complete ? PEER_TYPE INTERVAL CORE STATUS(02) : STATUS(02));
        expect_events(rig, "ending 2;");
        expect_reset(rig, DLEP_CAUSE_PEER, "");
    }
}

TEST(initialization_times_out)
{
    for (enum dlep_role role = DLEP_ROUTER; role <= DLEP_MODEM; role++) {
        struct rig *rig = rig_initializing(role, 0);

        pass_ms(rig, 9999);
        expect_events(rig, "");
        pass_ms(rig, 1);
        expect_reset(rig, DLEP_CAUSE_SILENCE, "");
    }
}

TEST(terminate_status_is_echoed_as_it_came)
{
    for (unsigned type = 1; type <= 16; type++) {
        if (type == 5)
            continue;

        struct rig *rig = type == 2   ? rig_initializing(DLEP_ROUTER, 0)
                          : type == 8 ? rig_modem()
                                      : rig_router("", 0);

        feed(rig, type, MAC1 "0001 0004 f0 1b00ff");
        assert_hex(&rig->sent, "0005 0008 0001 0004 f0 1b00ff");
        assert_int_equal(rig->cause, DLEP_CAUSE_PEER);
        assert_non_null(strstr(rig->fault.text, "status 240 (unknown): \\x1b\\x00\\xff"));
        expect_terminated(rig, 240);
    }
}

TEST(longest_status_text_is_echoed_whole)
{
    static uint8_t bytes[4 + UINT16_MAX] = {0, 4, 0xff, 0xff, 0, 1, 0xff, 0xfb, 130};
    struct rig *rig = rig_router("", 0);

    feed_bytes(rig, bytes, sizeof(bytes));
    assert_int_equal(rig->sent.length, sizeof(bytes));
    expect_terminated(rig, 130);
}

TEST(status_127_continues_and_128_terminates)
{
    struct rig *rig = rig_modem();

    feed(rig, 8, MAC1 STATUS(7f));
    expect_events(rig, "answer 0=127;");
    feed(rig, 8, MAC2 STATUS(80));
    expect_terminated(rig, 128);
}

TEST(termination_gets_an_empty_response)
{
    for (int i = 0; i < 3; i++) {
        struct rig *rig = i == 0   ? rig_initializing(DLEP_ROUTER, 0)
                          : i == 1 ? rig_router("", 0)
                                   : rig_modem();

        feed_hex(rig, "0005 0008 0001 0004 ff 627965 0007 000a" MAC1);
        expect_events(rig, "ending 255;");
        assert_string_equal(rig->fault.text,
                            "Session Termination has status 255 (Shutting Down): bye");
        expect_reset(rig, DLEP_CAUSE_PEER, "0006 0000");
    }
}

TEST(terminating_ignores_all_but_the_response)
{
    struct rig *rig = rig_terminating("000007d0");

    for (unsigned type = 0; type <= 17; type++) {
        if (type != 5 && type != 6)
            feed(rig, type, type % 2 ? MAC1 : STATUS(82));
    }
    dlep_session_terminate(&rig->session, DLEP_TIMED_OUT, "again", rig->now_ns);
    pass_ms(rig, 7000);
    expect_events(rig, "");
    assert_int_equal(rig->session.state, DLEP_STATE_TERMINATING);
    feed(rig, 6, "");
    expect_reset(rig, DLEP_CAUSE_OWNER, "");
}

TEST(terminating_ignores_updates_of_a_known_shape)
{
    struct rig *rig = rig_router("", 0);

    feed(rig, 7, MAC1);
    feed(rig, 13, MAC1 CDRR);
    forget_record(rig);
    dlep_session_terminate(&rig->session, DLEP_SHUTTING_DOWN, "", rig->now_ns);
    feed(rig, 13, MAC1 CDRR);
    feed(rig, 13, MAC1 CDRT);
    expect_terminated(rig, 255);
}

TEST(crossed_terminations_end_at_once)
{
    struct rig *rig = rig_terminating("000007d0");

    feed(rig, 5, STATUS(ff));
    expect_reset(rig, DLEP_CAUSE_OWNER, "0006 0000");
}

TEST(terminating_waits_four_intervals_up_to_a_limit)
{
    for (int capped = 0; capped < 2; capped++) {
        struct rig *rig = rig_terminating(capped ? "ffffffff" : "000007d0");

        pass_ms(rig, capped ? 19999 : 7999);
        feed_hex(rig, HEARTBEAT);
        assert_int_equal(rig->session.state, DLEP_STATE_TERMINATING);
        pass_ms(rig, 1);
        expect_reset(rig, DLEP_CAUSE_OWNER, "");
    }
}

TEST(lost_connection_resets_at_once)
{
    struct rig *rig = rig_router("", 0);

    dlep_session_abort(&rig->session, "gone");
    assert_string_equal(rig->fault.text, "gone");
    expect_reset(rig, DLEP_CAUSE_TRANSPORT, "");
    rig = rig_terminating("000007d0");
    dlep_session_abort(&rig->session, "gone");
    expect_reset(rig, DLEP_CAUSE_OWNER, "");
}

TEST(failed_send_resets_the_session)
{
    struct rig *rig = rig_router("", 0);

    rig->send_fails = true;
    feed_hex(rig, "0007 000a" MAC1 "0007 000a" MAC2);
    expect_events(rig, "up 20000000001;ending 0;");
    expect_reset(rig, DLEP_CAUSE_TRANSPORT, "");
    rig = rig_router("", 0);
    rig->send_fails = true;
    feed(rig, 99, "");
    expect_reset(rig, DLEP_CAUSE_FAULT, "");
}

TEST(silence_gets_132_after_more_than_two_of_the_peers_intervals)
{
    for (int hasty = 0; hasty < 2; hasty++) {
        struct rig *rig = rig_initializing(DLEP_ROUTER, 0);

        feed(rig, 2, hasty ? SUCCESS PEER_TYPE CORE "0005 0004 00000001" : WELCOME);
        pass_ms(rig, hasty ? 2499 : 4999);
        assert_int_equal(rig->endings, 0);
        pass_ms(rig, 1);
        assert_int_equal(rig->cause, DLEP_CAUSE_SILENCE);
        expect_terminated(rig, 132);
    }
}

TEST(any_whole_message_resets_the_timer_and_a_part_does_not)
{
    static const unsigned types[] = {7, 13, 13, 11, 3, 16};
    struct rig *rig = rig_router("", 0);

    for (size_t i = 0; i < ARRAY_SIZE(types); i++) {
        pass_ms(rig, 4999);
        feed(rig, types[i], i < 4 ? MAC1 : "");
    }
    pass_ms(rig, 4999);
    assert_int_equal(rig->counters.messages_in, 1 + ARRAY_SIZE(types));
    assert_int_equal(rig->counters.heartbeats_in, 1);
    feed_hex(rig, "000d 000a 0007");
    forget_record(rig);
    pass_ms(rig, 1);
    expect_terminated(rig, 132);
}

TEST(heartbeats_go_out_whatever_else_flows)
{
    struct rig *rig = rig_router("", 0);

    for (int second = 1; second <= 15; second++) {
        feed(rig, 7, MAC1);
        forget_record(rig);
        pass_ms(rig, 1000);
        expect_sent(rig, second % 5 ? "" : HEARTBEAT);
    }
    assert_int_equal(rig->counters.messages_out, 1 + 15 + 3);
    rig->now_ns += 60 * NS_PER_S;
    feed_hex(rig, HEARTBEAT);
    dlep_session_tick(&rig->session, rig->now_ns);
    dlep_session_tick(&rig->session, rig->now_ns);
    expect_sent(rig, HEARTBEAT);
    rig_free(rig);
}

TEST(destination_comes_changes_and_goes)
{
    struct rig *rig = rig_router("", 0);

    feed(rig, 7, LATENCY MAC1 ADD6);
    expect_sent(rig, "0008 000f" SUCCESS MAC1);
    feed(rig, 13, MAC1 CDRT CDRR);
    feed(rig, 13, MAC1 DROP6 ADD_NET4);
    expect_sent(rig, "");
    feed(rig, 11, MAC1);
    expect_sent(rig, "000c 000f" SUCCESS MAC1);
    expect_events(rig, "up 20000000001 latency=5 +2001:db8::1;metrics 20000000001 cdrr=3 cdrt=4;"
                       "update 20000000001 -2001:db8::1 +198.51.100.128/25;down 20000000001;");
    rig_free(rig);
}

TEST(owners_continue_status_goes_into_the_response)
{
    struct rig *rig = rig_router("", 0);

    rig->verdict = DLEP_INCONSISTENT_DATA;
    feed(rig, 7, MAC1 DROP4);
    feed(rig, 13, MAC1 DROP4);
    rig->verdict = DLEP_NOT_INTERESTED;
    feed(rig, 7, MAC2);
    expect_sent(rig, "0008 000f" STATUS(03) MAC1 "0008 000f" STATUS(01) MAC2);
    rig_free(rig);
}

TEST(unannounced_destination_gets_131)
{
    for (int i = 0; i < 3; i++) {
        struct rig *rig = i == 2 ? rig_modem() : rig_router("", 0);

        rig->verdict = DLEP_INVALID_DESTINATION;
        feed(rig, (unsigned[]){11, 13, 14}[i], (const char *[]){MAC1, MAC1 ADD4, MAC1 CDRR}[i]);
        assert_non_null(strstr(rig->fault.text, " for 02:00:00:00:00:01, which is not up"));
        expect_terminated(rig, 131);
    }
}

TEST(session_update_changes_the_peers_addresses)
{
    struct rig *rig = rig_router(ADD4 ADD_NET6, 0);
    const struct link_addresses *set = &rig->session.peer_addresses;

    feed(rig, 3, DROP4 ADD6 LATENCY DROP_NET6);
    expect_events(rig, "session latency=5 -198.51.100.1 -2001:db8:2::/48 +2001:db8::1;");
    expect_sent(rig, "0004 0005" SUCCESS);
    assert_int_equal(set->count, 1);
    assert_string_equal(link_address_text(&set->items[0]).text, "2001:db8::1");
    rig_free(rig);
}

TEST(inconsistent_peer_address_gets_130_and_changes_nothing)
{
    static const char *const cases[][2] = {
        {ADD4, ADD6 ADD4},         {ADD4, DROP4 DROP6},   {ADD6, ADD4 ADD6},
        {ADD6, DROP6 DROP4},       {ADD_NET4, ADD_NET4},  {ADD_NET4, DROP_NET6},
        {ADD_NET6, ADD4 ADD_NET6}, {ADD_NET6, DROP_NET4},
    };

    for (size_t i = 0; i < ARRAY_SIZE(cases); i++) {
        struct rig *rig = rig_router(cases[i][0], 0);
        struct link_address before = rig->session.peer_addresses.items[0];

        feed(rig, 3, cases[i][1]);
        expect_events(rig, "ending 130;");
        assert_int_equal(rig->session.peer_addresses.count, 1);
        assert_memory_equal(rig->session.peer_addresses.items, &before, sizeof(before));
        expect_terminated(rig, 130);
    }
}

TEST(peer_addresses_have_a_limit)
{
    struct rig *rig = rig_router(ADD4 ADD6 ADD_NET4 ADD_NET6, 0);

    feed(rig, 3, "0008 0005 01 c6336402");
    assert_non_null(strstr(rig->fault.text, "198.51.100.2, past the limit of 4"));
    expect_terminated(rig, 130);
}

TEST(updates_are_staged_and_sync_comes_before_other_input)
{
    struct rig *rig = rig_router("", 0);

    feed(rig, 7, MAC1);
    feed_hex(rig, "000d 0016 0007 0006");
    forget_record(rig);
    feed_hex(rig, "020000000001" CDRR "000d 0016" MAC2 CDRR "000d 0016" LATENCY MAC1 HEARTBEAT);
    assert_int_equal(rig->syncs, 0);
    assert_null(rig->session.partial.buffer);
    rig->quit_at = "sync";
    feed(rig, 3, CDRR);
    expect_events(rig, "metrics 20000000001 cdrr=3;metrics 20000000002 cdrr=3;"
                       "metrics 20000000001 latency=5;ending 255;");
    expect_terminated(rig, 255);
}

TEST(owner_may_terminate_in_any_handler)
{
    static const char *const events[] = {"opened", "tolerated", "up",   "metrics",
                                         "update", "session",   "down", "sync"};

    for (size_t i = 0; i < ARRAY_SIZE(events); i++) {
        struct rig *rig = rig_initializing(DLEP_ROUTER, ~0u);

        rig->quit_at = events[i];
        feed_hex(rig, "0002 004f" WELCOME "0007 0010" MAC1 MTU "000d 000a" MAC1 "000d 000a" MAC1
                      "000d 0013" MAC1 ADD4 "0003 0000 000b 000a" MAC1 "0006 0000");
        rig->sent.data += rig->sent.length - 9;
        rig->sent.length = 9;
        expect_reset(rig, DLEP_CAUSE_OWNER, "0005 0005" STATUS(ff));
    }
}

TEST(modem_serves_the_routers_requests)
{
    struct rig *rig = rig_modem();

    feed(rig, 9, MAC1 ADD4);
    expect_sent(rig, "000a 000f" SUCCESS MAC1);
    rig->verdict = DLEP_REQUEST_DENIED;
    feed(rig, 14, MAC1 "0010 0008 0000000000000063");
    expect_sent(rig, "000f 004b" STATUS(02) MAC1 MDRR MDRT CDRR CDRT "0010 0008 0000000000000063");
    rig->verdict = DLEP_SUCCESS;
    feed(rig, 11, MAC1);
    expect_sent(rig, "000c 000f" SUCCESS MAC1);
    expect_events(rig, "up 20000000001 +198.51.100.1;update 20000000001 latency=99;"
                       "down 20000000001;");
    rig_free(rig);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(router_starts_with_its_initialization),
        cmocka_unit_test(modem_answers_an_initialization_with_its_metrics),
        cmocka_unit_test(modem_sends_nothing_after_a_bad_first_message),
        cmocka_unit_test(router_takes_no_other_message_before_the_response),
        cmocka_unit_test(refused_initialization_closes_the_connection),
        cmocka_unit_test(initialization_times_out),
        cmocka_unit_test(terminate_status_is_echoed_as_it_came),
        cmocka_unit_test(longest_status_text_is_echoed_whole),
        cmocka_unit_test(status_127_continues_and_128_terminates),
        cmocka_unit_test(termination_gets_an_empty_response),
        cmocka_unit_test(terminating_ignores_all_but_the_response),
        cmocka_unit_test(terminating_ignores_updates_of_a_known_shape),
        cmocka_unit_test(crossed_terminations_end_at_once),
        cmocka_unit_test(terminating_waits_four_intervals_up_to_a_limit),
        cmocka_unit_test(lost_connection_resets_at_once),
        cmocka_unit_test(failed_send_resets_the_session),
        cmocka_unit_test(silence_gets_132_after_more_than_two_of_the_peers_intervals),
        cmocka_unit_test(any_whole_message_resets_the_timer_and_a_part_does_not),
        cmocka_unit_test(heartbeats_go_out_whatever_else_flows),
        cmocka_unit_test(destination_comes_changes_and_goes),
        cmocka_unit_test(owners_continue_status_goes_into_the_response),
        cmocka_unit_test(unannounced_destination_gets_131),
        cmocka_unit_test(session_update_changes_the_peers_addresses),
        cmocka_unit_test(inconsistent_peer_address_gets_130_and_changes_nothing),
        cmocka_unit_test(peer_addresses_have_a_limit),
        cmocka_unit_test(updates_are_staged_and_sync_comes_before_other_input),
        cmocka_unit_test(owner_may_terminate_in_any_handler),
        cmocka_unit_test(modem_serves_the_routers_requests),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
