/*
 * The Neighborhood Bloom Filter (section 2.6.4). The draft names no hash, so this is ION's: probe i
 * is bit (a + i * b) mod `bits`, with a = MurmurHash2(EID, seed) and b = MurmurHash2(EID, a).
 */
#pragma once

#include "base/bytes.h"

#define IPND_FILTER_BITS_MIN 16 /* one byte of zeroes would stand for an empty array */
#define IPND_FILTER_BITS_MAX 2048
#define IPND_FILTER_PROBES_MAX 32

/* ION's. It copies a filter into 48 bytes, however long that is. */
#define IPND_FILTER_BITS 383
#define IPND_FILTER_PROBES 14
#define IPND_FILTER_SEED 2538058380 /* 0x9747b28c */

struct ipnd_filter_shape {
    uint32_t bits, probes, seed;
};

struct ipnd_hashes {
    uint32_t a, b;
};

/* It counts each bit's members, so that one can leave. All zero is empty. */
struct ipnd_filter {
    uint32_t generation; /* changes whenever `bytes` do */
    uint8_t bytes[IPND_FILTER_BITS_MAX / 8];
    uint32_t members[IPND_FILTER_BITS_MAX];
};

static inline size_t ipnd_filter_length(const struct ipnd_filter_shape *shape)
{
    return (shape->bits + 7) / 8;
}

struct ipnd_hashes ipnd_filter_hash(const struct ipnd_filter_shape *shape, struct span eid);

/* `change` is 1 to add a member, and -1 to remove one that was added. */
void ipnd_filter_count(struct ipnd_filter *filter, const struct ipnd_filter_shape *shape,
                       struct ipnd_hashes hashes, int change);

/* `bytes` has the shape's length. */
bool ipnd_filter_has(const uint8_t *bytes, const struct ipnd_filter_shape *shape,
                     struct ipnd_hashes hashes);
