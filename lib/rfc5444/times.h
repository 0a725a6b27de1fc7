/* RFC 5497's time codes, and RFC 5148's jitter. */
#pragma once

#include "base/rand.h"
#include "rfc5444/rfc5444.h"

/* RFC 5497 leaves its constant C to each protocol. NHDP and OLSRv2 chose a 1024th of a second. */
#define RFC5497_TICKS_PER_S 1024
#define RFC5497_MANTISSAS 8

/* Section 5: (1 + a/8) * 2^b * C, where the code is 8b + a. */
static inline uint64_t rfc5497_decode_ns(uint8_t code)
{
    const uint64_t eighths = (uint64_t)(RFC5497_MANTISSAS + code % RFC5497_MANTISSAS)
                             << code / RFC5497_MANTISSAS;

    return (__uint128_t)eighths * NS_PER_S / RFC5497_MANTISSAS / RFC5497_TICKS_PER_S;
}

/* The shortest time that is not under `ns`, or else the longest of all, which is 45 days. */
static inline uint8_t rfc5497_encode(uint64_t ns)
{
    unsigned code = 0;

    for (unsigned step = (UINT8_MAX + 1) / 2; step > 0; step /= 2)
        if (rfc5497_decode_ns(code + step - 1) < ns)
            code += step;
    return code;
}

/* Section 2: the last hop counts too, and a message that does not say has come the longest way. */
static inline unsigned rfc5497_hops(const struct rfc5444_header *header)
{
    return header->flags & RFC5444_MESSAGE_HAS_HOP_COUNT ? header->hop_count + 1 : UINT8_MAX;
}

/* Section 6: what a time TLV's value means `hops` from its originator. False if it is malformed. */
static inline bool rfc5497_read(struct span value, unsigned hops, uint64_t *ns)
{
    if (value.length % 2 == 0)
        return false;

    uint8_t code = value.data[value.length - 1];

    /* Pairs of a code and the most hops that it is for, from the last to the first. */
    for (size_t at = value.length - 1, above = UINT8_MAX; at > 0; at -= 2) {
        if (value.data[at - 1] >= above)
            return false;
        above = value.data[at - 1];
        if (hops <= above)
            code = value.data[at - 2];
    }
    *ns = rfc5497_decode_ns(code);
    return true;
}

/* Sections 5.1 and 5.4: from one periodic message to the next, with up to a quarter taken off. */
static inline uint64_t rfc5148_period_ns(struct rand *rand, uint64_t interval_ns)
{
    return interval_ns - rand_below(rand, interval_ns / 4 + 1);
}
