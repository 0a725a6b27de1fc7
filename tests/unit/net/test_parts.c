/* The checksum, the flow table and reassembly, each against a plain model. */
#include <stdlib.h>

#include "base/rand.h"
#include "net/checksum.h"
#include "net/tcp/flows.h"
#include "net/tcp/reassembly.h"
#include "rig.h"

static uint16_t sum_of(const uint8_t *data, size_t length)
{
    uint16_t sum = checksum_fold(checksum_of(data, length));

    assert_int_equal(checksum_fold(checksum_wide_portable(data, length)), sum);
    return be16toh(sum);
}

TEST(the_checksum_of_rfc_1071s_example_is_right)
{
    const uint8_t bytes[] = {0x00, 0x01, 0xf2, 0x03, 0xf4, 0xf5, 0xf6, 0xf7};

    assert_int_equal(sum_of(bytes, sizeof(bytes)), 0xddf2);
}

TEST(the_checksum_is_right_at_every_length_and_alignment)
{
    static uint8_t bytes[UINT16_MAX];
    struct rand rand = {1};

    for (size_t i = 0; i < sizeof(bytes); i++)
        bytes[i] = rand_next(&rand);
    for (size_t length = 0; length < 1600; length++)
        for (size_t at = 0; at < 4; at++)
            assert_int_equal(sum_of(bytes + at, length), rig_sum(bytes + at, length, 0));
    memset(bytes, 0xff, sizeof(bytes));
    assert_int_equal(sum_of(bytes, sizeof(bytes)), rig_sum(bytes, sizeof(bytes), 0));
}

static bool holds(const struct flows *flows, uint32_t hash, uint32_t index)
{
    for (const struct flow_slot *slot = NULL; (slot = flows_match(flows, hash, slot));)
        if (slot->index == index)
            return true;
    return false;
}

TEST(colliding_flows_are_found_whichever_are_removed)
{
    uint32_t hashes[32];
    bool present[ARRAY_SIZE(hashes)] = {0};
    struct rand rand = {2};
    struct flows flows;

    assert_true(flows_init(&flows, ARRAY_SIZE(hashes)));
    /* One run, which wraps round the table's end. */
    for (size_t i = 0; i < ARRAY_SIZE(hashes); i++)
        hashes[i] = flows_hash(flows.mask - 10 + rand_below(&rand, 16));
    for (unsigned round = 0; round < 5000; round++) {
        uint32_t index = rand_below(&rand, ARRAY_SIZE(hashes));

        (present[index] ? flows_remove : flows_insert)(&flows, hashes[index], index);
        present[index] = !present[index];
        for (uint32_t i = 0; i < ARRAY_SIZE(hashes); i++)
            assert_int_equal(holds(&flows, hashes[i], i), present[i]);
    }
    flows_free(&flows);
}

TEST(overlapping_segments_are_each_held_once)
{
    const uint32_t base = UINT32_MAX - 100;
    uint8_t bytes[256];
    struct rand rand = {3};

    for (size_t i = 0; i < sizeof(bytes); i++)
        bytes[i] = i;
    for (unsigned round = 0; round < 2000; round++) {
        struct reassembly reassembly = {0};
        bool given[sizeof(bytes)] = {0}, taken[sizeof(bytes)] = {0};
        size_t held = 0, next = 0;

        for (unsigned i = 0; i < 12; i++) {
            size_t at = rand_below(&rand, 200), length = 1 + rand_below(&rand, 50);

            assert_true(
                reassembly_add(&reassembly, &held, base + at, (struct span){bytes + at, length}));
            memset(given + at, true, length);
        }
        for (struct piece *piece; (piece = reassembly_take(&reassembly, &held, base + 256));) {
            uint32_t at = piece->seq - base;

            assert_true(at >= next);
            assert_memory_equal(piece->data, bytes + at, piece->length);
            memset(taken + at, true, piece->length);
            next = at + piece->length;
            free(piece);
        }
        assert_memory_equal(taken, given, sizeof(given));
        assert_int_equal(held, 0);
    }
}

TEST(reassembly_is_bounded_for_each_connection_and_in_all)
{
    struct reassembly reassembly = {0}, other = {0};
    struct span byte = span_of_string("x");
    size_t held = 0, nearly_full = REASSEMBLY_BYTES_MAX - sizeof(struct piece) - 1;

    for (uint32_t i = 0; i <= REASSEMBLY_PIECES_MAX; i++)
        assert_int_equal(reassembly_add(&reassembly, &held, 2 * i, byte),
                         i < REASSEMBLY_PIECES_MAX);
    assert_true(reassembly_add(&other, &nearly_full, 0, byte));
    assert_false(reassembly_add(&other, &nearly_full, 2, byte));
    reassembly_clear(&reassembly, &held);
    reassembly_clear(&other, &nearly_full);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(the_checksum_of_rfc_1071s_example_is_right),
        cmocka_unit_test(the_checksum_is_right_at_every_length_and_alignment),
        cmocka_unit_test(colliding_flows_are_found_whichever_are_removed),
        cmocka_unit_test(overlapping_segments_are_each_held_once),
        cmocka_unit_test(reassembly_is_bounded_for_each_connection_and_in_all),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
