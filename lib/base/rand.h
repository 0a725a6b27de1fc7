/* A seeded generator (SplitMix64) for jitter and simulations. Not for secrets. */
#pragma once

#include <stdint.h>

struct rand {
    uint64_t state; /* any value is a good seed */
};

static inline uint64_t rand_next(struct rand *rand)
{
    uint64_t z = rand->state += 0x9e3779b97f4a7c15;

    z = (z ^ z >> 30) * 0xbf58476d1ce4e5b9;
    z = (z ^ z >> 27) * 0x94d049bb133111eb;
    return z ^ z >> 31;
}

/* From 0 to bound - 1. */
static inline uint64_t rand_below(struct rand *rand, uint64_t bound)
{
    return (uint64_t)((__uint128_t)rand_next(rand) * bound >> 64);
}
