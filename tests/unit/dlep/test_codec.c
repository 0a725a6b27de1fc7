/* Signals, and the encoder, against bytes written out from RFC 8175's figures. */
#include "rig.h"

#define POINT4 "0002 0005 00 c0000202 "
#define POINT6 "0003 0011 00 20010db8000000000000000000000002 "

struct decoded {
    uint8_t bytes[512];
    struct dlep_signal signal;
    struct dlep_fault fault;
};

static bool decode(struct decoded *out, enum dlep_role receiver, unsigned tolerances, unsigned type,
                   const char *items)
{
    struct writer writer = writer_on(out->bytes, sizeof(out->bytes));

    put_hex(&writer, "444c4550");
    put_message(&writer, type, items);
    return dlep_decode_signal((struct span){out->bytes, writer.length}, receiver, tolerances,
                              &out->signal, &out->fault);
}

static void assert_point(const struct dlep_point *point, const char *endpoint, bool tls)
{
    assert_string_equal(ip_endpoint_text(&point->endpoint).text, endpoint);
    assert_int_equal(point->tls, tls);
}

TEST(signals_are_written_as_in_the_figures)
{
    uint8_t bytes[128];
    struct writer writer = writer_on(bytes, sizeof(bytes));
    struct dlep_signal offer = {DLEP_PEER_OFFER, true, span_of_string("m"), .point_count = 2};

    assert_true(dlep_encode_signal(&writer, &(struct dlep_signal){.type = DLEP_PEER_DISCOVERY}));
    assert_hex(&writer, "444c4550 0001 0000");
    assert_true(ip_endpoint_parse("192.0.2.2", 854, &offer.points[0].endpoint));
    assert_true(ip_endpoint_parse("2001:db8::2", 4854, &offer.points[1].endpoint));
    offer.points[1].tls = true;
    writer.length = 0;
    assert_true(dlep_encode_signal(&writer, &offer));
    assert_hex(&writer, "444c4550 0002 0028 0004 0002 01 6d 0002 0007 00 c0000202 0356"
                        "0003 0013 01 20010db8000000000000000000000002 12f6");
}

TEST(signals_may_be_empty)
{
    struct decoded got;

    assert_true(decode(&got, DLEP_MODEM, 0, 1, ""));
    assert_int_equal(got.signal.type, DLEP_PEER_DISCOVERY);
    assert_true(decode(&got, DLEP_ROUTER, 0, 2, ""));
    assert_null(got.signal.peer_type.data);
    assert_int_equal(got.signal.point_count, 0);
}

TEST(offer_lists_tls_then_ipv6_first)
{
    struct decoded got;

    assert_true(decode(&got, DLEP_ROUTER, 0, 2,
                       POINT4 "0002 0007 00 c0000203 12f6" POINT6 "0004 0002 01 6d"
                              "0002 0005 01 c0000204"));
    assert_true(got.signal.secured_medium);
    assert_int_equal(got.signal.peer_type.length, 1);
    assert_int_equal(got.signal.point_count, 4);
    assert_point(&got.signal.points[0], "192.0.2.4:854", true);
    assert_point(&got.signal.points[1], "[2001:db8::2]:854", false);
    assert_point(&got.signal.points[2], "192.0.2.2:854", false);
    assert_point(&got.signal.points[3], "192.0.2.3:4854", false);
}

TEST(offer_with_too_many_points_keeps_the_best)
{
#define AT(host) "0002 0005 00 c00002" #host
    struct decoded got;

    assert_true(decode(&got, DLEP_ROUTER, 0, 2,
                       AT(01) AT(02) AT(03) AT(04) AT(05) AT(06) AT(07) AT(08) AT(09) POINT6));
    assert_int_equal(got.signal.point_count, DLEP_MAX_POINTS);
    assert_point(&got.signal.points[0], "[2001:db8::2]:854", false);
    assert_point(&got.signal.points[7], "192.0.2.7:854", false);
}

TEST(point_with_and_without_the_default_port_is_one_point)
{
    struct decoded got;

    assert_true(decode(&got, DLEP_ROUTER, 0, 2, AT(02) "0002 0007 00 c0000202 0356"));
    assert_int_equal(got.signal.point_count, 1);
}

TEST(offer_with_a_bad_item_is_ignored)
{
    static const struct {
        const char *items;
        unsigned remedy;
    } bad[] = {
        {"0002 0007 00 c0000202 0000", DLEP_TOLERATE_INVALID_VALUES},
        {"0003 0013 00 20010db8000000000000000000000002 0000", DLEP_TOLERATE_INVALID_VALUES},
        {"0002 0005 02 c0000202", DLEP_TOLERATE_RESERVED_BITS},
        {"0002 0006 00 c0000202 03", 0},
        {"0002 0004 00 c00002", 0},
        {"0002 0005 00 c000", 0},
        {"0004 0001 80", DLEP_TOLERATE_RESERVED_BITS},
        {"0004 0001 6d", DLEP_TOLERATE_DRAFT24_PEER_TYPE},
        {POINT4 POINT6 POINT4, DLEP_TOLERATE_REPEATED_ITEMS},
        {PEER_TYPE PEER_TYPE, DLEP_TOLERATE_REPEATED_ITEMS},
        {INTERVAL, DLEP_TOLERATE_MISPLACED_ITEMS},
        {"00", 0},
    };
    struct decoded got;

    for (size_t i = 0; i < ARRAY_SIZE(bad); i++) {
        assert_int_equal(decode(&got, DLEP_ROUTER, bad[i].remedy, 2, bad[i].items),
                         bad[i].remedy != 0);
        assert_false(decode(&got, DLEP_ROUTER, ~bad[i].remedy, 2, bad[i].items));
        assert_int_equal(got.fault.tolerances, bad[i].remedy);
        assert_non_null(strstr(got.fault.text, "Peer Offer"));
    }
}

TEST(unknown_or_unexpected_signal_is_ignored)
{
    struct decoded got;

    assert_false(decode(&got, DLEP_ROUTER, 0, 0, ""));
    assert_false(decode(&got, DLEP_ROUTER, 0, 3, ""));
    assert_false(decode(&got, DLEP_ROUTER, 0, 1, ""));
    assert_false(decode(&got, DLEP_MODEM, 0, 2, ""));
    assert_false(decode(&got, DLEP_MODEM, 0, 1, POINT4));
}

TEST(signal_needs_its_magic_and_its_exact_length)
{
    uint8_t bytes[] = {'D', 'L', 'E', 'P', 0, 2, 0, 5, 0, 4, 0, 1, 0, 0};
    struct dlep_signal signal;
    struct dlep_fault fault;

    for (size_t length = 0; length <= sizeof(bytes); length++)
        assert_int_equal(
            dlep_decode_signal((struct span){bytes, length}, DLEP_ROUTER, 0, &signal, &fault),
            length == 13);
    bytes[3] = 'p';
    assert_false(dlep_decode_signal((struct span){bytes, 13}, DLEP_ROUTER, 0, &signal, &fault));
}

TEST(unknown_item_in_a_signal_needs_the_tolerance)
{
    struct decoded got;

    assert_false(decode(&got, DLEP_ROUTER, 0, 2, "0384 0001 78" POINT4));
    assert_int_equal(got.fault.tolerances, DLEP_TOLERATE_UNNEGOTIATED_ITEMS);
    assert_true(decode(&got, DLEP_ROUTER, got.fault.tolerances, 2, "0384 0001 78" POINT4));
    assert_point(&got.signal.points[0], "192.0.2.2:854", false);
}

TEST(every_item_of_a_message_is_written_as_in_its_figure)
{
    static const char *const texts[] = {"198.51.100.1", "2001:db8::1", "198.51.100.128/25",
                                        "2001:db8:2::/48"};
    struct dlep_address_change changes[ARRAY_SIZE(texts)];
    uint8_t bytes[256];
    struct writer writer = writer_on(bytes, sizeof(bytes));
    struct dlep_message message = {
        .type = DLEP_SESSION_INIT_RESPONSE,
        .status = DLEP_REQUEST_DENIED,
        .status_text = span_of_string("no"),
        .peer_type = span_of_string("m"),
        .heartbeat_ms = 2000,
        .extensions = {(const uint8_t *)"\0\1\xff\xf1", 4},
        .key.mac = UINT64_C(0x020000fffe000001),
        .key.mac_length = EUI64_LENGTH,
        .metrics.core = {1, 2, 3, 4, 5, 6, 7, 8, 9, LINK_CORE_BITS},
        .addresses = changes,
        .address_count = ARRAY_SIZE(changes),
    };

    for (size_t i = 0; i < ARRAY_SIZE(texts); i++) {
        assert_true(link_address_parse(texts[i], &changes[i].address));
        changes[i].add = i != 1;
    }
    assert_true(dlep_encode_message(&writer, &message));
    assert_hex(&writer, "0002 00b8 0001 0003 02 6e6f" INTERVAL PEER_TYPE
                        "0006 0004 0001 fff1" MAC64 ADD4 DROP6 ADD_NET4 ADD_NET6 ALL_METRICS);
}

TEST(message_that_does_not_fit_is_refused_whole)
{
    static uint8_t bytes[2 * UINT16_MAX], text[UINT16_MAX];
    struct dlep_message message = {.type = DLEP_SESSION_TERMINATION, .status_text = {text, 0}};

    for (size_t capacity = 0; capacity <= 9; capacity++) {
        struct writer writer = writer_on(bytes, capacity);

        assert_int_equal(dlep_encode_message(&writer, &message), capacity == 9);
        assert_int_equal(writer.length, capacity == 9 ? 9 : 0);
    }
    for (size_t length = UINT16_MAX - 5; length <= UINT16_MAX; length++) {
        struct writer writer = writer_on(bytes, sizeof(bytes));

        message.status_text.length = length;
        assert_int_equal(dlep_encode_message(&writer, &message), length == UINT16_MAX - 5);
    }
}

TEST(numbers_have_the_rfcs_names)
{
    assert_string_equal(dlep_status_name(131), "Invalid Destination");
    assert_string_equal(dlep_status_name(4), "unknown");
    assert_string_equal(dlep_status_name(256), "unknown");
    assert_string_equal(dlep_message_name(14), "Link Characteristics Request");
    assert_string_equal(dlep_message_name(0), "unknown");
    assert_string_equal(dlep_message_name(19), "unknown");
}

static unsigned favour_host_9(UNUSED void *context, struct dlep_point *point)
{
    point->endpoint.port = point->endpoint.port ?: 1;
    return ip_addr_is4(&point->endpoint.addr) && ip_addr_bytes4(&point->endpoint.addr)[3] == 9;
}

TEST(a_rank_chooses_among_all_points_before_they_are_cut)
{
    struct decoded got;

    assert_true(decode(&got, DLEP_ROUTER, 0, 2,
                       AT(01) AT(02) AT(03) AT(04) AT(05) AT(06) AT(07) AT(08) AT(09) POINT6));
    dlep_signal_rank_points(&got.signal, favour_host_9, NULL);
    assert_int_equal(got.signal.point_count, DLEP_MAX_POINTS);
    assert_point(&got.signal.points[0], "192.0.2.9:1", false);
    assert_point(&got.signal.points[1], "[2001:db8::2]:1", false);
    assert_point(&got.signal.points[7], "192.0.2.6:1", false);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(signals_are_written_as_in_the_figures),
        cmocka_unit_test(signals_may_be_empty),
        cmocka_unit_test(offer_lists_tls_then_ipv6_first),
        cmocka_unit_test(offer_with_too_many_points_keeps_the_best),
        cmocka_unit_test(point_with_and_without_the_default_port_is_one_point),
        cmocka_unit_test(offer_with_a_bad_item_is_ignored),
        cmocka_unit_test(unknown_or_unexpected_signal_is_ignored),
        cmocka_unit_test(signal_needs_its_magic_and_its_exact_length),
        cmocka_unit_test(unknown_item_in_a_signal_needs_the_tolerance),
        cmocka_unit_test(every_item_of_a_message_is_written_as_in_its_figure),
        cmocka_unit_test(message_that_does_not_fit_is_refused_whole),
        cmocka_unit_test(numbers_have_the_rfcs_names),
        cmocka_unit_test(a_rank_chooses_among_all_points_before_they_are_cut),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
