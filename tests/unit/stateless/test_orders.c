/* The draft's figures, its rules for discarding, and its tables of values. */
#include "hex.h"

#include <inttypes.h>
#include <stdio.h>

#include "base/text.h"
#include "model/attribute.h"
#include "stateless/decode.h"
#include "stateless/encode.h"

#define ROOM 2048

/* Six seconds, and the order. */
#define HEADING(order) "0008 01 10 01 64  80 10 01" order
#define ONE_ADDRESS "01 00 020000000001"
#define UP "0004 80 10 01 01"
#define FROM "02aa00000001"

/* What a packet came to. */
struct outcome {
    struct stateless_counters counters;
    struct stateless_order_header heading;
    struct stateless_batch batch;
    uint8_t values[ROOM];
    size_t value_bytes;
    char text[ROOM]; /* ADDRESS[/PEER] up|down VALUES; */
};

static void note(void *context, const struct stateless_order_header *heading,
                 const struct stateless_entry *entry)
{
    struct outcome *outcome = context;
    struct stateless_entry kept = *entry;
    char *end = strchr(outcome->text, '\0');

    outcome->heading = *heading;
    kept.values.data =
        memcpy(outcome->values + outcome->value_bytes, entry->values.data, entry->values.length);
    outcome->value_bytes += entry->values.length;
    stateless_batch_add(&outcome->batch, &kept);
    end += sprintf(end, "%012" PRIx64, entry->address);
    if (entry->peer != STATELESS_NO_ID)
        end += sprintf(end, "/%012" PRIx64, entry->peer);
    end += sprintf(end, entry->up ? " up " : " down ");
    stpcpy(strchr(text_hex(end, entry->values), '\0'), ";");
}

static void decode_bytes(struct outcome *outcome, struct span packet, bool as_router)
{
    struct stateless_decoder *decoder = malloc(sizeof(*decoder));

    assert_non_null(decoder);
    memset(outcome, 0, sizeof(*outcome));
    decoder->codes = &stateless_default_codes;
    decoder->downs_first = false;
    decoder->counters = &outcome->counters;
    stateless_decode(decoder, packet, as_router, note, outcome);
    free(decoder);
}

/* One message. With a size of 0000 it gets the right one. */
static void decode(struct outcome *outcome, const char *message, bool as_router)
{
    uint8_t bytes[ROOM] = {0};
    struct writer packet = writer_on(bytes, sizeof(bytes));

    put_hex(&packet, "00");
    put_hex(&packet, message);
    if (load_be16(bytes + 3) == 0)
        store_be16(bytes + 3, packet.length - 1);
    decode_bytes(outcome, span_of_writer(&packet), as_router);
}

/* It decodes to these entries, and they encode to the same bytes. */
static void assert_figure(const char *figure, enum stateless_order order, const char *entries)
{
    uint8_t bytes[STATELESS_PACKET_MAX];
    struct writer out = writer_on(bytes, sizeof(bytes));
    struct outcome outcome;

    decode(&outcome, figure, order < STATELESS_SETUP_RADIO);
    assert_string_equal(outcome.text, entries);
    assert_int_equal(outcome.heading.order, order);
    assert_int_equal(outcome.heading.validity_ns, 6 * NS_PER_S);
    stateless_encode(&out, &stateless_default_codes, &outcome.heading, &outcome.batch);
    assert_int_equal(bytes[0], 0);
    assert_hex(&(struct writer){.data = bytes + 1, .length = out.length - 1}, figure);

    decode(&outcome, figure, order >= STATELESS_SETUP_RADIO);
    assert_string_equal(outcome.text, "");
    assert_int_equal(outcome.counters.stateless_messages_foreign, 1);
}

TEST(figure_2_is_an_interface_that_is_up)
{
    assert_figure("e0 05 001c" HEADING("01") "01 00 02aa00000001  0004 80 10 01 01",
                  STATELESS_INTERFACE_UPDATE, "02aa00000001 up ;");
}

TEST(figure_3_is_two_interfaces_with_descriptions_and_a_common_rate)
{
    assert_figure(
        "e0 05 0038" HEADING(
            "01") "02 80 03 02aa00 010101 020202"
                  "001c  80 14 02 01 00  81 14 08 77616e30 77616e31  83 90 03 08 00000000005b8d80",
        STATELESS_INTERFACE_UPDATE,
        "02aa00010101 up 0100000477616e300303000800000000005b8d80;"
        "02aa00020202 down 0100000477616e310303000800000000005b8d80;");
}

#define FIGURE_4(tlv_bytes)                                                           \
    "e0 85 0053" FROM HEADING(                                                        \
        "03") "03 80 03 020000 010101 020202 030303" tlv_bytes                        \
              "80 14 03 01 01 00  82 94 01 12 02bb00000001 02bb00000002 02bb00000003" \
              "84 b4 01 00 01 02 5a 32  82 d0 02 01 05 c6336401 20"

/* The figure and its text give the TLVs 42 bytes. They have 46, as the message's 83 also needs. */
TEST(figure_4_is_three_neighbors_once_its_length_is_mended)
{
    struct outcome outcome;

    decode(&outcome, FIGURE_4("002a"), true);
    assert_string_equal(outcome.text, "");
    assert_int_equal(outcome.counters.stateless_drop_tlv, 1);
    assert_figure(FIGURE_4("002e"), STATELESS_NEIGHBOR_UPDATE,
                  "020000010101/02bb00000001 up 040100015a;"
                  "020000020202/02bb00000002 up 040100013202020005c633640120;"
                  "020000030303/02bb00000003 down ;");
}

TEST(figure_5_sets_two_interfaces_up)
{
    assert_figure("e0 05 0020" HEADING("04") "02 80 03 02aa00 010101 020202  0004 80 10 01 01",
                  STATELESS_SETUP_RADIO, "02aa00010101 up ;02aa00020202 up ;");
}

#define PREFIXES6 "20010db80000000000000000000000018020010db800020000000000000000000030"
#define FIGURE_6(order)                                                      \
    "e0 05 0051" HEADING(order) "01 00 02cc00000001  0039  82 90 01 06" FROM \
                                "82 90 02 05 c6336401 20  82 90 03 22" PREFIXES6

TEST(figure_6_is_a_destination_to_set_up_and_by_section_a5_a_local_one)
{
    const char *entry = "02cc00000001/02aa00000001 up 02020005c63364012002030022" PREFIXES6 ";";

    assert_figure(FIGURE_6("05"), STATELESS_SETUP_DESTINATION, entry);
    assert_figure(FIGURE_6("02"), STATELESS_LOCAL_DESTINATION, entry);
}

#define AT(reason) offsetof(struct stateless_counters, stateless_##reason)
#define INTERFACES "e0 05 0000" HEADING("01")
#define NEIGHBORS "e0 85 0000" FROM HEADING("03")

TEST(a_message_that_breaks_a_rule_is_dropped_whole_and_counted_by_reason)
{
    static const struct {
        size_t counter;
        const char *message;
    } cases[] = {
        {AT(messages_foreign), "00 05 0000" HEADING("01") ONE_ADDRESS UP},
        {AT(drop_address_length), "e0 03 0000" HEADING("01") "01 00 c0000201" UP},
        {AT(drop_hop_limit), "e0 45 0000 02" HEADING("01") ONE_ADDRESS UP},
        {AT(drop_hop_limit), "e0 45 0000 00" HEADING("01") ONE_ADDRESS UP},
        {AT(drop_validity), "e0 05 0000 0004 80100101" ONE_ADDRESS UP},
        {AT(drop_validity), "e0 05 0000 000c 01100164 01100164 80100101" ONE_ADDRESS UP},
        {AT(drop_validity), "e0 05 0000 0009 0110026401 80100101" ONE_ADDRESS UP},
        {AT(drop_validity), "e0 05 0000 0009 0190010164 80100101" ONE_ADDRESS UP},
        {AT(drop_order), "e0 05 0000 0004 01100164" ONE_ADDRESS UP},
        {AT(drop_order), "e0 05 0000 000c 01100164 80100101 80100101" ONE_ADDRESS UP},
        {AT(drop_order), "e0 05 0000 0006 01100164 8000" ONE_ADDRESS UP},
        {AT(drop_order), "e0 05 0000" HEADING("06") ONE_ADDRESS UP},
        {AT(drop_originator), "e0 05 0000" HEADING("03") ONE_ADDRESS UP},
        {AT(drop_address_block), INTERFACES ONE_ADDRESS UP "00 00 0000"},
        {AT(drop_size), "e0 05 001d" HEADING("01") ONE_ADDRESS UP},
        {AT(drop_repeated_tlv), INTERFACES ONE_ADDRESS "0008 80100101 80100101"},
        {AT(drop_repeated_tlv), INTERFACES ONE_ADDRESS "000c 80100101 81100161 81100162"},
        {AT(drop_repeated_tlv), INTERFACES ONE_ADDRESS "000a 80100101 8380c8 8380c8"},
        {AT(drop_repeated_tlv), INTERFACES ONE_ADDRESS "000a 80100101 848001 848001"},
        {AT(drop_repeated_tlv), NEIGHBORS ONE_ADDRESS "000a 80100101 828002 828002"},
        {AT(drop_repeated_tlv), NEIGHBORS ONE_ADDRESS UP ONE_ADDRESS UP},
        {AT(drop_repeated_tlv), NEIGHBORS "03 80 05 0200000000 01 02 03"
                                          "000f 80100101 84b0010001015a 84c00101"},
    };
    struct outcome outcome;

    for (size_t i = 0; i < ARRAY_SIZE(cases); i++) {
        struct stateless_counters wanted = {.stateless_packets_in = 1};

        decode(&outcome, cases[i].message, true);
        ++*(uint64_t *)((char *)&wanted + cases[i].counter);
        if (outcome.text[0] || memcmp(&wanted, &outcome.counters, sizeof(wanted)) != 0)
            fail_msg("case %zu: %s", i, cases[i].message);
    }
}

TEST(what_is_optional_or_unknown_costs_no_message)
{
    static const struct {
        const char *message, *entries;
    } cases[] = {
        {"e0 f5 0000" FROM "01 00 1234" HEADING("01") ONE_ADDRESS UP, "020000000001 up ;"},
        {"e0 05 0000 000f 0700 0190070100 01100164 80100101" ONE_ADDRESS UP, "020000000001 up ;"},
        /* Unknown TLVs, twice; a status with an extension; and another order's data. */
        {INTERFACES ONE_ADDRESS "0010 0900 0900 80100100 8090010101 848001", "020000000001 down ;"},
        /* No status; an unknown one; a prefix in the place of an address; an ID of five bytes. */
        {INTERFACES ONE_ADDRESS "0000  01 00 020000000002" UP, "020000000002 up ;"},
        {INTERFACES "02 80 05 0200000000 01 02  0005 80 14 02 ff 01", "020000000002 up ;"},
        {INTERFACES "02 88 05 0200000000 01 02 28 30" UP, "020000000002 up ;"},
        {NEIGHBORS ONE_ADDRESS "000d 80100101 829001050102030405", ""},
        /* Copies of an address share their TLVs, unless each is behind another interface. */
        {NEIGHBORS ONE_ADDRESS "0005 849001015a" ONE_ADDRESS UP ONE_ADDRESS "000a 82900106" FROM,
         "020000000001/02aa00000001 up 040100015a;"},
        {NEIGHBORS "02 80 06 020000000001  000f 80100101 82d0010006" FROM,
         "020000000001/02aa00000001 up ;020000000001 up ;"},
    };
    struct outcome outcome;

    for (size_t i = 0; i < ARRAY_SIZE(cases); i++) {
        decode(&outcome, cases[i].message, true);
        assert_string_equal(outcome.text, cases[i].entries);
        assert_int_equal(outcome.counters.stateless_orders_in, 1);
    }
}

/* `blocks` of 255 copies of an address, each with `tlvs` values that take three bytes for all. */
static void assert_too_large(unsigned blocks, unsigned tlvs, bool too_large)
{
    uint8_t bytes[ROOM];
    struct writer packet = writer_on(bytes, sizeof(bytes));
    struct outcome outcome;

    put_hex(&packet, "00" NEIGHBORS);
    for (unsigned i = 0; i < blocks; i++) {
        put_hex(&packet, "ff 80 06 020000000001");
        writer_be(&packet, 3 * (size_t)tlvs, 2);
        for (unsigned extension = 1; extension <= tlvs; extension++)
            writer_be(&packet, 0x848000 | extension, 3);
    }
    store_be16(bytes + 3, packet.length - 1);
    decode_bytes(&outcome, span_of_writer(&packet), true);
    assert_int_equal(outcome.counters.stateless_drop_too_large, too_large);
}

TEST(a_small_packet_cannot_make_unbounded_work)
{
    assert_too_large(16, 0, false);
    assert_too_large(17, 0, true);
    assert_too_large(1, 127, false);
    assert_too_large(1, 128, true);
}

TEST(invalid_and_surplus_values_cost_only_themselves)
{
    uint8_t bytes[ROOM], attributes[80];
    struct writer values = writer_on(bytes, sizeof(bytes));
    struct link_address addresses[2];
    struct stateless_facts facts = {.addresses = {addresses, 0, 2},
                                    .attributes = writer_on(attributes, sizeof(attributes))};
    struct attribute attribute;
    char names[ROOM] = "";

    put_hex(&values,
            "04c8 0028 0000000000000000 0000000000000000 0000000000000000"
            "0000000000000000 0000000000000000" /* unknown, and too long for what is left */
            "0401 0001 65  0402 0001 00  0409 0004 00000007  0100 0000  0203 0001 00"
            "0202 0014 c633640121 c633644d1a c633640120 c633640220");
    stateless_values_read(span_of_writer(&values), &stateless_default_codes, &facts);
    for (size_t at = 0; attribute_next(span_of_writer(&facts.attributes), &at, &attribute);)
        sprintf(strchr(names, '\0'), "%s ", attribute.name);
    assert_string_equal(names, "last_active_ms neighbor_data_1 neighbor_data_2 ");
    assert_int_equal(facts.metrics.present, 0);
    assert_string_equal(link_address_text(&addresses[0]).text, "198.51.100.1");
    assert_string_equal(link_address_text(&addresses[1]).text, "198.51.100.64/26");
    assert_int_equal(facts.invalid, 5);
    assert_int_equal(facts.left_out, 2);
}

TEST(metrics_are_written_as_table_7_has_them)
{
    const struct link_metrics metrics = {
        .mdrr = 1, .mdrt = 2, .cdrr = 3, .cdrt = 4, .rlqr = 90, .present = LINK_CORE_BITS};
    uint8_t bytes[ROOM];
    struct writer values = writer_on(bytes, sizeof(bytes));

    stateless_values_add_metrics(&values, &stateless_default_codes, &metrics);
    assert_hex(&values, "0401 0001 5a  0402 0010 0000000000000001 0000000000000002"
                        "0403 0010 0000000000000003 0000000000000004");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(figure_2_is_an_interface_that_is_up),
        cmocka_unit_test(figure_3_is_two_interfaces_with_descriptions_and_a_common_rate),
        cmocka_unit_test(figure_4_is_three_neighbors_once_its_length_is_mended),
        cmocka_unit_test(figure_5_sets_two_interfaces_up),
        cmocka_unit_test(figure_6_is_a_destination_to_set_up_and_by_section_a5_a_local_one),
        cmocka_unit_test(a_message_that_breaks_a_rule_is_dropped_whole_and_counted_by_reason),
        cmocka_unit_test(what_is_optional_or_unknown_costs_no_message),
        cmocka_unit_test(a_small_packet_cannot_make_unbounded_work),
        cmocka_unit_test(invalid_and_surplus_values_cost_only_themselves),
        cmocka_unit_test(metrics_are_written_as_table_7_has_them),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
