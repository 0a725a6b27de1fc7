/* Lays a segment's addresses and ports out for DPDK's software Toeplitz hash. */
#include "io/rte.h"

#include <rte_thash.h>

#include "io/frames/rss.h"

const uint8_t rss_key[RSS_KEY_BYTES] __attribute__((aligned(sizeof(uint32_t)))) = {
    0x6d, 0x5a, 0x56, 0xda, 0x25, 0x5b, 0x0e, 0xc2, 0x41, 0x67, 0x25, 0x3d, 0x43, 0xa3,
    0x8f, 0xb0, 0xd0, 0xca, 0x2b, 0xcb, 0xae, 0x7b, 0x30, 0xb4, 0x77, 0xcb, 0x2d, 0xa3,
    0x80, 0x30, 0xf2, 0x0c, 0x6a, 0x42, 0xb7, 0x3b, 0xbe, 0xac, 0x01, 0xfa,
};

static uint32_t *put_address(uint32_t *word, const struct ip_addr *addr)
{
    size_t at = ip_addr_is4(addr) ? IP6_LENGTH - IP4_LENGTH : 0;

    for (; at < IP6_LENGTH; at += sizeof(*word))
        *word++ = load_be32(addr->bytes + at);
    return word;
}

uint32_t rss_hash(const struct ip_endpoint *source, const struct ip_endpoint *destination)
{
    uint32_t words[2 * IP6_LENGTH / sizeof(uint32_t) + 1];
    uint32_t *end = put_address(put_address(words, &source->addr), &destination->addr);

    *end++ = (uint32_t)source->port << 16 | destination->port;
    return rte_softrss(words, end - words, rss_key);
}
