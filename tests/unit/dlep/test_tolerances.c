/* What each tolerance admits, that no other does, and what none does. */
#include "unit.h"

#include <stdio.h>

#include "base/error.h"
#include "dlep/profile.h"
#include "draft14.h"

#define TOLERATE(suffix) DLEP_TOLERATE_##suffix
#define EXTENSIONS "0006 0006 0001 0002 0003 "
#define QUEUES "0017 000d 01 000000 0001 0005 00 000400 00 "
#define DRAFT_RANGE "ff83 0010 00000000000000000000000000000000 "
#define OPENED "opened " FIVE_EVENT ";"
#define NO_HEARTBEATS "0005 0004 00000000 "

static const struct dlep_offer offer = {.extensions = DLEP_EXTENSION_BIT(DLEP_MULTI_HOP) |
                                                      DLEP_EXTENSION_BIT(DLEP_PAUSE) |
                                                      DLEP_EXTENSION_BIT(DLEP_LINK_ID)};

/* One message to a router. Without `welcome` it is the first. */
struct departure {
    const char *welcome;
    unsigned type;
    const char *items;
    unsigned status, tolerance;
    const char *events; /* that follow the one of the tolerance */
};

// clang-format off
static const struct departure departures[] = {
    {"", 11, MAC1 SUCCESS, 130, TOLERATE(MISPLACED_ITEMS), "down 20000000001;"},
    {"", 11, MAC1 STATUS(ff), 255, TOLERATE(MISPLACED_ITEMS), "down 20000000001;"},
    {"", 11, MAC1 CDRR ADD4 "000a 0000", 130, TOLERATE(MISPLACED_ITEMS), "down 20000000001;"},
    {"", 13, MAC1 INTERVAL PEER_TYPE ADD4, 130, TOLERATE(MISPLACED_ITEMS),
     "update 20000000001 +198.51.100.1;"},
    {"", 16, SUCCESS, 130, TOLERATE(MISPLACED_ITEMS), ""},
    {EXTENSIONS QUEUES, 7, MAC1 "0017 0000 0018 0000", 130, TOLERATE(MISPLACED_ITEMS),
     "up 20000000001 hop_count=1;"},
    {NULL, 2, WELCOME MAC1, 130, TOLERATE(MISPLACED_ITEMS), OPENED},
    {"", 3, CDRR ADD4 MAC1, 130, TOLERATE(MISPLACED_ITEMS), ""},
    {EXTENSIONS QUEUES, 3, "001b 0004 00000001 0018 0001 00" CDRR, 130, TOLERATE(MISPLACED_ITEMS), ""},

    {NULL, 2, PEER_TYPE INTERVAL CORE, 130, TOLERATE(MISSING_ITEMS), OPENED},
    {NULL, 2, SUCCESS INTERVAL CDRR, 130, TOLERATE(MISSING_ITEMS), "opened cdrr=3;"},
    {NULL, 2, WELCOME EXTENSIONS, 130, TOLERATE(MISSING_ITEMS), OPENED},
    {"", 5, "", 130, TOLERATE(MISSING_ITEMS), "ending 0;"},
    {EXTENSIONS QUEUES, 7, MAC1 "001b 0004 00000001", 130, TOLERATE(MISSING_ITEMS),
     "up 20000000001/00000001 hop_count=1;"},

    {"", 7, MAC1 CDRR MAC1 CDRR, 130, TOLERATE(REPEATED_ITEMS), "up 20000000001 cdrr=3;"},
    {NULL, 2, WELCOME "0001 0003 00 6f6b", 130, TOLERATE(REPEATED_ITEMS), OPENED},

    {RLQR, 7, MAC1 "0012 0001 ff" CDRR, 130, TOLERATE(INVALID_VALUES), "up 20000000001 cdrr=3;"},
    {"", 7, MAC1 "000a 0006 01 c6336400 21" ADD4, 130, TOLERATE(INVALID_VALUES),
     "up 20000000001 +198.51.100.1;"},
    {EXTENSIONS QUEUES, 7, MAC1 "0015 0002 0000", 130, TOLERATE(INVALID_VALUES),
     "up 20000000001 hop_count=0;"},
    {EXTENSIONS QUEUES, 7, MAC1 "001b 0001 07" ADD4, 130, TOLERATE(INVALID_VALUES),
     "up 20000000001/07 hop_count=1 +198.51.100.1;"},
    {EXTENSIONS QUEUES, 3, "0018 0002 09 00", 130, TOLERATE(INVALID_VALUES), "flow;session;"},

    {"", 7, MAC1 "0008 0005 81 c6336401 0008 0005 02 c6336402", 130, TOLERATE(RESERVED_BITS),
     "up 20000000001 -198.51.100.2 +198.51.100.1;"},
    {NULL, 2, SUCCESS INTERVAL CORE "0004 0002 81 6d", 130, TOLERATE(RESERVED_BITS), OPENED},
    {NULL, 2, WELCOME EXTENSIONS "0017 000e 01 000000 0001 0006 01 000400 01 b9", 130,
     TOLERATE(RESERVED_BITS), OPENED},

    {ADD4, 3, ADD4, 130, TOLERATE(INCONSISTENT_ADDRESSES), "session +198.51.100.1;"},
    {"", 3, DROP4 DROP_NET6, 130, TOLERATE(INCONSISTENT_ADDRESSES),
     "session -198.51.100.1 -2001:db8:2::/48;"},
    {"", 3, ADD4 ADD4, 130, TOLERATE(INCONSISTENT_ADDRESSES),
     "session +198.51.100.1 +198.51.100.1;"},
    {NULL, 2, WELCOME DROP4, 130, TOLERATE(INCONSISTENT_ADDRESSES),
     "opened " FIVE_EVENT " -198.51.100.1;"},

    {NULL, 2, SUCCESS PEER_TYPE CORE NO_HEARTBEATS, 130, TOLERATE(NO_HEARTBEATS), OPENED},
    {NULL, 2, SUCCESS INTERVAL CORE "0004 0002 6d6d", 130, TOLERATE(DRAFT24_PEER_TYPE), OPENED},
    {NULL, 2, SUCCESS INTERVAL CORE "0004 0000", 130, TOLERATE(DRAFT24_PEER_TYPE), OPENED},

    {"", 65520, "ffff", 128, TOLERATE(UNEXPECTED_MESSAGES), ""},
    {"", 17, "", 128, TOLERATE(UNEXPECTED_MESSAGES), ""},
    {"", 9, MAC1, 129, TOLERATE(UNEXPECTED_MESSAGES), ""},
    {"", 4, SUCCESS, 129, TOLERATE(UNEXPECTED_MESSAGES), ""},
    {"", 12, SUCCESS MAC1, 129, TOLERATE(UNEXPECTED_MESSAGES), ""},
    {"", 15, SUCCESS MAC1 CDRR, 129, TOLERATE(UNEXPECTED_MESSAGES), "update 20000000001 cdrr=3;"},
    {NULL, 16, "", 129, TOLERATE(UNEXPECTED_MESSAGES), ""},
};

static const struct departure guesses[] = {
    {"", 7, CDRR, 130, 0, NULL},
    {"", 7, MAC1 MAC2, 130, 0, NULL},
    {"", 7, MAC1 CDRR "000e 0008 0000000000000004", 130, 0, NULL},
    {"", 7, MAC1 "0010 0004 00000005", 130, 0, NULL},
    {"", 7, MAC1 "0010 0008 00", 130, 0, NULL},
    {NULL, 2, WELCOME "0001 0000", 130, 0, NULL},
    {NULL, 2, WELCOME STATUS(01), 130, 0, NULL},
    {NULL, 2, WELCOME "0006 0000 0006 0001 00", 130, 0, NULL},
    {"", 2, WELCOME, 129, 0, NULL},
    {NULL, 7, MAC1, 129, 0, NULL},
};
// clang-format on

static struct rig *play(const struct departure *departure, unsigned tolerances)
{
    struct rig *rig = rig_offering(DLEP_ROUTER, &offer, tolerances);

    if (departure->welcome)
        rig_opened(rig, 2, WELCOME, departure->welcome);
    forget_record(rig);
    feed(rig, departure->type, departure->items);
    return rig;
}

TEST(a_departure_is_refused_with_the_one_tolerance_that_admits_it)
{
    for (const struct departure *each = departures; each < departures + ARRAY_SIZE(departures);
         each++) {
        struct rig *rig = play(each, ~each->tolerance);
        char events[200];

        assert_int_equal(rig->fault.tolerances, each->tolerance);
        assert_non_null(strchr(rig->fault.text, ' '));
        expect_terminated(rig, each->status);

        rig = play(each, each->tolerance);
        snprintf(events, sizeof(events), "tolerated %s;%s",
                 dlep_tolerance_names[__builtin_ctz(each->tolerance)], each->events);
        expect_events(rig, events);
        assert_int_equal(rig->counters.messages_tolerated, 1);
        rig_free(rig);
    }
}

TEST(no_tolerance_admits_a_guess)
{
    for (const struct departure *each = guesses; each < guesses + ARRAY_SIZE(guesses); each++) {
        struct rig *rig = play(each, ~0u);

        assert_int_equal(rig->fault.tolerances, 0);
        expect_terminated(rig, each->status);
    }
}

TEST(thousands_of_skipped_items_are_never_read_as_addresses)
{
    static uint8_t bytes[4 + UINT16_MAX];
    struct writer writer = writer_on(bytes, sizeof(bytes));
    struct rig *rig = rig_opened(rig_initializing(DLEP_MODEM, ~0u), 1, PEER_TYPE, INTERVAL);

    /* An Announce may have addresses, but no subnets. */
    put_hex(&writer, "0009 0000" MAC1 ADD4 ADD6);
    for (unsigned i = 0; i < 16000; i++)
        put_hex(&writer, "000a 0000");
    put_hex(&writer, "0008 0005 01 c6336402");
    store_be16(bytes + 2, writer.length - 4);
    feed_bytes(rig, bytes, writer.length);
    expect_events(rig, "tolerated misplaced-items;"
                       "up 20000000001 +198.51.100.1 +2001:db8::1 +198.51.100.2;");
    rig_free(rig);
}

TEST(a_down_of_what_is_not_up_can_be_answered_with_success)
{
    for (int tolerant = 0; tolerant <= 1; tolerant++) {
        struct rig *rig = rig_router("", tolerant ? TOLERATE(UNKNOWN_DESTINATIONS) : 0);

        rig->verdict = DLEP_INVALID_DESTINATION;
        feed(rig, 11, MAC1);
        assert_int_equal(rig->fault.tolerances, TOLERATE(UNKNOWN_DESTINATIONS));
        if (tolerant) {
            expect_sent(rig, "000c 000f" SUCCESS MAC1);
            rig_free(rig);
        } else {
            expect_terminated(rig, 131);
        }
    }
}

TEST(a_mac_of_the_other_format_can_be_turned_down)
{
    struct rig *rig = rig_router("", TOLERATE(INVALID_VALUES));

    feed(rig, 7, MAC1);
    forget_record(rig);
    feed(rig, 7, MAC64);
    expect_sent(rig, "0008 0011" STATUS(01) MAC64);
    feed(rig, 13, MAC64 CDRR);
    feed(rig, 11, MAC64);
    expect_sent(rig, "000c 0011" SUCCESS MAC64);
    feed(rig, 11, MAC1);
    expect_events(rig, "tolerated invalid-values;down 20000000001;");
    rig_free(rig);
}

TEST(a_pause_counts_even_without_queue_parameters)
{
    struct rig *rig = rig_offering(DLEP_ROUTER, &offer, TOLERATE(MISSING_ITEMS));

    feed(rig_opened(rig, 2, WELCOME, EXTENSIONS), 3, "0018 0001 ff");
    assert_int_equal(rig->session.flow->queue_count, 1);
    assert_true(rig->session.flow->queues[0].is_paused);
    rig_free(rig);
}

TEST(a_modem_without_heartbeats_gets_ours_and_never_times_out)
{
    struct rig *rig = rig_initializing(DLEP_ROUTER, TOLERATE(NO_HEARTBEATS));

    pass_ms(rig_opened(rig, 2, SUCCESS PEER_TYPE CORE, NO_HEARTBEATS), 600 * RIG_HEARTBEAT_MS);
    assert_int_equal(rig->session.state, DLEP_STATE_IN_SESSION);
    assert_int_equal(rig->counters.out_by_type[DLEP_HEARTBEAT], 600);
    rig_free(rig);
}

TEST(the_heartbeat_threshold_is_how_many_may_be_missed)
{
    struct rig *rig = rig_offering(DLEP_ROUTER, &(struct dlep_offer){.heartbeat_threshold = 7}, 0);

    pass_ms(rig_opened(rig, 2, WELCOME, ""), 14999);
    expect_events(rig, "");
    pass_ms(rig, 1);
    expect_events(rig, "ending 132;");
    rig_free(rig);
}

TEST(padding_after_a_signal_can_be_tolerated)
{
    uint8_t bytes[16];
    struct writer datagram = writer_on(bytes, sizeof(bytes));
    struct dlep_signal signal;
    struct dlep_fault fault;

    put_hex(&datagram, "444c4550 0002 0000 0000");
    assert_false(dlep_decode_signal(span_of_writer(&datagram), DLEP_ROUTER, 0, &signal, &fault));
    assert_int_equal(fault.tolerances, TOLERATE(RESERVED_BITS));
    assert_true(dlep_decode_signal(span_of_writer(&datagram), DLEP_ROUTER, fault.tolerances,
                                   &signal, &fault));
}

TEST(draft_14_has_the_same_tolerances)
{
    struct rig *rig = opened(start(DLEP_ROUTER, usual(), ~0u), VERSION EVERY_2S FIVE);

    hear(rig, 200, HOST);
    hear(rig, OFFER, VERSION);
    hear(rig, PEER_UPDATE, "09 05 01 c6336401 0b 05 c6336400 18 00 01 07");
    hear(rig, UP, HOST "0b 05 00000000 00");
    expect_events(rig, "tolerated unexpected-messages;"
                       "tolerated misplaced-items;session +198.51.100.1;"
                       "tolerated invalid-values;up 20000000001 +0.0.0.0/0;");
    rig_free(rig);

    rig = router();
    hear(rig, 200, HOST);
    assert_int_equal(rig->fault.tolerances, TOLERATE(UNEXPECTED_MESSAGES));
    expect_end(rig, UNKNOWN_SIGNAL);
}

/* OONF has the identifier as item 26 and its length as 27, the reverse of RFC 8703. */
TEST(oonfs_link_identifiers_are_read_and_written_its_way)
{
    struct dlep_offer oonf = offer;
    struct dlep_message down = {.type = DLEP_DESTINATION_DOWN};

    assert_true(dlep_privates_add(&oonf.privates, "65523", &(struct error){0}));

    struct rig *rig = rig_opened(rig_offering(DLEP_ROUTER, &oonf, 0), 2, WELCOME,
                                 "0006 0002 fff3 001b 0002 0002");

    feed(rig, 7, MAC1 "001a 0002 0102");
    expect_sent(rig, "0008 0015" SUCCESS MAC1 "001a 0002 0102");
    feed(rig, 13, MAC1 "001a 0002 0102" CDRR);
    feed(rig, 13, MAC1 "001a 0002 0103" CDRR);
    expect_events(rig, "up 20000000001/0102;metrics 20000000001/0102 cdrr=3;"
                       "metrics 20000000001/0103 cdrr=3;");
    assert_true(link_key_parse("02:00:00:00:00:01/0102", &down.key));
    assert_true(dlep_session_request(&rig->session, &down, 7, &rig->fault));
    expect_sent(rig, "000b 0010" MAC1 "001a 0002 0102");
    rig_free(rig);

    /* The RFC's own wins. */
    rig = rig_opened(rig_offering(DLEP_ROUTER, &oonf, 0), 2, WELCOME, "0006 0004 fff3 0003");
    feed(rig, 7, MAC1 "001b 0004 00000001" ADD4);
    expect_events(rig, "up 20000000001/00000001 +198.51.100.1;");
    rig_free(rig);
}

TEST(skipping_a_link_identifier_is_never_advised)
{
    static const char *const items[] = {MAC1 "001a 0004 00000001",
                                        MAC1 "ff83 0000 001b 0004 00000001"};

    for (size_t i = 0; i < ARRAY_SIZE(items); i++) {
        struct rig *rig = rig_router("", 0);

        feed(rig, 7, items[i]);
        assert_int_equal(rig->fault.tolerances, 0);
        assert_non_null(strstr(rig->fault.text, "--profile oonf"));
        expect_terminated(rig, 130);

        rig = rig_router("", TOLERATE(UNNEGOTIATED_ITEMS));
        feed(rig, 7, MAC2 "ff83 0000");
        feed(rig, 7, items[i]);
        assert_non_null(strstr(rig->fault.text, "links merge"));
        assert_int_equal(rig->session.state, DLEP_STATE_IN_SESSION);
        rig_free(rig);
    }
}

TEST(a_refused_initialization_response_still_shows_whose_it_is)
{
    static const struct {
        const char *items;
        enum dlep_profile profile;
    } modems[] = {
        {PEER_TYPE DRAFT_RANGE, DLEP_PROFILE_LL_DLEP},
        {PEER_TYPE "0006 000c 0001 fff0 fff1 fff2 fff3 fff4", DLEP_PROFILE_OONF},
        {"0004 0005 656d616e65" DRAFT_RANGE, DLEP_PROFILE_EMANE},
        {PEER_TYPE "0006 0002 fff1", DLEP_PROFILE_NONE},
    };

    for (size_t i = 0; i < ARRAY_SIZE(modems); i++) {
        struct rig *rig = rig_initializing(DLEP_ROUTER, 0);
        char items[300];

        snprintf(items, sizeof(items), SUCCESS INTERVAL CORE "ff83 0000 %s", modems[i].items);
        feed(rig, 2, items);
        assert_int_equal(rig->session.looks_like, modems[i].profile);
        expect_terminated(rig, 130);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_departure_is_refused_with_the_one_tolerance_that_admits_it),
        cmocka_unit_test(no_tolerance_admits_a_guess),
        cmocka_unit_test(thousands_of_skipped_items_are_never_read_as_addresses),
        cmocka_unit_test(a_down_of_what_is_not_up_can_be_answered_with_success),
        cmocka_unit_test(a_mac_of_the_other_format_can_be_turned_down),
        cmocka_unit_test(a_pause_counts_even_without_queue_parameters),
        cmocka_unit_test(a_modem_without_heartbeats_gets_ours_and_never_times_out),
        cmocka_unit_test(the_heartbeat_threshold_is_how_many_may_be_missed),
        cmocka_unit_test(padding_after_a_signal_can_be_tolerated),
        cmocka_unit_test(draft_14_has_the_same_tolerances),
        cmocka_unit_test(oonfs_link_identifiers_are_read_and_written_its_way),
        cmocka_unit_test(skipping_a_link_identifier_is_never_advised),
        cmocka_unit_test(a_refused_initialization_response_still_shows_whose_it_is),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
