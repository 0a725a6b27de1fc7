/* RFC 8629, 8703 and 8757, and private extensions. The bytes are written out from their figures. */
#include "base/error.h"
#include "dlep/codec/codec.h"
#include "rig.h"

#define ALL_THREE "0006 0006 0001 0003 0004 "
#define RANGE "001c 0010 0000000000000384 0000000000000064 " /* at most 900, at least 100 */
#define HOPS(flags, count) "0015 0002 " #flags #count " "
#define CONTROL(action) "0016 0002 " #action " "
#define ID_LENGTH(length) "001a 0002 " #length " "
#define ID1 "001b 0004 0a0b0c01 "
#define ID2 "001b 0004 0a0b0c02 "
#define PRIVATE_EXTENSION "0006 0002 fff1 "

#define RANGE_TEXT "latency_min=100 latency_max=900"

static const struct dlep_offer three = {.extensions = DLEP_EXTENSION_BIT(DLEP_MULTI_HOP) |
                                                      DLEP_EXTENSION_BIT(DLEP_LINK_ID) |
                                                      DLEP_EXTENSION_BIT(DLEP_LATENCY_RANGE)};

static struct rig *router_with(const char *items)
{
    return rig_opened(rig_offering(DLEP_ROUTER, &three, 0), 2, WELCOME, items);
}

static struct rig *router(void)
{
    return router_with(ALL_THREE RANGE);
}

static void expect_refused(struct rig *rig, unsigned type, const char *items, const char *words)
{
    forget_record(rig);
    feed(rig, type, items);
    if (!strstr(rig->fault.text, words))
        fail_msg("'%s' lacks '%s'", rig->fault.text, words);
    expect_terminated(rig, 130);
}

static struct dlep_message request_for(unsigned type, const char *key)
{
    struct dlep_message message = {.type = type};

    assert_true(!key || link_key_parse(key, &message.key));
    return message;
}

static bool ask_hops(struct rig *rig, unsigned type, const char *key, enum dlep_hop_action action)
{
    struct dlep_message message = request_for(type, key);

    message.has_hop_action = true;
    message.hop_action = action;
    return dlep_session_request(&rig->session, &message, 7, &rig->fault);
}

/* Negotiation */

TEST(router_lists_the_extensions_that_it_offers)
{
    struct rig *rig = rig_offering(DLEP_ROUTER, &three, 0);

    expect_sent(rig, "0001 0018 0005 0004 00001388 0004 0002 00 74" ALL_THREE);
    rig_free(rig);
}

TEST(only_what_both_sides_offer_is_negotiated)
{
    struct rig *rig = router_with("0006 0008 0002 0003 fff0 0003");
    uint16_t numbers[DLEP_MAX_EXTENSIONS];

    assert_int_equal(dlep_terms_numbers(&rig->session.terms, numbers), 1);
    assert_int_equal(numbers[0], 3);
    feed(rig, 7, MAC1);
    expect_events(rig, "up 20000000001;");
    rig_free(rig);
}

TEST(extension_items_may_precede_the_list_of_extensions)
{
    rig_free(router_with(RANGE ID_LENGTH(0008) ALL_THREE));
}

TEST(item_of_an_extension_that_was_not_negotiated_ends_the_session_by_name)
{
    expect_refused(router_with(""), 7, MAC1 HOPS(00, 02),
                   "Hop Count (item 21), but the extension multi-hop");
    expect_refused(router_with(""), 7, MAC1 ID1 ADD4, "link-id was not negotiated");
    expect_refused(router_with(""), 13, MAC1 RANGE, "latency-range was not negotiated");
    expect_refused(rig_initializing(DLEP_ROUTER, 0), 2, WELCOME ID_LENGTH(0004),
                   "Link Identifier Length");
}

TEST(tolerated_item_of_an_extension_that_was_not_negotiated_is_skipped)
{
    struct rig *rig = rig_router("", DLEP_TOLERATE_UNNEGOTIATED_ITEMS);

    feed(rig, 7, MAC1 HOPS(00, 00) RANGE);
    expect_events(rig, "tolerated unnegotiated-items;up 20000000001;");
    rig_free(rig);
}

TEST(extension_item_of_a_wrong_length_or_twice_or_misplaced_is_invalid)
{
    expect_refused(router(), 7, MAC1 "0015 0001 02", "Hop Count with a length of 1");
    expect_refused(router(), 7, MAC1 "001c 0008 0000000000000384", "Latency Range with a length");
    expect_refused(router(), 7, MAC1 HOPS(00, 02) HOPS(00, 03), "more than one Hop Count");
    expect_refused(router(), 7, MAC1 RANGE RANGE, "more than one Latency Range");
    expect_refused(router(), 7, MAC1 ADD4 ID1 ID2, "more than one Link Identifier");
    expect_refused(router(), 11, MAC1 RANGE, "may not have Latency Range");
    expect_refused(router(), 3, HOPS(00, 02), "may not have Hop Count");
    expect_refused(router(), 3, CONTROL(0000), "from a modem may not have Hop Control");
    expect_refused(router(), 3, ID1, "may not have Link Identifier");
    expect_refused(router(), 3, ID_LENGTH(0004), "may not have Link Identifier Length");
}

TEST(modem_declares_only_what_was_negotiated)
{
    struct dlep_offer offer = three;

    offer.link_id_length = 6;
    for (int both = 0; both <= 1; both++) {
        struct rig *rig = rig_offering(DLEP_MODEM, &offer, 0);

        rig->config.declared.latency_min = 100;
        rig->config.declared.latency_max = 900;
        feed(rig, 1, both ? PEER_TYPE INTERVAL ALL_THREE : PEER_TYPE INTERVAL);
#define GREETING SUCCESS "0005 0004 00001388 0004 0002 01 74" ALL_THREE CORE
        expect_sent(rig, both ? "0002 0073" GREETING ID_LENGTH(0006) RANGE : "0002 0059" GREETING);
        rig_free(rig);
    }
}

/* RFC 8757 */

TEST(latency_range_has_its_maximum_first_and_goes_wherever_latency_may)
{
    struct rig *rig = rig_offering(DLEP_ROUTER, &three, 0);

    feed(rig, 2, WELCOME "0006 0002 0004" RANGE);
    feed(rig, 7, MAC1 RANGE);
    feed(rig, 13, MAC1 LATENCY RANGE);
    feed(rig, 3, RANGE);
    expect_events(rig, "opened mdrr=1 mdrt=2 cdrr=3 cdrt=4 latency=5 " RANGE_TEXT
                       ";up 20000000001 " RANGE_TEXT ";metrics 20000000001 latency=5 " RANGE_TEXT
                       ";session " RANGE_TEXT ";");
    rig_free(rig);
}

TEST(initialization_response_must_declare_the_latency_range)
{
    struct rig *rig = rig_offering(DLEP_ROUTER, &three, DLEP_TOLERATE_UNDECLARED_METRICS);

    rig_free(rig_opened(rig, 2, WELCOME, ALL_THREE));
    expect_refused(rig_offering(DLEP_ROUTER, &three, 0), 2, WELCOME ALL_THREE,
                   "lacks Latency Range");
}

TEST(link_characteristics_are_asked_and_answered_with_the_latency_range)
{
    struct rig *rig = router();
    struct dlep_message request = request_for(14, "02:00:00:00:00:01");

    link_metric_set(&request.metrics, LINK_LATENCY, 5);
    link_metric_set(&request.metrics, LINK_LATENCY_MIN, 100);
    link_metric_set(&request.metrics, LINK_LATENCY_MAX, 900);
    assert_true(dlep_session_request(&rig->session, &request, 1, &rig->fault));
    expect_sent(rig, "000e 002a" MAC1 LATENCY RANGE);
    expect_refused(rig, 15, SUCCESS MAC1 CORE, "lacks Latency Range");
}

/* RFC 8629 */

TEST(absent_hop_count_means_one_hop)
{
    struct rig *rig = router();

    feed(rig, 7, MAC1);
    feed(rig, 13, MAC1 CDRR);
    expect_events(rig, "up 20000000001 hop_count=1;update 20000000001 cdrr=3 hop_count=1;");
    feed(rig, 13, MAC1 HOPS(00, ff));
    feed(rig, 13, MAC1 CDRR);
    expect_events(rig, "update 20000000001 hop_count=255;update 20000000001 cdrr=3 hop_count=1;");
    rig_free(rig);
}

TEST(reserved_bits_are_ignored_and_so_is_the_p_bit_of_one_hop)
{
    struct rig *rig = router();

    feed(rig, 7, MAC1 HOPS(80, 03));
    feed(rig, 13, MAC1 HOPS(7f, 03));
    feed(rig, 13, MAC1 HOPS(80, 01));
    expect_events(rig, "up 20000000001 P hop_count=3;update 20000000001 hop_count=3;update "
                       "20000000001 hop_count=1;");
    rig_free(rig);
}

TEST(hop_count_of_zero_is_only_for_a_link_characteristics_response)
{
    struct rig *rig = router();

    assert_true(ask_hops(rig, 14, "02:00:00:00:00:01", DLEP_HOP_SUPPRESS));
    feed(rig, 15, SUCCESS MAC1 CORE RANGE HOPS(00, 00));
    expect_events(rig, "update 20000000001 mdrr=1 mdrt=2 cdrr=3 cdrt=4 latency=5 " RANGE_TEXT
                       " hop_count=0;answer 7=0;");
    expect_refused(rig, 13, MAC1 HOPS(00, 00), "Hop Count of zero");
    expect_refused(router(), 7, MAC1 HOPS(80, 00), "Hop Count of zero");
}

TEST(hop_control_goes_to_one_destination_or_to_the_whole_modem)
{
    struct rig *rig = router();

    assert_true(ask_hops(rig, 14, "02:00:00:00:00:01", DLEP_HOP_DIRECT));
    assert_true(ask_hops(rig, 14, "02:00:00:00:00:02", DLEP_HOP_TERMINATE));
    assert_true(ask_hops(rig, 3, NULL, DLEP_HOP_SUPPRESS));
    feed(rig, 4, SUCCESS);
    assert_true(ask_hops(rig, 3, NULL, DLEP_HOP_RESET));
    expect_sent(rig, "000e 0010" MAC1 CONTROL(0002) "000e 0010" MAC2 CONTROL(
                         0001) "0003 0006" CONTROL(0003) "0003 0006" CONTROL(0000));
    rig_free(rig);
}

TEST(terminate_and_direct_connection_are_never_in_a_session_update)
{
    struct rig *rig = router();

    assert_false(ask_hops(rig, 3, NULL, DLEP_HOP_TERMINATE) ||
                 ask_hops(rig, 3, NULL, DLEP_HOP_DIRECT));
    expect_sent(rig, "");
    rig_free(rig);
    rig = rig_opened(rig_offering(DLEP_MODEM, &three, 0), 1, PEER_TYPE INTERVAL, ALL_THREE);
    feed(rig, 3, CONTROL(0003));
    expect_events(rig, "session action=3;");
    expect_refused(rig, 3, CONTROL(0002), "only for one destination");
}

TEST(router_sends_no_item_of_an_extension_that_was_not_negotiated)
{
    struct rig *rig = router_with("");
    struct dlep_message down = request_for(11, "02:00:00:00:00:01/0a0b0c01");

    assert_false(ask_hops(rig, 14, "02:00:00:00:00:01", DLEP_HOP_DIRECT));
    assert_non_null(strstr(rig->fault.text, "multi-hop was not negotiated"));
    assert_false(dlep_session_request(&rig->session, &down, 1, &rig->fault));
    expect_sent(rig, "");
    rig_free(rig);
}

/* RFC 8703 */

TEST(link_identifier_is_part_of_the_key_and_of_each_response)
{
    struct rig *rig = router_with("0006 0002 0003");

    feed(rig, 7, MAC1);
    feed(rig, 13, MAC1 CDRR);
    feed(rig, 7, ID1 MAC1 ADD4);
    feed(rig, 13, MAC1 ID1 CDRR);
    feed(rig, 13, MAC1 CDRR);
    feed(rig, 11, MAC1 ID1);
    expect_events(rig,
                  "up 20000000001;metrics 20000000001 cdrr=3;up 20000000001/0a0b0c01 +198.51.100.1;"
                  "metrics 20000000001/0a0b0c01 cdrr=3;metrics 20000000001 cdrr=3;down "
                  "20000000001/0a0b0c01;");
    expect_sent(rig,
                "0008 000f" SUCCESS MAC1 "0008 0017" SUCCESS MAC1 ID1 "000c 0017" SUCCESS MAC1 ID1);
    rig_free(rig);
}

TEST(link_identifiers_have_the_announced_length_or_four_bytes)
{
    struct rig *rig = router_with(ALL_THREE RANGE ID_LENGTH(0001));

    feed(rig, 7, MAC1 "001b 0001 07" ADD_NET6);
    expect_sent(rig, "0008 0014" SUCCESS MAC1 "001b 0001 07");
    expect_refused(rig, 7, MAC1 ID1 ADD4, "Link Identifier of 4 bytes in a session of 1");
    expect_refused(router(), 7, MAC1 "001b 0000" ADD4, "of 0 bytes; we take 1 to 32");
    rig_free(router_with(ALL_THREE RANGE ID_LENGTH(0004)));
    rig = router_with(ALL_THREE RANGE ID_LENGTH(0020));
#define LONGEST "001b 0020 000102030405060708090a0b0c0d0e0f101112131415161718191a1b1c1d1e1f"
    feed(rig, 7, MAC64 LONGEST ADD4);
    expect_sent(rig, "0008 0035" SUCCESS MAC64 LONGEST);
    rig_free(rig);
}

TEST(link_identifier_length_of_zero_or_past_our_limit_is_invalid)
{
    expect_refused(rig_offering(DLEP_ROUTER, &three, 0), 2, WELCOME ALL_THREE RANGE ID_LENGTH(0000),
                   "we take 1 to 32");
    expect_refused(rig_offering(DLEP_ROUTER, &three, 0), 2, WELCOME ALL_THREE RANGE ID_LENGTH(0021),
                   "Length of 33");
}

TEST(up_with_a_link_identifier_needs_layer_3_information)
{
    expect_refused(router(), 7, MAC1 ID1, "no address or subnet");
    expect_refused(router(), 7, MAC1 ID1 DROP4, "no address or subnet");
}

TEST(used_link_identifier_gets_invalid_data_in_the_response_and_ends_the_session)
{
    struct rig *rig = router();
    size_t response_size = 4 + 0x17;

    rig->verdict = DLEP_INVALID_DATA;
    feed(rig, 7, MAC1 ID1 ADD4);
    assert_hex(&(struct writer){rig->sent.data, .length = response_size},
               "0008 0017" STATUS(82) MAC1 ID1);
    assert_non_null(
        strstr(rig->fault.text, "02:00:00:00:00:01/0a0b0c01 uses a Link Identifier again"));
    rig->sent.data += response_size;
    rig->sent.length -= response_size;
    expect_terminated(rig, 130);
}

TEST(links_behind_one_mac_have_transactions_of_their_own)
{
    struct rig *rig = router();
    struct dlep_message first = request_for(11, "02:00:00:00:00:01/0a0b0c01");
    struct dlep_message second = request_for(11, "02:00:00:00:00:01/0a0b0c02");

    assert_true(dlep_session_request(&rig->session, &first, 1, &rig->fault));
    assert_true(dlep_session_request(&rig->session, &second, 2, &rig->fault));
    assert_false(dlep_session_request(&rig->session, &second, 3, &rig->fault));
    expect_sent(rig, "000b 0012" MAC1 ID1 "000b 0012" MAC1 ID2);
    feed(rig, 12, SUCCESS MAC1 ID2);
    expect_events(rig, "down 20000000001/0a0b0c02;answer 2=0;");
    feed(rig, 12, SUCCESS MAC1);
    expect_terminated(rig, 129);
}

/* Private extensions */

static struct dlep_offer private_offer(void)
{
    static const char *const entries[] = {"65521:65411:snr:signed", "65521:65412:count:UNSIGNED",
                                          "65521:65413:note:text",  "65521:65414:raw",
                                          "65522:65415:other",      "65523"};
    struct dlep_offer offer = {0};
    struct error error;

    for (size_t i = 0; i < ARRAY_SIZE(entries); i++)
        assert_true(dlep_privates_add(&offer.privates, entries[i], &error));
    return offer;
}

static struct rig *private_router(void)
{
    struct dlep_offer offer = private_offer();
    struct rig *rig = rig_offering(DLEP_ROUTER, &offer, 0);

    expect_sent(rig, "0001 0018 0005 0004 00001388 0004 0002 00 74 0006 0006 fff1 fff2 fff3");
    return rig_opened(rig, 2, WELCOME, PRIVATE_EXTENSION "ff83 0001 01");
}

TEST(private_item_is_taken_only_if_its_own_extension_was_negotiated)
{
    struct rig *rig = private_router();

    feed(rig, 7, MAC1 "ff83 0001 ff");
    feed(rig, 13, MAC1 CDRR "ff86 0000");
    expect_events(rig, "up 20000000001;update 20000000001 cdrr=3;");
    expect_refused(rig, 13, MAC1 "ff87 0001 00", "item 65415, which belongs to no negotiated");
    expect_refused(private_router(), 7, MAC1 "ff83 0000", "snr (item 65411) with a length of 0");
    expect_refused(private_router(), 7, MAC1 "ff84 0009 000000000000000001", "count (item 65412)");
    expect_refused(private_router(), 7, MAC1 "0000 0000", "item 0");
}

static struct link_numbers numbers;

static bool annotate(const struct rig *rig, const char *items, struct writer *list)
{
    uint8_t bytes[UINT8_MAX];
    struct writer hex = writer_on(bytes, sizeof(bytes));
    struct dlep_decoding decoding = {dlep_message_rule(13), DLEP_MODEM,
                                     .terms = rig->session.terms};
    struct dlep_message message;

    put_hex(&hex, MAC1);
    put_hex(&hex, items);
    assert_true(
        dlep_decode_items(&decoding, span_of_writer(&hex), &message, &(struct dlep_fault){0}));
    numbers = message.numbers;
    return dlep_message_annotate(&message, &rig->session.terms, list);
}

static struct attribute next_named(const struct writer *list, size_t *cursor, const char *name)
{
    struct attribute attribute = {.name = ""};

    assert_true(attribute_next(span_of_writer(list), cursor, &attribute));
    assert_string_equal(attribute.name, name);
    return attribute;
}

TEST(private_values_become_attributes_of_their_types_and_the_last_counts)
{
    struct rig *rig = private_router();
    uint8_t bytes[46];
    struct writer list = writer_on(bytes, sizeof(bytes));
    size_t at = 0;

    assert_true(annotate(rig, "ff83 0001 05 ff84 0002 ff00 ff85 0002 610a ff86 0001 ee", &list));
    assert_int_equal(numbers.values[1], 0xff00);
    assert_true(annotate(rig, "ff83 0001 06 ff83 0002 ff9c ff86 0002 dead", &list));
    assert_int_equal(numbers.present, 1);
    assert_int_equal(numbers.values[0], -100);
    assert_string_equal((const char *)next_named(&list, &at, "note").value.data, "a\\x0a");
    assert_true(span_equal(next_named(&list, &at, "raw").value, span_of_string("\xde\xad")));
    assert_int_equal(at, list.length);
    /* A value without room takes its outdated one along, and leaves the others. */
    assert_false(annotate(rig, "ff85 0008 0101010101010101", &list));
    at = 0;
    next_named(&list, &at, "raw");
    rig_free(rig);
}

TEST(description_of_a_private_extension_is_checked)
{
    static const char *const bad[] = {
        "",
        "0",
        "65535",
        "x",
        "9:65500",
        "9:20:mtu",
        "9:65535:a",
        "9:65500:",
        "9:65500:Name",
        "9:65500:a:float",
        "9:65500:a:text:more",
        "9:65411:again",
        "9:65500:snr",
        "9:65500:potentially_direct",
        "9:65500:a2345678901234567890123456789012",
    };
    struct dlep_offer offer = private_offer();
    struct error error;

    for (size_t i = 0; i < ARRAY_SIZE(bad); i++)
        if (dlep_privates_add(&offer.privates, bad[i], &error))
            fail_msg("'%s' was taken", bad[i]);
    assert_string_equal(dlep_private_text(&offer.privates.entries[3]).text,
                        "65521:65414:raw:bytes");
    while (offer.privates.count < DLEP_MAX_PRIVATES)
        assert_true(dlep_privates_add(&offer.privates, "9", &error));
    assert_false(dlep_privates_add(&offer.privates, "9", &error));
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(router_lists_the_extensions_that_it_offers),
        cmocka_unit_test(only_what_both_sides_offer_is_negotiated),
        cmocka_unit_test(extension_items_may_precede_the_list_of_extensions),
        cmocka_unit_test(item_of_an_extension_that_was_not_negotiated_ends_the_session_by_name),
        cmocka_unit_test(tolerated_item_of_an_extension_that_was_not_negotiated_is_skipped),
        cmocka_unit_test(extension_item_of_a_wrong_length_or_twice_or_misplaced_is_invalid),
        cmocka_unit_test(modem_declares_only_what_was_negotiated),
        cmocka_unit_test(latency_range_has_its_maximum_first_and_goes_wherever_latency_may),
        cmocka_unit_test(initialization_response_must_declare_the_latency_range),
        cmocka_unit_test(link_characteristics_are_asked_and_answered_with_the_latency_range),
        cmocka_unit_test(absent_hop_count_means_one_hop),
        cmocka_unit_test(reserved_bits_are_ignored_and_so_is_the_p_bit_of_one_hop),
        cmocka_unit_test(hop_count_of_zero_is_only_for_a_link_characteristics_response),
        cmocka_unit_test(hop_control_goes_to_one_destination_or_to_the_whole_modem),
        cmocka_unit_test(terminate_and_direct_connection_are_never_in_a_session_update),
        cmocka_unit_test(router_sends_no_item_of_an_extension_that_was_not_negotiated),
        cmocka_unit_test(link_identifier_is_part_of_the_key_and_of_each_response),
        cmocka_unit_test(link_identifiers_have_the_announced_length_or_four_bytes),
        cmocka_unit_test(link_identifier_length_of_zero_or_past_our_limit_is_invalid),
        cmocka_unit_test(up_with_a_link_identifier_needs_layer_3_information),
        cmocka_unit_test(
            used_link_identifier_gets_invalid_data_in_the_response_and_ends_the_session),
        cmocka_unit_test(links_behind_one_mac_have_transactions_of_their_own),
        cmocka_unit_test(private_item_is_taken_only_if_its_own_extension_was_negotiated),
        cmocka_unit_test(private_values_become_attributes_of_their_types_and_the_last_counts),
        cmocka_unit_test(description_of_a_private_extension_is_checked),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
