/* What a receiver accepts: each item in each message, and each item's lengths and values. */
#include <stdio.h>

#include "rig.h"

/* A good sample of each item, by type. */
static const char *const samples[] = {
    "0000 0000",
    SUCCESS,
    "0002 0005 00 c0000202",
    "0003 0011 00 20010db8000000000000000000000002",
    PEER_TYPE,
    INTERVAL,
    "0006 0002 fffd",
    MAC1,
    ADD4,
    ADD6,
    ADD_NET4,
    ADD_NET6,
    MDRR,
    MDRT,
    CDRR,
    CDRT,
    LATENCY,
    RESOURCES,
    RLQR,
    RLQT,
    MTU,
    "0015 0000",
};

/*
 * Section 12, written out again: a character for each item type from 0 to 21, where 1 is exactly
 * once, ? at most once, * any number, and . never.
 */
// clang-format off
static const struct row {
    enum dlep_role sender;
    unsigned type, request;
    const char *items;
} rows[] = {
    /*                     0123456789012345678901 */
    {DLEP_ROUTER,  1,  0, "....11?.****.........."},
    {DLEP_MODEM,   2,  0, ".1..11?.****11111????."},
    {DLEP_ROUTER,  3,  0, "........****.........."},
    {DLEP_MODEM,   3,  0, "........****?????????."},
    {DLEP_ROUTER,  4,  3, ".1...................."},
    {DLEP_MODEM,   4,  3, ".1...................."},
    {DLEP_ROUTER,  5,  0, ".1...................."},
    {DLEP_MODEM,   5,  0, ".1...................."},
    {DLEP_MODEM,   7,  0, ".......1****?????????."},
    {DLEP_ROUTER,  8,  0, ".1.....1.............."},
    {DLEP_ROUTER,  9,  0, ".......1**............"},
    {DLEP_MODEM,  10,  9, ".1.....1****?????????."},
    {DLEP_ROUTER, 11,  0, ".......1.............."},
    {DLEP_MODEM,  11,  0, ".......1.............."},
    {DLEP_ROUTER, 12,  0, ".1.....1.............."},
    {DLEP_MODEM,  12, 11, ".1.....1.............."},
    {DLEP_MODEM,  13,  0, ".......1****?????????."},
    {DLEP_ROUTER, 14,  0, ".......1......1??....."}, /* one of the three is enough */
    {DLEP_ROUTER, 14,  0, ".......1......?1?....."},
    {DLEP_ROUTER, 14,  0, ".......1......??1....."},
    {DLEP_MODEM,  15, 14, ".1.....1....111111111."},
    {DLEP_ROUTER, 16,  0, "......................"},
    {DLEP_MODEM,  16,  0, "......................"},
};
// clang-format on

/* A receiver that is ready for the row's message. */
static struct rig *rig_for(const struct row *row)
{
    struct rig *rig;

    if (row->type <= 2)
        return rig_initializing(!row->sender, 0);
    rig = row->sender == DLEP_MODEM ? rig_router(RESOURCES RLQR RLQT MTU, 0) : rig_modem();
    if (row->request) {
        struct dlep_message request = {.type = row->request};

        if (row->request != DLEP_SESSION_UPDATE) {
            request.key.mac = MAC1_NUMBER;
            request.key.mac_length = EUI48_LENGTH;
        }
        if (row->request == DLEP_LINK_REQUEST)
            link_metric_set(&request.metrics, LINK_LATENCY, 1);
        assert_true(dlep_session_request(&rig->session, &request, 1, &rig->fault));
    }
    return rig;
}

/* Sends the row's required items, but `count` different ones of `item`. */
static bool accepts(const struct row *row, unsigned item, unsigned count)
{
    uint8_t bytes[512];
    struct writer writer = writer_on(bytes, sizeof(bytes));
    struct rig *rig = rig_for(row);

    put_message(&writer, row->type, "");
    for (unsigned type = 0; type < ARRAY_SIZE(samples); type++) {
        for (unsigned i = 0; i < (type == item ? count : row->items[type] == '1'); i++) {
            put_hex(&writer, samples[type]);
            if (row->items[type] == '*')
                bytes[writer.length - 1] += i;
        }
    }
    store_be16(bytes + 2, writer.length - 4);
    feed_bytes(rig, bytes, writer.length);

    bool accepted = rig->endings == 0 || rig->cause != DLEP_CAUSE_FAULT;

    if (!accepted) {
        assert_int_equal(rig->fault.status, 130);
        assert_non_null(strstr(rig->fault.text, dlep_message_name(row->type)));
    }
    rig_free(rig);
    return accepted;
}

TEST(each_item_is_allowed_as_often_as_section_12_says)
{
    for (const struct row *row = rows; row < rows + ARRAY_SIZE(rows); row++) {
        for (unsigned item = 0; item < ARRAY_SIZE(samples); item++) {
            static const char *const allowing[] = {".?*", "1?*", "*"};

            for (unsigned count = 0; count < ARRAY_SIZE(allowing); count++) {
                if (accepts(row, item, count) != !!strchr(allowing[count], row->items[item]))
                    fail_msg("message %u with %u of item %u", row->type, count, item);
            }
        }
    }
}

TEST(message_from_the_wrong_role_or_out_of_turn_gets_129)
{
    static const unsigned to_router[] = {1, 2, 6, 8, 9, 14}, to_modem[] = {1, 2, 6, 7, 10, 13, 15};

    for (size_t i = 0; i < ARRAY_SIZE(to_router); i++) {
        struct rig *rig = rig_router("", 0);

        feed(rig, to_router[i], "");
        expect_terminated(rig, 129);
    }
    for (size_t i = 0; i < ARRAY_SIZE(to_modem); i++) {
        struct rig *rig = rig_modem();

        feed(rig, to_modem[i], "");
        expect_terminated(rig, 129);
    }
}

TEST(unknown_message_gets_128)
{
    static const unsigned types[] = {0, 17, 0x0d00, 0x010d, 65520, 65535};

    for (size_t i = 0; i < 2 * ARRAY_SIZE(types); i++) {
        struct rig *rig = i % 2 ? rig_modem() : rig_router("", ~DLEP_TOLERATE_UNEXPECTED_MESSAGES);

        feed(rig, types[i / 2], MAC1);
        expect_terminated(rig, 128);
    }
}

TEST(each_item_has_only_its_own_lengths)
{
    /* Bit N is set when the length may be N. */
    static const uint32_t lengths[] = {
        [1] = ~1u,     [4] = ~1u,     [5] = 1 << 4,  [6] = 0x55555555, [7] = 1 << 6 | 1 << 8,
        [8] = 1 << 5,  [9] = 1 << 17, [10] = 1 << 6, [11] = 1 << 18,   [12] = 1 << 8,
        [13] = 1 << 8, [14] = 1 << 8, [15] = 1 << 8, [16] = 1 << 8,    [17] = 1 << 1,
        [18] = 1 << 1, [19] = 1 << 1, [20] = 1 << 2,
    };

    for (unsigned item = 0; item < ARRAY_SIZE(lengths); item++) {
        for (unsigned length = 0; lengths[item] && length < 32; length++) {
            const struct row *row = item == 7 ? &rows[8] : &rows[1];
            struct rig *rig = rig_for(row);
            uint8_t bytes[256];
            struct writer writer = writer_on(bytes, sizeof(bytes));

            put_message(&writer, row->type, "");
            for (unsigned type = 0; type < ARRAY_SIZE(samples); type++)
                put_hex(&writer, type != item && row->items[type] == '1' ? samples[type] : "");
            writer_be(&writer, item << 16 | length, 4);
            for (unsigned i = 0; i < length; i++)
                writer_be(&writer, item != 1, 1);
            store_be16(bytes + 2, writer.length - 4);
            feed_bytes(rig, bytes, writer.length);
            assert_int_equal(rig->fault.status, lengths[item] >> length & 1 ? 0 : 130);
            rig_free(rig);
        }
    }
}

TEST(invalid_value_gets_130_and_nothing_is_applied)
{
    static const char *const cases[][2] = {
        {"0011 0001 65", "has Resources 101, which is over 100"},
        {"0012 0001 65", "has Relative Link Quality (Receive) 101, which is over 100"},
        {"0013 0001 ff", "has Relative Link Quality (Transmit) 255, which is over 100"},
        {"0008 0005 03 c6336401", "has IPv4 Address with reserved flags set (0x03)"},
        {"000a 0006 80 c6336400 18", "has IPv4 Attached Subnet with reserved flags set (0x80)"},
        {"000a 0006 01 c6336400 21", "has an IPv4 Attached Subnet with prefix length 33"},
        {"000b 0012 01 20010db8000200000000000000000000 81",
         "has an IPv6 Attached Subnet with prefix length 129"},
        {ADD4 ADD6 DROP4 ADD4, "has the same IPv4 Address twice"},
        {DROP_NET6 DROP_NET6, "has the same IPv6 Attached Subnet twice"},
        {LATENCY, "has more than one Latency"},
        {MTU, "has Maximum Transmission Unit, which the modem did not declare"},
        {INTERVAL, "from a modem may not have Heartbeat Interval"},
        {"0fa0 0000", "has item 4000, which belongs to no negotiated extension"},
        {"000e 0008 0000", "ends inside its Current Data Rate (Receive)"},
        {"0fa0 ffff", "ends inside its unknown item 4000"},
        {"000e 00", "ends inside the header of an item"},
    };

    for (size_t i = 0; i < 2 * ARRAY_SIZE(cases); i++) {
        struct rig *rig = rig_router(RESOURCES RLQR RLQT, 0);
        unsigned type = i % 2 ? 7 : 13;
        char text[256];

        feed(rig, 7, MAC1);
        forget_record(rig);
        snprintf(text, sizeof(text), MAC1 LATENCY "%s", cases[i / 2][0]);
        feed(rig, type, text);
        expect_events(rig, "ending 130;");
        snprintf(text, sizeof(text), "%s %s", dlep_message_name(type), cases[i / 2][1]);
        assert_string_equal(rig->fault.text, text);
        expect_terminated(rig, 130);
    }
}

TEST(values_at_their_limits_are_accepted)
{
    struct rig *rig = rig_router(RLQR, 0);

    feed(rig, 7,
         "0012 0001 64 000c 0008 ffffffffffffffff 000a 0006 01 c6336401 20 000a 0006 01 c6336401 00"
         "000b 0012 01 20010db8000000000000000000000001 80" ADD4 DROP4 "0007 0006 ffffffffffff");
    expect_events(rig, "up ffffffffffff mdrr=18446744073709551615 rlqr=100 -198.51.100.1 "
                       "+198.51.100.1/32 +0.0.0.0/0 +2001:db8::1/128 +198.51.100.1;");
    rig_free(rig);
}

TEST(invalid_initialization_response_gets_130)
{
    static const char *const bad[] = {
        SUCCESS PEER_TYPE CORE "0005 0004 00000000",
        SUCCESS INTERVAL CORE "0004 0001 02",
        WELCOME "0006 0003 000100",
        WELCOME DROP4,
        WELCOME ADD_NET6 DROP_NET6,
    };

    for (size_t i = 0; i < ARRAY_SIZE(bad); i++) {
        struct rig *rig = rig_initializing(DLEP_ROUTER, 0);

        feed(rig, 2, bad[i]);
        expect_events(rig, "ending 130;");
        expect_terminated(rig, 130);
    }
}

TEST(mac_format_may_not_change_in_a_session)
{
    static const unsigned types[] = {7, 11, 13};

    for (size_t i = 0; i < 2 * ARRAY_SIZE(types); i++) {
        struct rig *rig = rig_router("", 0);

        feed(rig, 7, i % 2 ? MAC1 : MAC64);
        expect_sent(rig, i % 2 ? "0008 000f" SUCCESS MAC1 : "0008 0011" SUCCESS MAC64);
        feed(rig, types[i / 2], i % 2 ? MAC64 : MAC1);
        expect_terminated(rig, 130);
    }
}

static enum dlep_status count_addresses(struct dlep_session *session UNUSED,
                                        const struct dlep_message *message,
                                        struct dlep_message *response UNUSED)
{
    assert_int_equal(message->address_count, 7280);
    return DLEP_SUCCESS;
}

TEST(repeat_is_found_in_the_longest_message)
{
    static uint8_t bytes[4 + UINT16_MAX];
    struct writer writer = writer_on(bytes, sizeof(bytes));
    struct rig *rig = rig_router("", 0);

    rig->handlers.destination_up = count_addresses;
    put_hex(&writer, "0007 fffa" MAC1);
    for (unsigned i = 0; i < 7280; i++) {
        put_hex(&writer, "0008 0005 01 c612");
        writer_be(&writer, i * 7919, 2);
    }
    for (size_t at = 0; at < writer.length; at += 1460)
        feed_bytes(rig, bytes + at, min_u64(1460, writer.length - at));
    expect_sent(rig, "0008 000f" SUCCESS MAC1);
    assert_null(rig->session.partial.buffer);
    store_be16(bytes + writer.length - 2, 0);
    feed_bytes(rig, bytes, writer.length);
    expect_terminated(rig, 130);
}

TEST(fault_names_all_the_tolerances_that_would_admit_it)
{
    const unsigned both = DLEP_TOLERATE_UNNEGOTIATED_ITEMS | DLEP_TOLERATE_UNDECLARED_METRICS;
    const struct {
        const char *items;
        unsigned given, missing;
    } cases[] = {
        {MAC1 MTU "ff83 0000", 0, both},
        {MAC1 MTU "ff83 0000", DLEP_TOLERATE_UNNEGOTIATED_ITEMS, DLEP_TOLERATE_UNDECLARED_METRICS},
        {MAC1 MTU "ff83 0000" MAC2, 0, 0},
        {MAC1 "0012 0001 65", both, DLEP_TOLERATE_INVALID_VALUES},
        {MAC1 INTERVAL, both, DLEP_TOLERATE_MISPLACED_ITEMS},
    };

    for (size_t i = 0; i < ARRAY_SIZE(cases); i++) {
        struct rig *rig = rig_router("", cases[i].given);

        feed(rig, 7, cases[i].items);
        assert_int_equal(rig->fault.tolerances, cases[i].missing);
        expect_terminated(rig, 130);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(each_item_is_allowed_as_often_as_section_12_says),
        cmocka_unit_test(message_from_the_wrong_role_or_out_of_turn_gets_129),
        cmocka_unit_test(unknown_message_gets_128),
        cmocka_unit_test(each_item_has_only_its_own_lengths),
        cmocka_unit_test(invalid_value_gets_130_and_nothing_is_applied),
        cmocka_unit_test(values_at_their_limits_are_accepted),
        cmocka_unit_test(invalid_initialization_response_gets_130),
        cmocka_unit_test(mac_format_may_not_change_in_a_session),
        cmocka_unit_test(repeat_is_found_in_the_longest_message),
        cmocka_unit_test(fault_names_all_the_tolerances_that_would_admit_it),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
