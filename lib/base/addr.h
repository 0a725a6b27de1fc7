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
 * A MAC address is its bytes read as one big-endian number, with a length beside it. Parsing
 * returns that length, from one to eight; zero means that the text is no such thing. It takes
 * 02:00:24:00:00:01 and 02-00-24-00-00-01, Cisco's 0200.2400.0001, Huawei's 0200-2400-0001, and the
 * first bytes of any of those. A whole address may also be HP's 020024-000001, BSD's 2:0:24:0:0:1
 * or 020024000001. It is inline for libdlepfeed, which links nothing of ours.
 */
static inline unsigned mac_parse(const char *text, uint64_t *mac)
{
    static const char hex[] = "0123456789abcdefABCDEF";
    const size_t width = max_u64(strspn(text, hex), 2); /* digits in a group */
    const char *separators = width == 2 ? ":-" : width == 4 ? ".-" : width == 6 ? "-" : "";
    bool lacks_zeros = false;
    size_t length = 0;

    *mac = 0;
    for (;; text++) {
        const size_t digits = strspn(text, hex);
        const bool is_last = text[digits] == '\0';

        if (digits == 1 && width == 2)
            lacks_zeros = true;
        else if (digits % 2 || (digits != width && !(is_last && width == 4 && digits == 2)))
            return 0;
        length += (digits + 1) / 2;
        if (length > EUI64_LENGTH)
            return 0;
        for (size_t i = 0; i < digits; i++)
            *mac = *mac << (digits == 1 ? 8 : 4) | strtoul((char[]){text[i], '\0'}, NULL, 16);
        text += digits;
        if (is_last)
            break;
        if (!strchr(separators, *text))
            return 0;
    }
    if (lacks_zeros)
        return length == EUI48_LENGTH ? length : 0;
    if (width > 4)
        return length == EUI48_LENGTH || length == EUI64_LENGTH ? length : 0;
    return width == 4 && length == 2 ? 0 : length;
}

struct addr_text mac_text(uint64_t mac, unsigned length);
