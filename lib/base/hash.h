/* Keyed hashes. Table keys come from the network, so whoever picks them must not know the key. */
#pragma once

#include <string.h>

#include "base/util.h"

struct hash_key {
    uint64_t k0, k1;
};

/* A key from the kernel's generator; for mains. Tests and simulations pass fixed keys. */
struct hash_key hash_key_random(void);

static inline uint64_t hash_fold(uint64_t a, uint64_t b)
{
    __uint128_t product = (__uint128_t)a * b;

    return (uint64_t)product ^ (uint64_t)(product >> 64);
}

/* Two multiplications, for table look-ups. Its output must never be shown to a peer. */
static inline uint64_t hash_words(const struct hash_key *key, uint64_t a, uint64_t b)
{
    const uint64_t golden_ratio = UINT64_C(0x9e3779b97f4a7c15);

    return hash_fold(hash_fold(a ^ key->k0, b ^ key->k1), golden_ratio);
}

/* Carries such a hash on over some bytes, of which the caller fixes or hashes the number. */
static inline uint64_t hash_more(const struct hash_key *key, uint64_t hash, const uint8_t *bytes,
                                 size_t length)
{
    uint64_t word;

    for (; length > sizeof(word); bytes += sizeof(word), length -= sizeof(word)) {
        memcpy(&word, bytes, sizeof(word));
        hash = hash_words(key, hash, word);
    }
    for (word = 0; length > 0; length--)
        word = word << 8 | *bytes++;
    return hash_words(key, hash, word);
}

/* SipHash-2-4: slower, and safe to show, as in an initial sequence number. */
uint64_t hash_bytes(const struct hash_key *key, const void *data, size_t length);
