/* The filter's hash and probes. Bits count from each byte's least significant. */
#include "ipnd/filter.h"

#define MURMUR_FACTOR UINT32_C(0x5bd1e995)

static uint32_t load_le(const uint8_t *bytes, size_t length)
{
    uint32_t word = 0;

    while (length > 0)
        word = word << 8 | bytes[--length];
    return word;
}

/* As a little-endian host computes it. */
static uint32_t murmur2(struct span text, uint32_t seed)
{
    uint32_t hash = seed ^ text.length;
    size_t at = 0;

    for (; text.length - at >= sizeof(uint32_t); at += sizeof(uint32_t)) {
        uint32_t word = load_le(text.data + at, sizeof(uint32_t)) * MURMUR_FACTOR;

        hash = hash * MURMUR_FACTOR ^ (word ^ word >> 24) * MURMUR_FACTOR;
    }
    if (at < text.length)
        hash = (hash ^ load_le(text.data + at, text.length - at)) * MURMUR_FACTOR;
    hash = (hash ^ hash >> 13) * MURMUR_FACTOR;
    return hash ^ hash >> 15;
}

struct ipnd_hashes ipnd_filter_hash(const struct ipnd_filter_shape *shape, struct span eid)
{
    uint32_t a = murmur2(eid, shape->seed);

    return (struct ipnd_hashes){a, murmur2(eid, a)};
}

static uint32_t probe(const struct ipnd_filter_shape *shape, struct ipnd_hashes hashes, uint32_t i)
{
    return (hashes.a + i * hashes.b) % shape->bits;
}

void ipnd_filter_count(struct ipnd_filter *filter, const struct ipnd_filter_shape *shape,
                       struct ipnd_hashes hashes, int change)
{
    for (uint32_t i = 0; i < shape->probes; i++) {
        uint32_t bit = probe(shape, hashes, i);
        bool was_set = filter->members[bit] > 0;

        filter->members[bit] += change;
        if (was_set != (filter->members[bit] > 0)) {
            filter->bytes[bit / 8] ^= 1 << bit % 8;
            filter->generation++;
        }
    }
}

bool ipnd_filter_has(const uint8_t *bytes, const struct ipnd_filter_shape *shape,
                     struct ipnd_hashes hashes)
{
    for (uint32_t i = 0; i < shape->probes; i++) {
        uint32_t bit = probe(shape, hashes, i);

        if (!(bytes[bit / 8] >> bit % 8 & 1))
            return false;
    }
    return true;
}
