/* IP addresses of both families, prefixes, endpoints and MAC addresses, and their text forms. */
#pragma once

#include <ctype.h>
#include <stdlib.h>

#include "base/bytes.h"
#include "base/hash.h"

#define IP4_LENGTH 4
#define IP6_LENGTH 16
#define EUI48_LENGTH 6
#define EUI64_LENGTH 8

/* In network order. IPv4 is held as ::ffff:a.b.c.d; all zero means none. */
struct ip_addr {
    union {
        uint8_t bytes[IP6_LENGTH];
        uint64_t words[2];
    };
};

/* `length` counts in the address's own family. Host bits may be set, as in 192.0.2.1/24. */
struct ip_prefix {
    struct ip_addr addr;
    uint8_t length;
};

struct ip_endpoint {
    struct ip_addr addr;
    uint16_t port;
};

/* Returned by value, so `ip_addr_text(&addr).text` can be an argument of printf. */
struct addr_text {
    char text[64];
};

static inline struct ip_addr ip_addr_from4(const uint8_t bytes[IP4_LENGTH])
{
    return (struct ip_addr){
        .words = {0, htobe64(UINT64_C(0xffff) << 32 | load_be32(bytes))},
    };
}

static inline struct ip_addr ip_addr_from6(const uint8_t bytes[IP6_LENGTH])
{
    struct ip_addr addr;

    memcpy(addr.bytes, bytes, IP6_LENGTH);
    return addr;
}

static inline bool ip_addr_is4(const struct ip_addr *addr)
{
    return addr->words[0] == 0 && be64toh(addr->words[1]) >> 32 == 0xffff;
}

/* The four bytes of an IPv4 address. */
static inline const uint8_t *ip_addr_bytes4(const struct ip_addr *addr)
{
    return addr->bytes + IP6_LENGTH - IP4_LENGTH;
}

static inline bool ip_addr_is_none(const struct ip_addr *addr)
{
    return (addr->words[0] | addr->words[1]) == 0;
}

static inline bool ip_addr_equal(const struct ip_addr *a, const struct ip_addr *b)
{
    return ((a->words[0] ^ b->words[0]) | (a->words[1] ^ b->words[1])) == 0;
}

static inline bool ip_addr_is_multicast(const struct ip_addr *addr)
{
    return ip_addr_is4(addr) ? ip_addr_bytes4(addr)[0] >> 4 == 0xe : addr->bytes[0] == 0xff;
}

/* In fe80::/10. */
static inline bool ip_addr_is_link_local6(const struct ip_addr *addr)
{
    return load_be16(addr->bytes) >> 6 == 0xfe80 >> 6;
}

/* `scope` is whatever else belongs to the key: an interface, ports. */
static inline uint64_t ip_addr_hash(const struct hash_key *key, const struct ip_addr *addr,
                                    uint64_t scope)
{
    return hash_words(key, hash_words(key, addr->words[0], addr->words[1]), scope);
}

static inline bool ip_endpoint_equal(const struct ip_endpoint *a, const struct ip_endpoint *b)
{
    return a->port == b->port && ip_addr_equal(&a->addr, &b->addr);
}

/* False for the unspecified, multicast and (in IPv4) reserved and all-ones addresses. */
bool ip_addr_is_unicast(const struct ip_addr *addr);

/* The address `count` places after `addr`. */
struct ip_addr ip_addr_plus(const struct ip_addr *addr, uint32_t count);

bool ip_prefix_contains(const struct ip_prefix *prefix, const struct ip_addr *addr);

/* Whether `addr` can be a host on that prefix: inside it, and not its IPv4 broadcast address. */
bool ip_prefix_has_host(const struct ip_prefix *prefix, const struct ip_addr *addr);

bool ip_addr_parse(const char *text, struct ip_addr *addr);

/* ADDRESS/LENGTH; a bare address gets the full length. */
bool ip_prefix_parse(const char *text, struct ip_prefix *prefix);

/* ADDRESS, IPV4:PORT, [IPV6] or [IPV6]:PORT. */
bool ip_endpoint_parse(const char *text, uint16_t default_port, struct ip_endpoint *endpoint);

struct addr_text ip_addr_text(const struct ip_addr *addr);
struct addr_text ip_prefix_text(const struct ip_prefix *prefix);
struct addr_text ip_endpoint_text(const struct ip_endpoint *endpoint);

/*
 * A MAC address is its bytes read as one big-endian number, with a length beside it.
 * Parsing takes one to eight pairs of hex digits, and returns how many; zero means that the text is
 * no such thing. They stand between colons or hyphens, or in twos between dots as Cisco writes
 * them: 0200.2400.0001. It is inline for libdlepfeed, which links nothing of ours.
 */
static inline unsigned mac_parse(const char *text, uint64_t *mac)
{
    const bool is_dotted = strchr(text, '.');

    *mac = 0;
    for (unsigned length = 1; length <= EUI64_LENGTH; length++) {
        if (!isxdigit((unsigned char)text[0]) || !isxdigit((unsigned char)text[1]))
            return 0;
        *mac = *mac << 8 | strtoul((char[]){text[0], text[1], '\0'}, NULL, 16);
        text += 2;
        if (*text == '\0')
            return length;
        if ((!is_dotted || length % 2 == 0) && !strchr(is_dotted ? "." : ":-", *text++))
            return 0;
    }
    return 0;
}

struct addr_text mac_text(uint64_t mac, unsigned length);
