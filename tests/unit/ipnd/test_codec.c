/* RFC 6256's examples and each figure of draft-irtf-dtnrg-ipnd-03, from bytes written by hand. */
#include "hex.h"
#include "ipnd/filter.h"

#define IP6 "20010db8 00000000 00000000 00000002"
#define DTNFOO_NET "64746e666f6f2e6e6574"
#define EID "07 69706e3a322e30" /* ipn:2.0 */

#define FIGURE_6 "42 15 09 10" IP6 "03 11cc"
#define FIGURE_7 "7e 05 09 03 010203"
#define FIGURE_8 "7f 06 09 04 80402010"
#define FIGURE_10 "41 08 04 c0000202 03 11cc"
#define FIGURE_11 "44 0f 08 0a" DTNFOO_NET "03 11cc"
#define FIGURE_12 "47 1a 09 10" IP6 "03 11cc 04 44544e31"
#define FIGURE_14 "80 11  82 03 03 123f  09 05 deadbeef04  81 03 03 b4a1"

#define new_writer() writer_on((uint8_t[IPND_BEACON_MAX]){0}, IPND_BEACON_MAX)
#define decode(text, beacon) ipnd_decode(hex(text), beacon, (uint8_t[IPND_BEACON_MAX]){0})

static struct ipnd_field take_field(struct span *input, unsigned tag)
{
    struct ipnd_field field;

    assert_int_equal(ipnd_take_field(input, &field), IPND_GOOD);
    assert_int_equal(field.tag, tag);
    return field;
}

/* Section 3.1 says to append each further byte; the RFC's examples and its code prepend it. */
TEST(sdnvs_are_those_of_rfc_6256)
{
    static const struct {
        uint64_t value;
        const char *bytes;
    } cases[] = {
        {0, "00"},       {1, "01"},        {0x7f, "7f"},       {128, "8100"},
        {0xabc, "953c"}, {0x1234, "a434"}, {0x4234, "818434"}, {UINT64_MAX, "81ffffffffffffffff7f"},
    };

    for (size_t i = 0; i < ARRAY_SIZE(cases); i++) {
        struct span input = hex(cases[i].bytes);
        struct writer out = new_writer();
        uint64_t value;

        assert_int_equal(ipnd_take_sdnv(&input, &value), IPND_GOOD);
        assert_int_equal(value, cases[i].value);
        assert_int_equal(input.length, 0);
        ipnd_put_sdnv(&out, value);
        assert_bytes(span_of_writer(&out), cases[i].bytes);
    }
}

/* Figure 4. A sint64 is its two's complement, as DTN2 sends it: the draft does not say. */
TEST(each_primitive_type_is_read_and_written)
{
    static const struct {
        const char *bytes;
        uint64_t number;
        const char *content;
    } cases[IPND_PRIMITIVES] = {
        {"00 01", 1, "01"},
        {"01 8100", 128, "8100"},
        {"02 81ffffffffffffffff7e", (uint64_t)-2, "81ffffffffffffffff7e"},
        {"03 1234", 0x1234, "1234"},
        {"04 12345678", 0x12345678, "12345678"},
        {"05 123456789abcdef0", 0x123456789abcdef0, "123456789abcdef0"},
        {"06 3fc00000", 0x3fc00000, "3fc00000"},
        {"07 3ff8000000000000", 0x3ff8000000000000, "3ff8000000000000"},
        {"08 02 6869", 0, "6869"},
        {"09 01 00", 0, ""}, /* the empty array */
    };

    for (unsigned tag = 0; tag < IPND_PRIMITIVES; tag++) {
        struct span input = hex(cases[tag].bytes);
        struct writer out = new_writer();
        struct ipnd_field field = take_field(&input, tag);

        assert_int_equal(input.length, 0);
        assert_int_equal(field.number, cases[tag].number);
        assert_bytes(field.content, cases[tag].content);
        ipnd_put_field(&out, &field);
        assert_bytes(span_of_writer(&out), cases[tag].bytes);
    }
}

/* Figures 3 and 9. */
TEST(a_tags_top_bits_tell_whether_it_can_be_skipped)
{
    for (unsigned tag = IPND_PRIMITIVES; tag <= UINT8_MAX; tag++) {
        struct span input = {(uint8_t[]){tag, 1, 0xee}, 3};
        struct ipnd_field field;

        assert_int_equal(ipnd_take_field(&input, &field), tag < 64 ? IPND_UNKNOWN_TYPE : IPND_GOOD);
    }
}

/* Figure 5, with Figures 6, 10, 11 and 12. */
TEST(each_convergence_layer_is_read_and_written)
{
    static const struct {
        const char *bytes, *text, *place;
        enum ipnd_transport transport;
    } cases[] = {
        {"40 08 04 c0000202 03 11cc", "tcp:192.0.2.2:4556", "192.0.2.2", IPND_TCP},
        {FIGURE_10, "udp:192.0.2.2:4556", "192.0.2.2", IPND_UDP},
        {FIGURE_6, "tcp:[2001:db8::2]:4556", "2001:db8::2", IPND_TCP},
        {"43 15 09 10" IP6 "03 11cc", "UDP:[2001:db8::2]:4556", "2001:db8::2", IPND_UDP},
        {FIGURE_11, "tcp:dtnfoo.net:4556", "dtnfoo.net", IPND_TCP},
        {"45 0f 08 0a" DTNFOO_NET "03 11cc", "udp:dtnfoo.net:4556", "dtnfoo.net", IPND_UDP},
        /* Two fixed32 in one type, which section 2.6.2 forbids: only their order parts them. */
        {"46 0d 04 c0000202 03 11cc 04 44544e31", "dccp:192.0.2.2:4556:1146375729", "192.0.2.2",
         IPND_DCCP},
        {FIGURE_12, "dccp:[2001:db8::2]:4556:1146375729", "2001:db8::2", IPND_DCCP},
        {"48 14 08 0a" DTNFOO_NET "03 11cc 04 44544e31", "dccp:dtnfoo.net:4556:1146375729",
         "dtnfoo.net", IPND_DCCP},
    };

    for (size_t i = 0; i < ARRAY_SIZE(cases); i++) {
        struct span input = hex(cases[i].bytes);
        struct writer out = new_writer();
        struct ipnd_service service;

        assert_int_equal(ipnd_take_service(&input, &service), IPND_GOOD);
        assert_int_equal(input.length, 0);
        assert_int_equal(service.transport, cases[i].transport);
        assert_int_equal(service.port, 4556);
        assert_int_equal(service.service_code, service.transport == IPND_DCCP ? 0x44544e31 : 0);
        if (service.ip_version)
            assert_string_equal(ip_addr_text(&service.address).text, cases[i].place);
        else
            assert_true(span_equal(service.host, span_of_string(cases[i].place)));
        assert_true(ipnd_services_parse(cases[i].text, &out, &(struct error){0}));
        assert_bytes(span_of_writer(&out), cases[i].bytes);
    }
}

TEST(a_services_members_come_in_any_order_and_among_others)
{
    struct span input = hex("47 1f 04 00000007 8100 03 11cc 01 8100 09 10" IP6);
    struct ipnd_service service;

    assert_int_equal(ipnd_take_service(&input, &service), IPND_GOOD);
    assert_string_equal(ip_addr_text(&service.address).text, "2001:db8::2");
    assert_int_equal(service.port, 4556);
    assert_int_equal(service.service_code, 7);
}

/* Figures 13 and 14. */
TEST(the_foo_router_is_taken_apart)
{
    struct span input = hex(FIGURE_14), members = take_field(&input, 128).content;
    struct span weight = take_field(&members, 130).content;
    struct writer out = new_writer();

    assert_int_equal(take_field(&weight, IPND_FIXED16).number, 0x123f);
    assert_bytes(take_field(&members, IPND_BYTES).content, "deadbeef04");

    struct span seed = take_field(&members, 129).content;

    assert_int_equal(take_field(&seed, IPND_FIXED16).number, 0xb4a1);
    assert_int_equal(input.length + members.length + weight.length + seed.length, 0);
    assert_true(
        ipnd_services_parse("128:820303123f0905deadbeef04810303b4a1", &out, &(struct error){0}));
    assert_bytes(span_of_writer(&out), FIGURE_14);
}

/* Figures 1, 2, 7 and 8. */
TEST(a_whole_beacon_is_read_and_written)
{
    const char *bytes = "04 0f 1234" EID "04" FIGURE_10 FIGURE_14 FIGURE_7 FIGURE_8 "8100";
    struct writer out = new_writer();
    struct ipnd_beacon beacon;
    enum ipnd_fault fault = decode(bytes, &beacon);

    assert_int_equal(fault, IPND_GOOD);
    assert_int_equal(beacon.sequence, 0x1234);
    assert_true(span_equal(beacon.eid, span_of_string("ipn:2.0")));
    assert_bytes(beacon.services, FIGURE_10 FIGURE_14);
    assert_bytes(beacon.hash_ids, "010203");
    assert_bytes(beacon.filter, "80402010");
    assert_int_equal(beacon.period_s, 128);
    ipnd_encode(&out, &beacon);
    assert_bytes(span_of_writer(&out), bytes);
}

TEST(beacons_are_read_as_the_draft_and_real_nodes_write_them)
{
    static const struct {
        const char *bytes, *services;
        size_t eid_length;
        uint64_t period_s;
    } cases[] = {
        /* Figure 1 marks the EID as the one part that is not optional. Flag 0 makes it so. */
        {"04 00 0000", "", 0, 0},
        {"04 09 0000 8007 69706e3a322e30 800a", "", 7, 10}, /* its SDNVs of two bytes */
        {"04 f9 0000" EID "0a", "", 7, 10},                 /* reserved flags */
        {"04 03 0000" EID "00", "", 7, 0},
        {"04 03 0000" EID "02 c8 02 ffff 49 00", "c8 02 ffff 49 00", 7, 0}, /* unknown to us */
        /* ION */
        {"04 01 0001" EID "00", "", 7, 0},
        {"04 00 0001 00 00", "", 0, 0},
        {"04 08 0001 00 0a", "", 0, 10},
        {"04 02 0001 00 01" FIGURE_10 "00", FIGURE_10, 0, 0},
        {"04 0a 0001 00 01" FIGURE_10 "05", FIGURE_10, 0, 5},
        /* DTN2 */
        {"04 03 0001" EID "03" FIGURE_10, FIGURE_10, 7, 0},
        {"04 0b 0001" EID "03" FIGURE_10 "41", FIGURE_10, 7, 65},
        {"04 0b 0001" EID "03" FIGURE_10 "8200", FIGURE_10, 7, 256},
    };

    for (size_t i = 0; i < ARRAY_SIZE(cases); i++) {
        struct ipnd_beacon beacon;
        enum ipnd_fault fault = decode(cases[i].bytes, &beacon);

        assert_int_equal(fault, IPND_GOOD);
        assert_int_equal(beacon.eid.length, cases[i].eid_length);
        assert_bytes(beacon.services, cases[i].services);
        assert_int_equal(beacon.period_s, cases[i].period_s);
    }
}

TEST(each_fault_has_its_reason)
{
#define WITH(service) "04 03 0000" EID "01" service
    static const struct {
        const char *bytes;
        enum ipnd_fault fault;
    } cases[] = {
        {"", IPND_TRUNCATED},
        {"04 00 00", IPND_TRUNCATED},
        {"02 01 0000" EID, IPND_OTHER_VERSION}, /* IBR-DTN */
        {"85 08 07", IPND_OTHER_VERSION},       /* dtn7's CBOR */
        {"04 01 0000 08 69706e3a322e30", IPND_TRUNCATED},
        {"04 01 0000 81ffffffffffffffff7f", IPND_TRUNCATED},
        {"04 09 0000" EID, IPND_TRUNCATED},
        {"04 09 0000" EID "81", IPND_TRUNCATED},
        {"04 09 0000" EID "82808080808080808000", IPND_BAD_SDNV},
        {"04 09 0000" EID "80808080808080808001", IPND_GOOD},
        {"04 09 0000" EID "8080808080808080808001", IPND_BAD_SDNV},
        {"04 01 0000" EID "05", IPND_TRAILING_BYTES},
        {WITH(FIGURE_10 FIGURE_10), IPND_TRAILING_BYTES},
        {WITH("41 09 04 c0000202 03 11cc"), IPND_TRUNCATED},
        {WITH("41 07 04 c0000202 03 11"), IPND_TRUNCATED},
        {WITH("0a 00"), IPND_UNKNOWN_TYPE},
        {WITH("41 05 04 c0000202"), IPND_BAD_SERVICE},
        {WITH("41 0b 04 c0000202 03 11cc 03 11cd"), IPND_BAD_SERVICE},
        {WITH("46 08 04 c0000202 03 11cc"), IPND_BAD_SERVICE},
        {WITH("42 09 09 04 c0000202 03 11cc"), IPND_BAD_SERVICE},
        {WITH("44 07 08 02 611b 03 11cc"), IPND_GOOD},
        {WITH("7f 03 03 0000"), IPND_BAD_SERVICE},
        {WITH("800e 800c 800a 8008 8006 8004 8002 8000"), IPND_GOOD},
        {WITH("8010 800e 800c 800a 8008 8006 8004 8002 8000"), IPND_TOO_DEEP},
    };

    for (size_t i = 0; i < ARRAY_SIZE(cases); i++)
        if (decode(cases[i].bytes, &(struct ipnd_beacon){0}) != cases[i].fault)
            fail_msg("%s", cases[i].bytes);
}

static enum ipnd_fault decode_filled(const char *head, size_t length, uint8_t even, uint8_t odd)
{
    uint8_t bytes[2 * IPND_BEACON_MAX], services[IPND_BEACON_MAX];
    size_t start = hex_into(bytes, head).length;

    for (size_t i = 0; i < length; i++)
        bytes[start + i] = i % 2 ? odd : even;
    return ipnd_decode((struct span){bytes, start + length}, &(struct ipnd_beacon){0}, services);
}

TEST(each_size_is_taken_up_to_its_limit)
{
    assert_int_equal(decode_filled("04 01 0000 8800", 1024, 'a', 'b'), IPND_GOOD);
    assert_int_equal(decode_filled("04 01 0000 8801", 1025, 'a', 'b'), IPND_TOO_LONG);
    assert_int_equal(decode_filled("04 02 0000 40", 128, 0x49, 0), IPND_GOOD);
    assert_int_equal(decode_filled("04 02 0000 41", 130, 0x49, 0), IPND_TOO_MANY_SERVICES);
    assert_int_equal(decode_filled("04 02 0000 01 80 8f78", 2040, 0xff, 0xff), IPND_GOOD);
    assert_int_equal(decode_filled("04 02 0000 01 80 8f79", 2041, 0xff, 0xff), IPND_TOO_LONG);
}

TEST(a_service_that_is_misspelt_is_refused)
{
    static const char *const texts[] = {
        "tcp",          "tcp:4556", "tcp::4556", "tcp:192.0.2.2:0", "tcp:192.0.2:4556",
        "tcp:::1:4556", "sctp:a:1", "dccp:a:1",  "tcp:a/b:1",       "tcp:192.0.2.2:1:2",
        "127:0001",     "256:0001", "128:0",     "128:0a00",
    };

    for (size_t i = 0; i < ARRAY_SIZE(texts); i++) {
        struct writer out = new_writer();

        if (ipnd_services_parse(texts[i], &out, &(struct error){0}))
            fail_msg("%s", texts[i]);
    }
}

TEST(the_default_filter_is_ions)
{
    static const char *const cases[][2] = {
        {"dtn://gw", FILTER_OF_DTN_GW},
        {"dtn://a/b", FILTER_OF_DTN_A_B},
        {"ipn:977.12", FILTER_OF_IPN_977_12},
        {"ipn:2.0", FILTER_OF_IPN_2_0},
    };
    const struct ipnd_filter_shape shape = {IPND_FILTER_BITS, IPND_FILTER_PROBES, IPND_FILTER_SEED};
    struct ipnd_filter filter = {0};

    for (size_t i = 0; i < ARRAY_SIZE(cases); i++) {
        struct ipnd_hashes hashes = ipnd_filter_hash(&shape, span_of_string(cases[i][0]));

        ipnd_filter_count(&filter, &shape, hashes, 1);
        assert_bytes((struct span){filter.bytes, ipnd_filter_length(&shape)}, cases[i][1]);
        ipnd_filter_count(&filter, &shape, hashes, -1);
        for (size_t j = 0; j < ARRAY_SIZE(cases); j++)
            assert_int_equal(ipnd_filter_has(hex(cases[j][1]).data, &shape, hashes), i == j);
    }
}

TEST(a_host_name_is_any_printable_utf8)
{
    struct span input = hex("44 0a 08 05 6b c3a4 2e78 03 11cc");
    struct ipnd_service service;

    assert_int_equal(ipnd_take_service(&input, &service), IPND_GOOD);
    assert_int_equal(service.transport, IPND_TCP);
    assert_true(span_equal(service.host, span_of_string("k\u00e4.x")));
}

TEST(a_lawful_layer_that_is_of_no_use_becomes_an_unknown_service)
{
    static const char *const cases[] = {
        "44 07 08 02 611b 03 11cc",                       /* an escape */
        "45 08 08 03 612062 03 11cc",                     /* a space */
        "44 07 08 02 61c3 03 11cc",                       /* half a character */
        "44 08 08 03 e280ae 03 11cc",                     /* a right-to-left override */
        "46 11 8005 04 c0000202 03 11cc 8105 04 44544e31" /* wrappers, as section 2.6.2 wants */
    };

    for (size_t i = 0; i < ARRAY_SIZE(cases); i++) {
        struct span input = hex(cases[i]);
        struct ipnd_service service;

        assert_int_equal(ipnd_take_service(&input, &service), IPND_GOOD);
        assert_int_equal(input.length, 0);
        assert_int_equal(service.transport, IPND_NO_TRANSPORT);
        assert_int_equal(service.host.length, 0);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(sdnvs_are_those_of_rfc_6256),
        cmocka_unit_test(each_primitive_type_is_read_and_written),
        cmocka_unit_test(a_tags_top_bits_tell_whether_it_can_be_skipped),
        cmocka_unit_test(each_convergence_layer_is_read_and_written),
        cmocka_unit_test(a_services_members_come_in_any_order_and_among_others),
        cmocka_unit_test(the_foo_router_is_taken_apart),
        cmocka_unit_test(a_whole_beacon_is_read_and_written),
        cmocka_unit_test(beacons_are_read_as_the_draft_and_real_nodes_write_them),
        cmocka_unit_test(each_fault_has_its_reason),
        cmocka_unit_test(each_size_is_taken_up_to_its_limit),
        cmocka_unit_test(a_service_that_is_misspelt_is_refused),
        cmocka_unit_test(the_default_filter_is_ions),
        cmocka_unit_test(a_host_name_is_any_printable_utf8),
        cmocka_unit_test(a_lawful_layer_that_is_of_no_use_becomes_an_unknown_service),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
