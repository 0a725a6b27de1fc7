/* RFC 9892 to 9895. */
#include <stdio.h>

#include "flow_rig.h"

#define CONTROL 17
#define RESPONSE 18
/* TID 2, FID 3: VLAN 100, and PCPs 5, 0 and 7. The pad is not zero. */
#define ETHERNET "001d 000e 0002 01 00  0002 0006 0003 3064 a0 ef "

static struct rig *router(void)
{
    return flow_router(WITH_BOTH_CREDITS CLASSES WINDOWS);
}

static uint64_t left(const struct rig *rig, unsigned place)
{
    return rig->session.flow->windows[place].granted - rig->session.flow->windows[place].spent;
}

static bool report(struct rig *rig, uint16_t fid, uint64_t spent, bool more)
{
    return dlep_flow_report(&rig->session, &(struct dlep_credit_report){spent, fid, true, more}, 1,
                            &rig->fault);
}

TEST(credit_items_and_messages_need_one_of_the_two_extensions)
{
    struct rig *rig = flow_router(WITH_PAUSE QUEUES);

    assert_false(report(rig, 1, 0, true));
    assert_false(dlep_flow_grant(&rig->session, (struct span){0}));
    expect_sent(rig, "");
    expect_invalid(rig, 3, CLASSES, "Traffic Classification (item 29)");
    expect_invalid(flow_router(""), 3, WINDOWS, "Credit Window Initialization (item 30)");
    expect_invalid(flow_router(""), 7, MAC1 TID(0001), "Credit Window Association (item 31)");
    expect_invalid(flow_router(""), 13, MAC1 GRANT(0001, 0001), "Credit Window Grant (item 32)");
    expect_status(flow_router(""), CONTROL, GRANT(0001, 0001), 128, "17 (Credit Control)");
    expect_status(flow_router(""), RESPONSE, GRANT(0001, 0001), 128, "no negotiated extension");
}

TEST(each_kind_of_classification_needs_its_own_extension)
{
    expect_invalid(flow_router(WITH_DIFFSERV CLASSES), 3, ETHERNET, "ethernet-credit was not");
    expect_invalid(flow_router(WITH_ETHERNET ETHERNET), 3, CLASSES, "diffserv-credit was not");
}

/* Classification */

TEST(classification_is_added_or_replaced_by_its_tid)
{
    struct rig *rig = router();
    const struct dlep_flow *flow = rig->session.flow;

    feed(rig, 3, ETHERNET);
    expect_events(rig, "flow;session;");
    assert_int_equal(flow->match_count, 3);
    assert_true(flow->matches[0].tid == 1 && flow->matches[0].fid == 1 && !flow->matches[0].dscps);
    assert_int_equal(flow->matches[1].dscps, UINT64_C(1) << 46 | 1 << 10);
    assert_true(flow->matches[2].tid == 2 && flow->matches[2].fid == 3);
    assert_true(flow->matches[2].vlan == 100 && flow->matches[2].pcps == 0b10100001);
    feed(rig, 3, "001d 0004 0001 00 ff"); /* no flows, and reserved bits */
    assert_int_equal(flow->match_count, 2);
    assert_true(flow->matches[1].tid == 1 && flow->matches[1].kind == FLOW_MATCH_NOTHING);
    feed(rig, 7, MAC1 TID(0001));
    assert_int_equal(rig->session.state, DLEP_STATE_IN_SESSION);
    rig_free(rig);
}

TEST(malformed_classification_is_invalid_data)
{
    static const char *const cases[][2] = {
        {"001d 0003 0001 00", "with a length of 3"},
        {"001d 0004 0001 01 00", "announces 1 sub-items and holds 0"},
        {"001d 000b 0001 00 00 0001 0003 0001 00", "announces 0 sub-items and holds 1"},
        {"001d 000b 0001 01 00 0001 0004 0001 00", "ends inside a sub-item"},
        {"001d 000b 0001 01 00 0003 0003 0001 00", "unknown type"},
        {"001d 000a 0001 01 00 0001 0002 0001", "too short"},
        {"001d 000b 0001 01 00 0001 0003 ffff 00", "reserved FID"},
        {"001d 000b 0001 01 00 0001 0003 0001 01", "its number of DSCPs"},
        {"001d 000c 0001 01 00 0001 0004 0001 01 b9", "last two bits"},
        {"001d 000b 0001 01 00 0002 0003 0001 00", "too short"},
        {"001d 000c 0001 01 00 0002 0004 ffff 0000", "reserved FID"},
        {"001d 000c 0001 01 00 0002 0004 0001 0fff", "reserved VID"},
        {"001d 000d 0001 01 00 0002 0005 0001 3000 02", "its number of PCPs"},
        {"001d 000d 0001 01 00 0002 0005 0001 1000 30", "last bit"},
        {"001d 0011 0001 01 00 0002 0009 0001 9000 02468ace 00", "repeats a PCP"},
    };

    for (size_t i = 0; i < ARRAY_SIZE(cases); i++)
        expect_invalid(router(), 3, cases[i][0], cases[i][1]);
}

TEST(dscp_or_pcp_twice_in_one_classification_is_invalid_data)
{
    expect_invalid(router(), 3, "001d 000d 0001 01 00 0001 0005 0001 02 b8 b8", "repeats a DSCP");
    expect_invalid(router(), 3, "001d 0014 0001 02 00 0001 0004 0001 01 b8 0001 0004 0002 01 b8",
                   "sub-item 2 repeats a DSCP");
    expect_invalid(router(), 3,
                   "001d 0016 0001 02 00 0002 0005 0001 1001 a0 0002 0005 0002 1002 a0",
                   "sub-item 2 repeats a PCP");
}

/* Windows */

TEST(initialization_sets_a_window_up_to_its_scaled_maximum)
{
    struct rig *rig = router();

    assert_true(left(rig, 0) == 0x100 && left(rig, 1) == 0);
    feed(rig, 3, "001e 0010 0002 ffff ffffffffffffffff 02 000003" WINDOW(0001, 0040, 1000));
    expect_events(rig, "flow;session;");
    expect_sent(rig, "0004 0005" SUCCESS);
    assert_int_equal(left(rig, 0), 0x40);
    assert_int_equal(left(rig, 1), 3 * MIB);
    assert_int_equal(rig->session.flow->windows[0].granted, 0x140); /* totals never go back */
    rig_free(rig);
}

TEST(window_of_a_fid_without_a_classification_is_logged)
{
    struct rig *rig = router();

    feed(rig, 3, WINDOW(0003, 0001, 0001) ETHERNET); /* its own message may define it */
    expect_events(rig, "flow;session;");
    feed(rig, 3, WINDOW(0009, 0001, 0001) WINDOW(0008, 0001, 0001));
    expect_events(rig, "ignored Credit Window Initialization of FID 9, which no Traffic "
                       "Classification has: no traffic will use it;ignored again;flow;session;");
    rig_free(rig);
}

TEST(malformed_or_misplaced_credit_item_is_invalid_data)
{
    static const struct {
        unsigned type;
        const char *items, *words;
    } cases[] = {
        {3, "001e 000c 0001 0000 0000000000000001", "Initialization with a length of 12"},
        {3, "001e 0010 0001 0000 0000000000000001 04 000001", "unknown scale 4"},
        {3, WINDOW(ffff, 0001, 0001), "reserved FID"},
        {3, GRANT(0001, 0001), "may not have Credit Window Grant"},
        {7, MAC1 "001f 0001 01", "Association with a length of 1"},
        {11, MAC1 TID(0001), "may not have Credit Window Association"},
        {CONTROL, "0020 0004 0001 0000", "Grant with a length of 4"},
        {CONTROL, "", "lacks Credit Window Grant"},
        {RESPONSE, "", "lacks Credit Window Grant"},
        {CONTROL, GRANT(0001, 0001) GRANT(0001, 0002),
         "more than one Credit Window Grant for FID 1"},
        {CONTROL, GRANT(0001, 0001) LEFT(0001, 0001), "may not have Credit Window Status"},
        {CONTROL, GRANT(0001, 0001) REQUEST(0001), "may not have Credit Window Request"},
    };

    for (size_t i = 0; i < ARRAY_SIZE(cases); i++)
        expect_invalid(router(), cases[i].type, cases[i].items, cases[i].words);
}

TEST(each_up_and_update_has_exactly_one_association_with_a_known_tid)
{
    struct rig *rig = router();

    feed(rig, 7, MAC1 TID(0001));
    expect_sent(rig, "0008 000f" SUCCESS MAC1);
    assert_true(rig->link.has_tid && rig->link.tid == 1);
    feed(rig, 13, MAC1 TID(0002) ETHERNET); /* its own message may define it */
    expect_events(rig, "up 20000000001;flow;update 20000000001;");
    assert_int_equal(rig->link.tid, 2);
    expect_invalid(rig, 13, MAC1 CDRR, "Update lacks Credit Window Association");
    expect_invalid(router(), 7, MAC1, "Up lacks Credit Window Association");
    expect_invalid(router(), 7, MAC1 TID(0001) TID(0001), "more than one Credit Window Ass");
    expect_invalid(router(), 7, MAC1 TID(0007), "with TID 7, which no Traffic Classification");
}

TEST(association_replaces_the_last_one_and_tids_may_share_a_window)
{
    struct rig *rig = router();

    feed(rig, 3, "001d 000b 0002 01 00  0001 0003 0001 00");
    feed(rig, 7, MAC1 TID(0001));
    feed(rig, 13, MAC1 TID(0002));
    assert_int_equal(rig->link.tid, 2);
    forget_record(rig);
    feed(rig, CONTROL, GRANT(0001, 0001));
    expect_sent(rig, "0012 0010" LEFT(0001, 0101));
    rig_free(rig);
}

TEST(credit_control_is_answered_with_the_status_of_each_window_that_it_raised)
{
    struct rig *rig = router();

    feed(rig, CONTROL, "0020 000c 0002 ffff 0000000000000010");
    expect_events(rig, "flow;");
    expect_sent(rig, "0012 0010" LEFT(0002, 0010));
    feed(rig, CONTROL, GRANT(0001, 0020) GRANT(0002, 0000));
    expect_sent(rig, "0012 0020" LEFT(0001, 0120) LEFT(0002, 0010));
    rig_free(rig);
}

TEST(grant_past_the_maximum_fills_the_window)
{
    struct rig *rig = router();

    feed(rig, CONTROL, GRANT(0001, 0f01) "0020 000c 0002 0000 ffffffffffffffff");
    expect_sent(rig, "0012 0020" LEFT(0001, 1000) LEFT(0002, 0200));
    rig_free(rig);
}

TEST(grant_for_an_unknown_fid_is_logged_and_discarded)
{
    struct rig *rig = router();

    feed(rig, CONTROL, GRANT(0009, 0001) GRANT(0001, 0001));
    expect_events(rig, "ignored a Credit Window Grant for the unknown FID 9 is discarded;flow;");
    expect_sent(rig, "0012 0010" LEFT(0001, 0101));
    feed(rig, CONTROL, GRANT(0009, 0001));
    expect_events(rig, "ignored again;");
    expect_sent(rig, "0012 0010" LEFT(0009, 0000));
    rig_free(rig);
}

TEST(grant_in_an_up_has_its_status_in_the_response_even_if_that_declines)
{
    struct rig *rig = router();

    feed(rig, 7, MAC1 TID(0001) GRANT(0002, 0005));
    expect_sent(rig, "0008 001f" SUCCESS MAC1 LEFT(0002, 0005));
    rig->verdict = DLEP_NOT_INTERESTED;
    feed(rig, 7, MAC2 GRANT(0003, 0001) TID(0002) WINDOW(0003, 0001, 0009) ETHERNET);
    expect_sent(rig, "0008 001f" STATUS(01) MAC2 LEFT(0003, 0002));
    rig_free(rig);
}

TEST(grant_in_an_update_or_announce_response_has_its_status_in_a_credit_control)
{
    struct rig *rig = router();
    const struct dlep_message announce = {.type = 9,
                                          .key = {.mac = MAC1_NUMBER + 1, .mac_length = 6}};

    feed(rig, 13, MAC1 TID(0001) GRANT(0002, 0005));
    expect_sent(rig, "0011 0016" REQUEST(0002) LEFT(0002, 0005));
    feed(rig, RESPONSE, GRANT(0002, 0001));
    expect_sent(rig, ""); /* a response's Grant gets no Status */
    assert_true(dlep_session_request(&rig->session, &announce, 1, &rig->fault));
    forget_record(rig);
    feed(rig, 10, SUCCESS MAC2 TID(0001) GRANT(0002, 0001));
    expect_sent(rig, "0011 0016" REQUEST(0002) LEFT(0002, 0007));
    rig_free(rig);
}

TEST(router_has_one_credit_control_outstanding_and_gathers_the_next)
{
    struct rig *rig = router();

    assert_true(report(rig, 1, 0x30, true));
    expect_sent(rig, "0011 0016" REQUEST(0001) LEFT(0001, 00d0));
    assert_true(report(rig, 1, 0x100, true));
    feed(rig, 13, MAC1 TID(0001) GRANT(0002, 0005));
    expect_sent(rig, "");
    feed(rig, CONTROL, GRANT(0002, 0001)); /* the modem's own may cross ours */
    expect_sent(rig, "0012 0010" LEFT(0002, 0006));
    feed(rig, RESPONSE, GRANT(0001, 0002));
    expect_sent(rig, "0011 0028 0022 0004 0001 0002" LEFT(0001, 0002) LEFT(0002, 0006));
    feed(rig, RESPONSE, GRANT(0001, 0000));
    expect_sent(rig, "");
    expect_status(rig, RESPONSE, GRANT(0001, 0001), 129, "answers no request");
}

TEST(credit_control_waits_for_the_end_of_our_session_update)
{
    struct rig *rig = router();

    assert_true(
        dlep_session_request(&rig->session, &(struct dlep_message){.type = 3}, 1, &rig->fault));
    assert_true(report(rig, 2, 0, true));
    expect_sent(rig, "0003 0000");
    feed(rig, 4, SUCCESS);
    expect_sent(rig, "0011 0016" REQUEST(0002) LEFT(0002, 0000));
    rig_free(rig);
}

TEST(report_only_ever_narrows_a_window)
{
    struct rig *rig = router();
    const struct dlep_credit_report half_right[] = {{0x90, 1, true, true}, {0, 9, true, false}};

    assert_true(report(rig, 1, 0x80, false));
    expect_events(rig, "flow;");
    assert_true(report(rig, 1, 0x80, false) && report(rig, 1, 0x10, false));
    assert_true(report(rig, 1, UINT64_MAX / 2 + 0x102, false));
    assert_false(report(rig, 1, 0x101, false));
    assert_string_equal(rig->fault.text, "FID 1: 257 bytes spent, but only 256 were granted");
    assert_false(dlep_flow_report(&rig->session, half_right, 2, &rig->fault));
    expect_events(rig, "");
    expect_sent(rig, "");
    assert_int_equal(left(rig, 0), 0x80);
    rig_free(rig);
}

TEST(grant_that_overtakes_a_report_is_not_lost_at_the_maximum)
{
    struct rig *rig = router();

    feed(rig, 3, WINDOW(0002, 0200, 0200));
    feed(rig, CONTROL, GRANT(0002, 0080)); /* for what was sent, but is not yet reported */
    assert_true(report(rig, 2, 0x80, false));
    assert_int_equal(left(rig, 1), 0x200);
    rig_free(rig);
}

TEST(totals_stay_right_when_they_wrap)
{
    struct rig *rig = router();
    const uint64_t most = UINT64_C(0xffffff) << 30;

    feed(rig, 3, "001e 0010 0002 0000 0000000000000000 03 ffffff");
    for (int i = 0; i < 1100; i++) {
        feed(rig, CONTROL, "0020 000c 0002 0000 ffffffffffffffff");
        assert_int_equal(left(rig, 1), most);
        assert_true(report(rig, 2, rig->session.flow->windows[1].granted - 7, false));
        assert_int_equal(left(rig, 1), 7);
    }
    rig_free(rig);
}

TEST(windows_and_classifications_past_the_limits_are_left_out_and_logged)
{
    struct rig *rig = router();
    char items[UINT8_MAX];

    for (unsigned id = 3; id <= 513; id++) {
        forget_record(rig);
        snprintf(items, sizeof(items),
                 "001d 000b %1$04x 01 00 0001 0003 %1$04x 00 "
                 "001e 0010 %1$04x 0000 0000000000000001 00 000001",
                 id);
        feed(rig, 3, items);
    }
    expect_events(rig, "ignored Traffic Classification 513 is left out: a modem may have 512 flows;"
                       "ignored the credit window of FID 513 is left out: a modem may have 512;"
                       "flow;session;");
    feed(rig, 7, MAC1 TID(0201));
    forget_record(rig);
    feed(rig, CONTROL, GRANT(0200, 0000));
    expect_sent(rig, "0012 0010" LEFT(0200, 0001));
    rig_free(rig);
}

TEST(owner_may_end_the_session_when_told_of_a_grant)
{
    struct rig *rig = router();

    rig->quit_at = "flow";
    feed(rig, 7, MAC1 TID(0001) GRANT(0001, 0001));
    expect_events(rig, "flow;ending 255;");
    expect_terminated(rig, 255);
}

/* The modem */

static struct rig *modem(void)
{
    return rig_opened(flow_offering(DLEP_MODEM, 0), 1, PEER_TYPE INTERVAL, WITH_DIFFSERV);
}

TEST(modem_declares_its_windows_only_to_a_router_that_offered_credit)
{
    for (int offered = 0; offered <= 1; offered++) {
        struct rig *rig = flow_offering(DLEP_MODEM, 0);

        rig->flow_items = WINDOW(0001, 0001, 0001);
        feed(rig, 1, offered ? PEER_TYPE INTERVAL WITH_DIFFSERV : PEER_TYPE INTERVAL);
        assert_int_equal(!!memmem(rig->sent.data, rig->sent.length, "\0\x1e\0\x10", 4), offered);
        rig_free(rig);
    }
}

TEST(modem_answers_a_request_with_a_grant_for_each_window)
{
    struct rig *rig = modem();

    feed(rig, CONTROL, REQUEST(0002) LEFT(0002, 03e0));
    expect_sent(rig, "0012 0010" GRANT(0002, 0008));
    feed(rig, CONTROL, REQUEST(ffff));
    expect_sent(rig, "0012 0020" GRANT(0001, 03e8) GRANT(0002, 03e8));
    expect_invalid(rig, CONTROL, LEFT(0001, 0000), "lacks Credit Window Request");
    expect_invalid(modem(), CONTROL, "0022 0003 000100", "Request with a length of 3");
}

TEST(modem_has_one_credit_control_outstanding)
{
    struct rig *rig = modem();
    uint8_t bytes[UINT8_MAX];
    struct writer grant = writer_on(bytes, sizeof(bytes));

    dlep_encode_grant(&grant, 1, 0x1234);
    assert_true(dlep_flow_grant(&rig->session, span_of_writer(&grant)));
    assert_false(dlep_flow_grant(&rig->session, span_of_writer(&grant)));
    expect_sent(rig, "0011 0010" GRANT(0001, 1234));
    feed(rig, RESPONSE, LEFT(0001, 1234));
    assert_true(dlep_flow_grant(&rig->session, span_of_writer(&grant)));
    expect_invalid(rig, RESPONSE, "", "lacks Credit Window Status");
}

TEST(classifications_and_windows_are_written_as_in_the_figures)
{
    const struct flow_match matches[] = {
        {.tid = 7, .fid = 1, .kind = FLOW_MATCH_DIFFSERV, .dscps = UINT64_C(1) << 46},
        {.tid = 7, .fid = 2, .kind = FLOW_MATCH_ETHERNET, .vlan = 100, .pcps = 0b10100010},
    };
    uint8_t bytes[UINT8_MAX];
    struct writer writer = writer_on(bytes, sizeof(bytes));

    dlep_encode_classification(&writer, matches, 2);
    dlep_encode_window(&writer, 2, 9, 16 * MIB);
    assert_hex(&writer, "001d 0016 0007 02 00 0001 0004 0001 01 b8 0002 0006 0002 3064 2a e0 "
                        "001e 0010 0002 0000 0000000000000009 01 004000");
}

TEST(a_classification_that_shrinks_makes_room_for_one_before_it_in_the_message)
{
    struct rig *rig = router();
    char items[UINT8_MAX];

    for (unsigned tid = 3; tid <= 512; tid++) {
        snprintf(items, sizeof(items), "001d 0004 %04x 00 00", tid);
        feed(rig, 3, items);
    }
    forget_record(rig);
    feed(rig, 3, "001d 0004 0201 00 00  001d 000b 0001 01 00 0001 0003 0001 00");
    expect_events(rig, "flow;session;");
    assert_int_equal(rig->session.flow->match_count, 512);
    rig_free(rig);
}

TEST(initialization_may_classify_by_an_extension_that_only_the_modem_lists)
{
    const struct dlep_offer offer = {.extensions = DLEP_EXTENSION_BIT(DLEP_DIFFSERV_CREDIT)};
    struct rig *rig = rig_opened(rig_offering(DLEP_ROUTER, &offer, 0), 2, WELCOME,
                                 WITH_BOTH_CREDITS CLASSES ETHERNET WINDOWS);

    assert_int_equal(rig->session.flow->matches[2].kind, FLOW_MATCH_NOTHING);
    feed(rig, 7, MAC1 TID(0002));
    expect_events(rig, "up 20000000001;");
    expect_invalid(rig, 3, ETHERNET, "ethernet-credit was not");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(credit_items_and_messages_need_one_of_the_two_extensions),
        cmocka_unit_test(each_kind_of_classification_needs_its_own_extension),
        cmocka_unit_test(classification_is_added_or_replaced_by_its_tid),
        cmocka_unit_test(malformed_classification_is_invalid_data),
        cmocka_unit_test(dscp_or_pcp_twice_in_one_classification_is_invalid_data),
        cmocka_unit_test(initialization_sets_a_window_up_to_its_scaled_maximum),
        cmocka_unit_test(window_of_a_fid_without_a_classification_is_logged),
        cmocka_unit_test(malformed_or_misplaced_credit_item_is_invalid_data),
        cmocka_unit_test(each_up_and_update_has_exactly_one_association_with_a_known_tid),
        cmocka_unit_test(association_replaces_the_last_one_and_tids_may_share_a_window),
        cmocka_unit_test(credit_control_is_answered_with_the_status_of_each_window_that_it_raised),
        cmocka_unit_test(grant_past_the_maximum_fills_the_window),
        cmocka_unit_test(grant_for_an_unknown_fid_is_logged_and_discarded),
        cmocka_unit_test(grant_in_an_up_has_its_status_in_the_response_even_if_that_declines),
        cmocka_unit_test(
            grant_in_an_update_or_announce_response_has_its_status_in_a_credit_control),
        cmocka_unit_test(router_has_one_credit_control_outstanding_and_gathers_the_next),
        cmocka_unit_test(credit_control_waits_for_the_end_of_our_session_update),
        cmocka_unit_test(report_only_ever_narrows_a_window),
        cmocka_unit_test(grant_that_overtakes_a_report_is_not_lost_at_the_maximum),
        cmocka_unit_test(totals_stay_right_when_they_wrap),
        cmocka_unit_test(windows_and_classifications_past_the_limits_are_left_out_and_logged),
        cmocka_unit_test(owner_may_end_the_session_when_told_of_a_grant),
        cmocka_unit_test(modem_declares_its_windows_only_to_a_router_that_offered_credit),
        cmocka_unit_test(modem_answers_a_request_with_a_grant_for_each_window),
        cmocka_unit_test(modem_has_one_credit_control_outstanding),
        cmocka_unit_test(classifications_and_windows_are_written_as_in_the_figures),
        cmocka_unit_test(a_classification_that_shrinks_makes_room_for_one_before_it_in_the_message),
        cmocka_unit_test(initialization_may_classify_by_an_extension_that_only_the_modem_lists),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
