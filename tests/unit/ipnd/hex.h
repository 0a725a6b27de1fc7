/* Bytes written out in hex, and filters that ION's own code made of one EID each. */
#pragma once

#include "base/text.h"
#include "ipnd/beacon.h"
#include "unit.h"

#define FILTER_OF_IPN_2_0                              \
    "002000000000000000000300800100400000000000000000" \
    "060000010000000000000018000004000000000000006000"
#define FILTER_OF_DTN_GW                               \
    "400000000004000080400000000804000080400000000800" \
    "000080000000000800000080000000100000000001000000"
#define FILTER_OF_DTN_A_B                              \
    "002000000002001000000400000000000200000000040000" \
    "400000020080000000080040000010008000000008000000"
#define FILTER_OF_IPN_977_12                           \
    "200000000000000000000106081000000000000000008000" \
    "010200000000000000001040800000000000000000000408"

/* Spaces are skipped. The bytes live as long as the caller's block. */
#define hex(text) hex_into((uint8_t[IPND_BEACON_MAX]){0}, text)

static inline struct span hex_into(uint8_t bytes[static IPND_BEACON_MAX], const char *text)
{
    struct writer out = writer_on(bytes, IPND_BEACON_MAX);

    for (; *(text += strspn(text, " ")); text += 2)
        assert_true(text_parse_hex((char[]){text[0], text[1], '\0'}, &out));
    return span_of_writer(&out);
}

static inline void assert_bytes(struct span bytes, const char *expected)
{
    char got[2 * IPND_BEACON_MAX + 1], wanted[sizeof(got)];

    assert_string_equal(text_hex(got, bytes), text_hex(wanted, hex(expected)));
}
