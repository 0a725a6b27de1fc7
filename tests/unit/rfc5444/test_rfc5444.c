/* RFC 5444's examples, with 0a to 11 for its a to h; what it forbids; and RFC 5497 and 5148. */
#include "hex.h"

#include "rfc5444/reader.h"
#include "rfc5444/times.h"
#include "rfc5444/writer.h"

#define ROOM 1024

struct bytes {
    uint8_t data[ROOM];
    struct writer out;
};

static struct writer *empty(struct bytes *bytes)
{
    bytes->out = writer_on(bytes->data, sizeof(bytes->data));
    return &bytes->out;
}

static struct span from_hex(struct bytes *bytes, const char *hex)
{
    put_hex(empty(bytes), hex);
    return span_of_writer(&bytes->out);
}

static void assert_span(struct span span, const char *hex)
{
    assert_hex(&(struct writer){.data = (uint8_t *)span.data, .length = span.length}, hex);
}

/* The fault of the packet, or else of its first message. */
static enum rfc5444_fault read_first(struct span bytes, struct rfc5444_message *message)
{
    struct rfc5444_packet packet;

    return rfc5444_read_packet(bytes, &packet) ?: rfc5444_read_message(&packet, message);
}

/* Of a packet with one message for IPv4, whose TLV block and address blocks are `body`. */
static enum rfc5444_fault read_body(struct bytes *bytes, const char *body, const char *more,
                                    struct rfc5444_message *message)
{
    from_hex(bytes, "00 01 03 0000");
    put_hex(&bytes->out, body);
    put_hex(&bytes->out, more);
    store_be16(bytes->data + 3, bytes->out.length - 1);
    return read_first(span_of_writer(&bytes->out), message);
}

TEST(the_address_blocks_of_appendix_c1_are_read_and_written)
{
    static const struct {
        const char *block, *addresses; /* each with its prefix length */
    } examples[] = {
        {"03 80 02 0a0b 0c0d 0e0f 1011", "0a0b0c0d20 0a0b0e0f20 0a0b101120"},
        {"02 40 01 10 0a0b0c 0d0e0f", "0a0b0c1020 0d0e0f1020"},
        {"02 c0 01 0a 02 0d0e 0b 0c", "0a0b0d0e20 0a0c0d0e20"},
        {"03 a0 01 0a 02 0b 0c 0d", "0a0b000020 0a0c000020 0a0d000020"},
        {"02 20 02 0a0b 0c0d", "0a0b000020 0c0d000020"},
        {"02 30 02 0a0b 0c0d 10", "0a0b000010 0c0d000010"},
        {"02 28 02 0a0b 0c0d 10 18", "0a0b000010 0c0d000018"},
        /* The two forms that its text gives for what does not compress. */
        {"01 00 0a0b0c0d", "0a0b0c0d20"},
        {"02 00 0a0b0c0d 0e0f1011", "0a0b0c0d20 0e0f101120"},
    };

    for (size_t n = 0; n < ARRAY_SIZE(examples); n++) {
        struct bytes packet, read, written;
        struct rfc5444_message message = {.header.address_length = 4};
        struct rfc5444_address addresses[3];
        struct rfc5444_block block;

        from_hex(&packet, examples[n].block);
        put_hex(&packet.out, "0000");
        message.blocks = span_of_writer(&packet.out);
        assert_true(rfc5444_next_block(&message, &block));
        empty(&read);
        for (unsigned i = 0; i < block.count; i++) {
            addresses[i] = rfc5444_block_address(&block, i);
            writer_bytes(&read.out, addresses[i].bytes, 4);
            writer_be(&read.out, addresses[i].prefix_length, 1);
        }
        assert_hex(&read.out, examples[n].addresses);
        assert_false(rfc5444_next_block(&message, &block));
        rfc5444_write_addresses(empty(&written), addresses, read.out.length / 5, 4);
        assert_hex(&written.out, examples[n].block);
    }
}

TEST(the_address_tlvs_of_appendix_c2_are_read_and_written)
{
    static const struct {
        const char *tlvs, *values; /* 00 for none, and ff for a TLV without a value */
    } examples[] = {
        {"e1 14 04 0a0a0b0c", "0a0a0b0c"},
        {"e1 34 00 02 03 0a0a0b", "0a0a0b00"},
        {"e1 30 00 01 01 0a  e1 50 02 01 0b", "0a0a0b00"},
        {"e2 20 01 02", "00ffff00"},
    };

    for (size_t n = 0; n < ARRAY_SIZE(examples); n++) {
        struct bytes bytes, written;
        struct rfc5444_tlvs tlvs = {from_hex(&bytes, examples[n].tlvs), 4};
        struct span column[4] = {0};
        uint8_t values[4] = {0};

        empty(&written);
        for (struct rfc5444_tlv tlv; rfc5444_next_tlv(&tlvs, &tlv);) {
            for (unsigned i = tlv.first; i <= tlv.last; i++) {
                column[i] = rfc5444_tlv_value(&tlv, i);
                assert_int_equal(column[i].length, tlv.value.data != NULL);
                values[i] = tlv.value.data ? column[i].data[0] : 0xff;
            }
            rfc5444_write_tlv(&written.out, &tlv, 4);
        }
        assert_span((struct span){values, 4}, examples[n].values);
        assert_hex(&written.out, examples[n].tlvs);
        if (n < 2) {
            rfc5444_write_attribute(empty(&written), 0xe1, 0, column, 4);
            assert_hex(&written.out, examples[n].tlvs);
        }
    }
}

TEST(the_message_tlv_of_appendix_c2_has_a_long_length_from_256_bytes)
{
    static const uint8_t zeroes[256];
    struct bytes bytes, written;
    struct rfc5444_tlvs tlvs = {from_hex(&bytes, "e3 10 08 0a0b0c0d0e0f1011"), 0};
    struct rfc5444_tlv tlv;

    assert_true(rfc5444_next_tlv(&tlvs, &tlv));
    assert_span(tlv.value, "0a0b0c0d0e0f1011");
    rfc5444_write_tlv(empty(&written), &tlv, 0);
    assert_hex(&written.out, "e3 10 08 0a0b0c0d0e0f1011");
    for (size_t length = 255; length <= 256; length++) {
        tlv.value = (struct span){zeroes, length};
        rfc5444_write_tlv(empty(&written), &tlv, 0);
        assert_span((struct span){written.data, written.out.length - length},
                    length == 255 ? "e3 10 ff" : "e3 18 0100");
    }
}

TEST(an_attribute_takes_a_tlv_for_each_run_of_one_length)
{
    const uint8_t *a = (const uint8_t *)"\x0a\x0b\x0c";
    const struct span column[] = {{a, 1}, {a, 1}, {0}, {a, 2}, {a + 1, 2}, {a, 0}};
    struct bytes written;

    rfc5444_write_attribute(empty(&written), 0xe1, 7, column, ARRAY_SIZE(column));
    assert_hex(&written.out, "e1 b0 07 00 01 01 0a  e1 b4 07 03 04 04 0a0b0b0c  e1 d0 07 05 00");
}

#define APPENDIX_E(size)                                                               \
    "08 1234  05 f3" size "c0000201 40 02 5678  0009 06 10 06 010203040506"            \
    "02 30 02 0a0b 0c0d 10  0000  03 80 02 0a0b 0c0d 0e0f 1011  0009 07 10 02 aabb 08" \
    "20 01 02"

/* Its text and its figure both give the message 54 bytes, and the figure has 55. */
TEST(the_packet_of_appendix_e_is_read_once_its_size_is_mended)
{
    struct bytes bytes;
    struct rfc5444_packet packet;
    struct rfc5444_message message;
    struct rfc5444_block block;
    struct rfc5444_tlv tlv;

    assert_int_equal(read_first(from_hex(&bytes, APPENDIX_E("0036")), &message), RFC5444_BAD_TLV);
    assert_int_equal(rfc5444_read_packet(from_hex(&bytes, APPENDIX_E("0037")), &packet), 0);
    assert_int_equal(packet.sequence, 0x1234);
    assert_int_equal(rfc5444_read_message(&packet, &message), RFC5444_GOOD);
    assert_int_equal(packet.messages.length, 0);

    const struct rfc5444_header header = {5, 0xf0, 4, {192, 0, 2, 1}, 0x40, 2, 0x5678};

    assert_memory_equal(&message.header, &header, offsetof(struct rfc5444_header, hop_count) + 1);
    assert_int_equal(message.header.sequence, header.sequence);
    assert_true(rfc5444_next_tlv(&message.tlvs, &tlv) && tlv.type == 6);
    assert_span(tlv.value, "010203040506");
    assert_true(rfc5444_next_block(&message, &block) && !rfc5444_next_tlv(&block.tlvs, &tlv));
    assert_int_equal(load_be32(rfc5444_block_address(&block, 1).bytes), 0x0c0d0000);
    assert_int_equal(rfc5444_block_address(&block, 1).prefix_length, 16);
    assert_true(rfc5444_next_block(&message, &block) && block.count == 3);
    assert_true(rfc5444_next_tlv(&block.tlvs, &tlv) && tlv.first == 0 && tlv.last == 2);
    assert_span(rfc5444_tlv_value(&tlv, 2), "aabb");
    assert_true(rfc5444_next_tlv(&block.tlvs, &tlv) && tlv.first == 1 && tlv.last == 2);
    assert_null(tlv.value.data);
    assert_false(rfc5444_next_block(&message, &block));

    for (size_t length = 4; length < bytes.out.length; length++)
        assert_int_equal(read_first((struct span){bytes.data, length}, &message), RFC5444_BAD_SIZE);
}

TEST(malformed_elements_are_told_apart)
{
    static const char *const blocks[] = {
        "00 00 0000",                         /* no address */
        "01 60 01 0a 0a0b0c 0000",            /* both tails */
        "01 18 0a0b0c0d 20 0000",             /* both kinds of prefix length */
        "01 c0 03 0a0b0c 02 0d0e 0000",       /* a negative mid */
        "01 10 0a0b0c0d 21 0000",             /* a prefix of 33 bits */
        "02 08 0a0b0c0d 0a0b0c0e 20 21 0000", /* and as the second */
        "02 00 0a0b0c0d 0a0b",
    };
    static const char *const address_tlvs[] = {
        "0004 01 60 00 01",     /* both kinds of index */
        "0003 01 40 02",        /* past the block */
        "0004 01 20 01 00",     /* backwards */
        "0002 01 08",           /* a long length without a value */
        "0002 01 04",           /* several of no value */
        "0005 01 54 00 01 aa",  /* several for one index */
        "0006 01 14 03 aabbcc", /* three bytes for two */
        "0004 01 10 02 aa",     "0003 01 00", "00", "",
    };
    static const char *const message_tlvs[] = {"0003 01 40 00", "0004 01 14 01 aa", "0001 01", ""};
    struct rfc5444_message message;
    struct bytes bytes;

    for (size_t i = 0; i < ARRAY_SIZE(blocks); i++)
        assert_int_equal(read_body(&bytes, "0000", blocks[i], &message), RFC5444_BAD_ADDRESSES);
    for (size_t i = 0; i < ARRAY_SIZE(address_tlvs); i++)
        assert_int_equal(read_body(&bytes, "0000 02 80 03 0a0b0c 01 02", address_tlvs[i], &message),
                         RFC5444_BAD_TLV);
    for (size_t i = 0; i < ARRAY_SIZE(message_tlvs); i++)
        assert_int_equal(read_body(&bytes, message_tlvs[i], "", &message), RFC5444_BAD_TLV);
    assert_int_equal(read_first(from_hex(&bytes, "10"), &message), RFC5444_BAD_VERSION);
    assert_int_equal(read_first(from_hex(&bytes, ""), &message), RFC5444_BAD_SIZE);
    assert_int_equal(read_first(from_hex(&bytes, "08 00"), &message), RFC5444_BAD_SIZE);
    assert_int_equal(read_first(from_hex(&bytes, "04 0003 014000"), &message), RFC5444_BAD_TLV);
}

TEST(reserved_bits_and_empty_heads_tails_and_mids_are_accepted)
{
    struct rfc5444_message message;
    struct rfc5444_block block;
    struct bytes bytes;

    assert_int_equal(read_first(from_hex(&bytes, "03 01 03 0006 0000"), &message), RFC5444_GOOD);
    assert_int_equal(read_body(&bytes, "0002 01 03  01 c7 00 00 0a0b0c0d 0000",
                               "02 c0 01 0a 03 0b0c0d 0000", &message),
                     RFC5444_GOOD);
    for (unsigned count = 1; count <= 2; count++) {
        assert_true(rfc5444_next_block(&message, &block));
        assert_int_equal(load_be32(rfc5444_block_address(&block, count - 1).bytes), 0x0a0b0c0d);
    }
}

TEST(a_bad_message_costs_the_next_one_only_if_its_size_is_impossible)
{
    struct rfc5444_packet packet;
    struct rfc5444_message message;
    struct bytes bytes;

    rfc5444_read_packet(
        from_hex(&bytes, "00  01 03 0006 0001  02 03 0006 0000  03 03 0003  04 03 0006 0000"),
        &packet);
    assert_int_equal(rfc5444_read_message(&packet, &message), RFC5444_BAD_TLV);
    assert_int_equal(rfc5444_read_message(&packet, &message), RFC5444_GOOD);
    assert_int_equal(message.header.type, 2);
    assert_int_equal(rfc5444_read_message(&packet, &message), RFC5444_BAD_SIZE);
    assert_int_equal(packet.messages.length, 0);
}

TEST(a_time_is_rounded_up_to_the_next_code)
{
    assert_int_equal(rfc5497_decode_ns(0), NS_PER_S / 1024);
    assert_int_equal(rfc5497_decode_ns(8 * 10), NS_PER_S);
    assert_int_equal(rfc5497_decode_ns(8 * 12 + 4), 6 * NS_PER_S);
    assert_int_equal(rfc5497_decode_ns(255), (15 * NS_PER_S) << 18); /* 15 * 2^28 * C */
    for (unsigned code = 0; code < 255; code++) {
        assert_int_equal(rfc5497_encode(rfc5497_decode_ns(code)), code);
        assert_int_equal(rfc5497_encode(rfc5497_decode_ns(code) + 1), code + 1);
    }
    assert_int_equal(rfc5497_encode(0), 0);
    assert_int_equal(rfc5497_encode(NEVER), 255);
}

TEST(a_time_may_depend_on_the_hop_count)
{
    static const char *const malformed[] = {"", "5001", "5002 5802 60", "5003 5802 60", "50ff 60"};
    static const unsigned seconds[] = {1, 1, 2, 2, 4};
    struct bytes bytes;
    uint64_t ns = 0;

    for (unsigned hops = 0; hops < ARRAY_SIZE(seconds); hops++) {
        assert_true(rfc5497_read(from_hex(&bytes, "5001 5803 60"), hops, &ns));
        assert_int_equal(ns, seconds[hops] * NS_PER_S);
    }
    for (size_t i = 0; i < ARRAY_SIZE(malformed); i++)
        assert_false(rfc5497_read(from_hex(&bytes, malformed[i]), 1, &ns));
    assert_int_equal(rfc5497_hops(&(struct rfc5444_header){0}), 255);
    assert_int_equal(rfc5497_hops(&(struct rfc5444_header){.flags = 0x20}), 1);
}

TEST(jitter_takes_up_to_a_quarter_off_the_interval)
{
    uint64_t least = NEVER, most = 0;
    struct rand rand = {1};

    for (unsigned i = 0; i < 1000; i++) {
        const uint64_t ns = rfc5148_period_ns(&rand, 40);

        least = min_u64(least, ns);
        most = max_u64(most, ns);
    }
    assert_int_equal(least, 30);
    assert_int_equal(most, 40);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(the_address_blocks_of_appendix_c1_are_read_and_written),
        cmocka_unit_test(the_address_tlvs_of_appendix_c2_are_read_and_written),
        cmocka_unit_test(the_message_tlv_of_appendix_c2_has_a_long_length_from_256_bytes),
        cmocka_unit_test(an_attribute_takes_a_tlv_for_each_run_of_one_length),
        cmocka_unit_test(the_packet_of_appendix_e_is_read_once_its_size_is_mended),
        cmocka_unit_test(malformed_elements_are_told_apart),
        cmocka_unit_test(reserved_bits_and_empty_heads_tails_and_mids_are_accepted),
        cmocka_unit_test(a_bad_message_costs_the_next_one_only_if_its_size_is_impossible),
        cmocka_unit_test(a_time_is_rounded_up_to_the_next_code),
        cmocka_unit_test(a_time_may_depend_on_the_hop_count),
        cmocka_unit_test(jitter_takes_up_to_a_quarter_off_the_interval),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
