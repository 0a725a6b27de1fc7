/* The formats and rules of draft-ietf-manet-dlep-14, from bytes written out by hand. */
#include <stdio.h>

#include "base/error.h"
#include "draft14.h"

/* The formats */

/* Section 6.1 wants "one or more" items after the header, but 7.14 gives a Heartbeat none. */
TEST(figures_3_and_4_frame_signals_however_the_stream_is_cut)
{
    uint8_t bytes[128];
    struct writer stream = writer_on(bytes, sizeof(bytes));

    put_hex(&stream, "0d 0000  08 0008" HOST "0c 000b" HOST "14 01 32  0d 0000  0a 0008" HOST);
    for (size_t piece = 1; piece <= stream.length; piece++) {
        struct rig *rig = router();

        for (size_t at = 0; at < stream.length; at += piece)
            feed_bytes(rig, bytes + at, min_u64(piece, stream.length - at));
        expect_events(rig, "up 20000000001;metrics 20000000001 rlqr=50;down 20000000001;");
        expect_sent(rig, "09 000b" CODE(00) HOST "0b 000b" CODE(00) HOST);
        assert_int_equal(rig->counters.heartbeats_in, 2);
        rig_free(rig);
    }
}

TEST(the_figures_of_a_destinations_items_decode)
{
    static const struct {
        const char *items, *event;
    } figures[] = {
        /* Section 8.9 draws eight bytes; its text allows six too. */
        {"08 08 020000fffe000001", "up 20000fffe000001;"},
        {HOST "09 05 01 c6336401", "up 20000000001 +198.51.100.1;"},
        {HOST "0a 11 00 20010db8000000000000000000000001", "up 20000000001 -2001:db8::1;"},
        {HOST "0b 05 c6336480 19", "up 20000000001 +198.51.100.128/25;"},
        /* Section 8.13 calls this field "IPv4 Subnet". */
        {HOST "0c 11 20010db8000200000000000000000000 30", "up 20000000001 +2001:db8:2::/48;"},
        {HOST "0d 08 0000000100000001", "up 20000000001 mdrr=4294967297;"},
        {HOST "0e 08 0000000100000002", "up 20000000001 mdrt=4294967298;"},
        {HOST "0f 08 0000000100000003", "up 20000000001 cdrr=4294967299;"},
        {HOST "10 08 0000000100000004", "up 20000000001 cdrt=4294967300;"},
        {HOST "11 08 0000000100000005", "up 20000000001 latency=4294967301;"},
        {HOST "11 04 000003e8", "up 20000000001 latency=1000;"}, /* as OONF has it */
        {HOST "12 01 64", "up 20000000001 resources_rx=100;"},
        {HOST "13 01 00", "up 20000000001 resources_tx=0;"},
        {HOST "14 01 64", "up 20000000001 rlqr=100;"},
        {HOST "15 01 01", "up 20000000001 rlqt=1;"},
    };

    for (size_t i = 0; i < ARRAY_SIZE(figures); i++) {
        struct rig *rig = router();

        hear(rig, UP, figures[i].items);
        expect_events(rig, figures[i].event);
        rig_free(rig);
    }
}

TEST(the_figures_of_an_offers_items_decode)
{
    struct dlep_signal offer;

    assert_int_equal(decode("01 003e" VERSION "04 02 6d6f 02 04 c0000202 02 06 c0000203 3039"
                            "03 10 20010db8000000000000000000000002"
                            "03 12 fe800000000000000000000000000002 3039",
                            DLEP_ROUTER, &offer),
                     DLEP_FLAW_NONE);
    assert_true(span_equal(offer.peer_type, span_of_string("mo")));
    assert_int_equal(offer.point_count, 4);
    assert_string_equal(ip_endpoint_text(&offer.points[0].endpoint).text, "[2001:db8::2]:22222");
    assert_string_equal(ip_endpoint_text(&offer.points[1].endpoint).text, "[fe80::2]:12345");
    assert_string_equal(ip_endpoint_text(&offer.points[2].endpoint).text, "192.0.2.2:22222");
    assert_string_equal(ip_endpoint_text(&offer.points[3].endpoint).text, "192.0.2.3:12345");
}

TEST(the_figure_of_a_status_has_optional_text_and_each_code_its_meaning)
{
    static const uint8_t meanings[] = {0, 128, 130, 129, 2, 132, 131, 7};

    for (unsigned code = 0; code < ARRAY_SIZE(meanings); code++) {
        struct rig *rig = router();
        char item[32];

        snprintf(item, sizeof(item), "01 04 %02x 6e6f1b", code);
        hear(rig, TERMINATION, item);
        assert_int_equal(rig->fault.status, meanings[code]);
        assert_non_null(strstr(rig->fault.text, ": no"));
        assert_null(strchr(rig->fault.text, 0x1b));
        rig_free(rig);
    }

    struct rig *rig = router();

    hear(rig, TERMINATION, "");
    assert_string_equal(rig->fault.text, "Peer Termination for an unknown reason");
    rig_free(rig);
}

/* The figure of section 9.2.1 calls its field Credit Increment, and the text Reserved. */
static enum dlep_status answer_credit(struct dlep_session *session,
                                      const struct dlep_message *message,
                                      UNUSED struct dlep_message *response)
{
    const struct dlep_window_items items = dlep_window_items_of(message, &session->terms);

    assert_int_equal(items.grant, 0x0102030405060708);
    if (message->type == DLEP_DESTINATION_UPDATE) {
        assert_int_equal(items.windows.modem, 0x1112131415161718);
        assert_int_equal(items.windows.router, 0x2122232425262728);
    }
    dlep_window_items_owe(session, &(struct dlep_window_items){
                                       items.has_request, true, items.has_request, 3, {1, 2}});
    return container_of(session, struct rig, session)->verdict;
}

#define OUR_WINDOWS "18 10 0000000000000001 0000000000000002 "

TEST(the_figures_of_credit_items_are_read_and_written)
{
    struct rig *rig = router();

    rig->handlers.destination_up = rig->handlers.destination_update = answer_credit;
    hear(rig, UP, HOST GRANT);
    expect_sent(rig, "09 001d" OUR_WINDOWS CODE(00) HOST);
    hear(rig, UPDATE, HOST GRANT WINDOWS "19 01 00");
    expect_sent(rig, "0c 0027" HOST "17 08 0000000000000003" OUR_WINDOWS "19 01 00");
    rig->verdict = DLEP_NOT_INTERESTED;
    hear(rig, UP, HOST GRANT);
    expect_sent(rig, "09 000b" CODE(04) HOST);
    assert_int_equal(dlep_window_add(UINT64_MAX - 1, 2), UINT64_MAX);
    rig_free(rig);
}

TEST(credit_items_need_the_extension_but_a_request_is_dropped_silently)
{
    struct rig *rig = opened(start(DLEP_ROUTER, usual(), 0), VERSION EVERY_2S FIVE "06 02 02 03");

    hear(rig, UPDATE, HOST "19 01 00");
    expect_events(rig, "update 20000000001;");
    hear(rig, UP, HOST GRANT);
    assert_non_null(strstr(rig->fault.text, "item 23,"));
    expect_end(rig, INVALID_DATA);
}

static void describe(struct dlep_session *session, const struct dlep_message *message)
{
    struct writer *list = &container_of(session, struct rig, session)->sent;

    assert_true(dlep_dialect_describe(message, &session->terms, list));
    assert_true(dlep_message_annotate(message, &session->terms, list));
}

TEST(an_experiment_is_announced_and_its_items_count_only_if_both_sides_have_it)
{
    static const char *const expected[][2] = {
        {"version", "0.14"}, {"experiments_agreed", "ab"}, {"experiments", "x,ab"}, {"note", "hi"}};
    struct dlep_dialect_config config = usual();
    struct attribute attribute = {"", .value.data = (const uint8_t *)""};
    struct error error;
    size_t cursor = 0;

    assert_true(dlep_experiments_add(&config.experiments, "ab:26:note:text", &error));

    struct rig *rig = start(DLEP_ROUTER, config, 0);

    expect_sent(rig, "02 0014" VERSION CREDITS "07 02 6162 05 02 0005 04 01 74");
    rig->handlers.opened = describe;
    hear(rig, INIT_ACK, "00 04 0000 000e" EVERY_2S FIVE "1a 02 6869 07 01 78 07 02 6162");
    for (size_t i = 0; i < ARRAY_SIZE(expected); i++) {
        assert_true(attribute_next(span_of_writer(&rig->sent), &cursor, &attribute));
        assert_string_equal(attribute.name, expected[i][0]);
        assert_string_equal((const char *)attribute.value.data, expected[i][1]);
    }
    rig_free(rig);
    rig = opened(start(DLEP_ROUTER, config, 0), VERSION EVERY_2S FIVE "07 01 61");
    hear(rig, UP, HOST "1a 02 6869");
    expect_end(rig, INVALID_DATA);
}

/* The rules */

TEST(an_unknown_destination_goes_into_the_ack_if_there_is_one)
{
    struct rig *rig = router();

    rig->verdict = DLEP_INVALID_DESTINATION;
    hear(rig, DOWN, HOST);
    expect_sent(rig, "0b 000b" CODE(06) HOST);
    rig->config.room = NULL; /* or else the owner would call dlep_session_not_up */
    hear(rig, UPDATE, HOST "12 01 00");
    expect_end(rig, INVALID_DESTINATION);
}

TEST(section_6_ends_the_session_with_the_most_relevant_status)
{
    static const struct {
        unsigned type, code;
        const char *items;
    } cases[] = {
        {16, UNKNOWN_SIGNAL, ""},
        {OFFER, UNEXPECTED_SIGNAL, VERSION},
        {INIT, UNEXPECTED_SIGNAL, VERSION EVERY_2S},
        {INIT_ACK, UNEXPECTED_SIGNAL, VERSION EVERY_2S FIVE},
        {UP_ACK, UNEXPECTED_SIGNAL, HOST},
        {LINK_REQUEST, UNEXPECTED_SIGNAL, HOST},
        {HEARTBEAT, INVALID_DATA, CODE(00)},
        {TERMINATION, INVALID_DATA, "01 00"},
        {PEER_UPDATE, INVALID_DATA, "0b 05 c6336480 19"},
        {UP, INVALID_DATA, ""},
        {UP, INVALID_DATA, HOST HOST},
        {UP, INVALID_DATA, HOST "1a 00"},
        {UP, INVALID_DATA, HOST "14"},
        {UP, INVALID_DATA, HOST "14 02 00"},
        {UP, INVALID_DATA, "08 07 02000000000001"},
        {UP, INVALID_DATA, HOST "09 05 02 c6336401"},
        {UP, INVALID_DATA, HOST "09 05 01 c6336401 09 05 01 c6336401"},
        {UP, INVALID_DATA, HOST "0b 05 00000000 00"},
        {UP, INVALID_DATA, HOST "0b 05 c6336400 21"},
        {UP, INVALID_DATA, HOST "0b 00"},
        {UP, INVALID_DATA, HOST "0c 11 20010db8000200000000000000000000 81"},
        {UP, INVALID_DATA, HOST "11 02 0001"},
        {UP, INVALID_DATA, HOST "12 01 65"},
        {UP, INVALID_DATA, HOST "13 01 65"},
        {UP, INVALID_DATA, HOST "14 01 65"},
        {UP, INVALID_DATA, HOST "15 01 65"},
        {UP, INVALID_DATA, HOST "17 08 0000000000000000"},
        {UP, INVALID_DATA, HOST "19 01 00"},
        {UPDATE, INVALID_DATA, HOST "19 01 01"},
    };

    for (size_t i = 0; i < ARRAY_SIZE(cases); i++) {
        struct rig *rig = router();

        hear(rig, cases[i].type, cases[i].items);
        expect_end(rig, cases[i].code);
    }
}

TEST(an_initialization_needs_a_known_version_and_the_mandatory_items)
{
    static const char *const cases[] = {
        EVERY_2S FIVE,
        VERSION FIVE,
        VERSION EVERY_2S,
        "00 04 0000 000d" EVERY_2S FIVE,
        VERSION "05 04 000007d0" FIVE,
        VERSION EVERY_2S FIVE "07 01 61 07 01 61",
    };

    for (size_t i = 0; i < ARRAY_SIZE(cases); i++) {
        struct rig *rig = start(DLEP_ROUTER, usual(), 0);

        forget_record(rig);
        hear(rig, INIT_ACK, cases[i]);
        expect_end(rig, INVALID_DATA);
    }
}

TEST(a_metric_that_was_not_declared_or_a_second_mac_format_ends_the_session)
{
    struct rig *rig = opened(start(DLEP_ROUTER, usual(), 0), VERSION EVERY_2S FIVE "12 01 00");

    hear(rig, UP, HOST "13 01 00");
    assert_non_null(strstr(rig->fault.text, "Resources (Transmit), which the modem did not"));
    expect_end(rig, INVALID_DATA);
    rig = router();
    hear(rig, UPDATE, HOST);
    hear(rig, UPDATE, "08 08 020000fffe000001");
    expect_end(rig, INVALID_DATA);
}

TEST(a_signal_that_outgrows_a_message_is_invalid)
{
    static uint8_t signal[3 + 60000] = {UP, 60000 >> 8, 60000 & 0xff};
    struct rig *rig = router();

    feed_bytes(rig, signal, 1000);
    feed_bytes(rig, signal + 1000, sizeof(signal) - 1000);
    assert_string_equal(rig->fault.text, "Destination Up has too many items");
    expect_end(rig, INVALID_DATA);
}

TEST(every_code_point_can_be_moved)
{
    struct dlep_dialect_config config = usual();

    for (size_t i = 0; i < DRAFT14_ITEMS; i++)
        config.item_codes[i] += 0x40;
    for (size_t i = 0; i < DRAFT14_SIGNALS; i++)
        config.signal_codes[i] += 0x80;
    config.status_codes[REQUEST_DENIED] = 0xee;
    config.credit_code = 9;

    struct rig *rig = start(DLEP_MODEM, config, 0);

    feed_hex(rig, "82 000d 40 04 00010000 45 02 0002 46 01 09");
    assert_true(rig->session.terms.has_windows);
    forget_record(rig);
    rig->verdict = DLEP_REQUEST_DENIED;
    feed_hex(rig, "88 0008 48 06 020000000001");
    expect_sent(rig, "89 000b 41 01 ee 48 06 020000000001");
    rig_free(rig);
}

/* Captured from OONF's radio. Its items 26 to 33 are its own, and it names no experiment. */
TEST(oonf_needs_one_tolerance)
{
    static const char ack[] =
        "0300800502000200040000000e0d0800000000000000000e0800000000000000000f08000000000000000010"
        "0800000000000000001a0800000000000000001b0800000000000000001c0800000000000000001d08000000"
        "00000000001e0800000000000000001f0800000000000000002104000000002004000000001104000003e8";
    struct rig *rig = start(DLEP_ROUTER, usual(), 0);
    struct dlep_signal offer;

    forget_record(rig);
    feed_hex(rig, ack);
    assert_int_equal(rig->fault.tolerances, DLEP_TOLERATE_UNNEGOTIATED_ITEMS);
    expect_end(rig, INVALID_DATA);
    rig = start(DLEP_ROUTER, usual(), DLEP_TOLERATE_UNNEGOTIATED_ITEMS);
    feed_hex(rig, ack);
    expect_events(rig,
                  "tolerated unnegotiated-items;opened mdrr=0 mdrt=0 cdrr=0 cdrt=0 latency=1000;");
    rig_free(rig);
    assert_int_equal(
        decode("01001a00040000000e0312fe8000000000000000000000000000023039", DLEP_ROUTER, &offer),
        DLEP_FLAW_NONE);
}

TEST(an_unknown_item_of_any_code_ends_the_session_in_any_signal)
{
    static const uint8_t types[] = {PEER_UPDATE, TERMINATION, UP, DOWN, UPDATE, HEARTBEAT};

    for (unsigned code = DRAFT14_ITEMS; code < DRAFT14_CODES; code++) {
        for (size_t i = 0; i < ARRAY_SIZE(types); i++) {
            struct rig *rig = router();
            char items[64];

            snprintf(items, sizeof(items), "%s %02x 01 00",
                     types[i] >= UP && types[i] <= UPDATE ? HOST : "", code);
            hear(rig, types[i], items);
            expect_end(rig, INVALID_DATA);
        }
    }
}

TEST(updates_with_tolerated_items_are_counted_and_still_take_the_short_cut)
{
    struct rig *rig = opened(start(DLEP_ROUTER, usual(), DLEP_TOLERATE_UNNEGOTIATED_ITEMS),
                             VERSION EVERY_2S NINE "1a 00");

    hear(rig, UP, HOST);
    forget_record(rig);
    feed_hex(rig, "0c 000e" HOST "1a 01 07 14 01 01 0c 000b" HOST "14 01 02"
                  "0c 000f ff 00" HOST "14 01 03 1b 00");
    assert_int_equal(rig->counters.messages_tolerated, 3);
    expect_events(rig, "metrics 20000000001 rlqr=1;metrics 20000000001 rlqr=2;"
                       "metrics 20000000001 rlqr=3;");
    hear(rig, UPDATE, HOST "1a 02 00");
    expect_end(rig, INVALID_DATA);
}

TEST(the_shape_of_a_translated_update_does_not_fit_an_untranslated_one)
{
    struct rig *rig = router();

    hear(rig, UP, HOST);
    hear(rig, UPDATE, HOST "09 05 01 c6336401");
    forget_record(rig);
    hear(rig, UPDATE, "ff ff ff" HOST "ff ff 09 05 01 c6336401");
    expect_end(rig, INVALID_DATA);
}

TEST(the_drafts_own_items_are_checked_in_each_of_a_run_of_like_updates)
{
    struct rig *rig = router();

    hear(rig, UP, HOST);
    forget_record(rig);
    hear(rig, UPDATE, HOST "12 01 01");
    hear(rig, UPDATE, HOST "12 01 02");
    hear(rig, UPDATE, HOST "13 01 03");
    expect_events(rig, "metrics 20000000001 resources_rx=1;metrics 20000000001 resources_rx=2;"
                       "metrics 20000000001 resources_tx=3;");
    hear(rig, UPDATE, HOST "13 01 65");
    expect_end(rig, INVALID_DATA);
}

static const struct link_key host = {.mac = MAC1_NUMBER, .mac_length = 6};

TEST(a_destination_stays_if_the_modem_denies_our_down)
{
    static const char *const cases[][2] = {
        {HOST CODE(04), "answer 7=2;"},
        {HOST CODE(06), "down 20000000001;answer 7=131;"},
    };

    for (size_t i = 0; i < ARRAY_SIZE(cases); i++) {
        struct rig *rig = router();

        ask(rig, (struct dlep_message){DLEP_DESTINATION_DOWN, .key = host});
        hear(rig, DOWN_ACK, cases[i][0]);
        expect_events(rig, cases[i][1]);
        rig_free(rig);
    }
}

TEST(a_link_request_that_the_modem_drops_costs_only_the_next_one)
{
    const struct dlep_message request = {DLEP_LINK_REQUEST, .key = host};
    struct rig *rig = router();

    ask(rig, request);
    dlep_session_give_up(&rig->session, &request.key);
    ask(rig, request);
    hear(rig, LINK_ACK, HOST); /* which could be the first one's */
    dlep_session_give_up(&rig->session, &request.key);
    ask(rig, request);
    forget_record(rig);
    hear(rig, LINK_ACK, HOST);
    expect_events(rig, "update 20000000001;answer 7=0;");
    hear(rig, LINK_ACK, HOST); /* the modem was only slow after all */
    assert_int_equal(rig->session.state, DLEP_STATE_IN_SESSION);
    rig_free(rig);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(figures_3_and_4_frame_signals_however_the_stream_is_cut),
        cmocka_unit_test(the_figures_of_a_destinations_items_decode),
        cmocka_unit_test(the_figures_of_an_offers_items_decode),
        cmocka_unit_test(the_figure_of_a_status_has_optional_text_and_each_code_its_meaning),
        cmocka_unit_test(the_figures_of_credit_items_are_read_and_written),
        cmocka_unit_test(credit_items_need_the_extension_but_a_request_is_dropped_silently),
        cmocka_unit_test(an_experiment_is_announced_and_its_items_count_only_if_both_sides_have_it),
        cmocka_unit_test(an_unknown_destination_goes_into_the_ack_if_there_is_one),
        cmocka_unit_test(section_6_ends_the_session_with_the_most_relevant_status),
        cmocka_unit_test(an_initialization_needs_a_known_version_and_the_mandatory_items),
        cmocka_unit_test(a_metric_that_was_not_declared_or_a_second_mac_format_ends_the_session),
        cmocka_unit_test(a_signal_that_outgrows_a_message_is_invalid),
        cmocka_unit_test(every_code_point_can_be_moved),
        cmocka_unit_test(oonf_needs_one_tolerance),
        cmocka_unit_test(an_unknown_item_of_any_code_ends_the_session_in_any_signal),
        cmocka_unit_test(updates_with_tolerated_items_are_counted_and_still_take_the_short_cut),
        cmocka_unit_test(the_shape_of_a_translated_update_does_not_fit_an_untranslated_one),
        cmocka_unit_test(the_drafts_own_items_are_checked_in_each_of_a_run_of_like_updates),
        cmocka_unit_test(a_destination_stays_if_the_modem_denies_our_down),
        cmocka_unit_test(a_link_request_that_the_modem_drops_costs_only_the_next_one),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
