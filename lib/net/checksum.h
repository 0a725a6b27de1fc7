/*
 * The Internet checksum (RFC 1071). A sum is kept unfolded, of words as they lie in memory, so
 * sums may be added to each other and no byte is swapped.
 */
#pragma once

#include "base/addr.h"

/* From this length on, vectors are faster. */
#define CHECKSUM_WIDE_FROM 128

static inline uint64_t checksum_of_word(uint64_t word)
{
    return (word >> 32) + (uint32_t)word;
}

static inline uint64_t checksum_narrow(const uint8_t *data, size_t length)
{
    uint64_t sum = 0, word;
    uint32_t half;
    uint16_t quarter;

    for (size_t i = length / sizeof(word); i > 0; i--, data += sizeof(word)) {
        memcpy(&word, data, sizeof(word));
        sum += checksum_of_word(word);
    }
    if (length & sizeof(half)) {
        memcpy(&half, data, sizeof(half));
        sum += half;
        data += sizeof(half);
    }
    if (length & sizeof(quarter)) {
        memcpy(&quarter, data, sizeof(quarter));
        sum += quarter;
        data += sizeof(quarter);
    }
    return length & 1 ? sum + htobe16(*data << 8) : sum;
}

/* For up to a mebibyte. */
uint64_t checksum_wide(const uint8_t *data, size_t length);

/* What checksum_wide does on a processor without AVX2. */
uint64_t checksum_wide_portable(const uint8_t *data, size_t length);

/* Of bytes that start at an even place in their packet. */
static inline uint64_t checksum_of(const uint8_t *data, size_t length)
{
    return length < CHECKSUM_WIDE_FROM ? checksum_narrow(data, length)
                                       : checksum_wide(data, length);
}

/* The 0xffff that marks an IPv4 address is a zero of this arithmetic, so one sum serves both. */
static inline uint64_t checksum_of_addresses(const struct ip_addr *a, const struct ip_addr *b)
{
    return checksum_of_word(a->words[0]) + checksum_of_word(a->words[1]) +
           checksum_of_word(b->words[0]) + checksum_of_word(b->words[1]);
}

static inline uint64_t checksum_of_pseudo_header(const struct ip_addr *source,
                                                 const struct ip_addr *destination,
                                                 unsigned protocol, size_t length)
{
    return checksum_of_addresses(source, destination) + htobe32(protocol + length);
}

/* Adding a number to its own rotation leaves the sum of its halves, with the carry, on top. */
static inline uint16_t checksum_fold(uint64_t sum)
{
    uint32_t half = (sum + (sum << 32 | sum >> 32)) >> 32;

    return (half + (half << 16 | half >> 16)) >> 16;
}

/* `sum` covers the checksum field too. */
static inline bool checksum_is_right(uint64_t sum)
{
    return checksum_fold(sum) == UINT16_MAX;
}

static inline void checksum_store(uint8_t *field, uint64_t sum)
{
    uint16_t checksum = ~checksum_fold(sum);

    memcpy(field, &checksum, sizeof(checksum));
}
