#include "base/addr.h"

#include <arpa/inet.h>
#include <stdio.h>

#include "base/text.h"

#define IP4_BITS 32
#define IP6_BITS 128
#define IP4_FIRST_MULTICAST_OCTET 224

bool ip_addr_is_unicast(const struct ip_addr *addr)
{
    if (ip_addr_is4(addr))
        return ip_addr_bytes4(addr)[0] != 0 && ip_addr_bytes4(addr)[0] < IP4_FIRST_MULTICAST_OCTET;
    return !ip_addr_is_none(addr) && !ip_addr_is_multicast(addr);
}

struct ip_addr ip_addr_plus(const struct ip_addr *addr, uint32_t count)
{
    return (struct ip_addr){.words = {addr->words[0], htobe64(be64toh(addr->words[1]) + count)}};
}

bool ip_prefix_contains(const struct ip_prefix *prefix, const struct ip_addr *addr)
{
    if (ip_addr_is4(&prefix->addr) != ip_addr_is4(addr))
        return false;

    unsigned bits = prefix->length + (ip_addr_is4(addr) ? IP6_BITS - IP4_BITS : 0);
    __uint128_t difference = (__uint128_t)be64toh(prefix->addr.words[0] ^ addr->words[0]) << 64 |
                             be64toh(prefix->addr.words[1] ^ addr->words[1]);

    return bits == 0 || difference >> (IP6_BITS - bits) == 0;
}

bool ip_prefix_has_host(const struct ip_prefix *prefix, const struct ip_addr *addr)
{
    if (!ip_addr_is_unicast(addr) || !ip_prefix_contains(prefix, addr))
        return false;
    /* RFC 3021: a /31 has no broadcast address. */
    if (!ip_addr_is4(addr) || prefix->length >= IP4_BITS - 1)
        return true;

    uint32_t host_mask = UINT32_MAX >> prefix->length;

    return (load_be32(ip_addr_bytes4(addr)) & host_mask) != host_mask;
}

bool ip_addr_parse(const char *text, struct ip_addr *addr)
{
    uint8_t bytes[IP4_LENGTH];

    if (inet_pton(AF_INET, text, bytes) == 1) {
        *addr = ip_addr_from4(bytes);
        return true;
    }
    return inet_pton(AF_INET6, text, addr->bytes) == 1;
}

static bool parse_addr_until(const char *text, const char *end, struct ip_addr *addr)
{
    char copy[INET6_ADDRSTRLEN] = "";

    if ((size_t)(end - text) >= sizeof(copy))
        return false;
    memcpy(copy, text, end - text);
    return ip_addr_parse(copy, addr);
}

bool ip_prefix_parse(const char *text, struct ip_prefix *prefix)
{
    const char *slash = strchrnul(text, '/');

    *prefix = (struct ip_prefix){0};
    if (!parse_addr_until(text, slash, &prefix->addr))
        return false;

    uint64_t bits = ip_addr_is4(&prefix->addr) ? IP4_BITS : IP6_BITS, length = bits;

    if (*slash && (!text_parse_u64(slash + 1, &length) || length > bits))
        return false;
    prefix->length = length;
    return true;
}

bool ip_endpoint_parse(const char *text, uint16_t default_port, struct ip_endpoint *endpoint)
{
    *endpoint = (struct ip_endpoint){.port = default_port};
    if (ip_addr_parse(text, &endpoint->addr))
        return true;

    bool bracketed = text[0] == '[';
    const char *end = strchr(text, bracketed ? ']' : ':');
    uint64_t port;

    if (!end || !parse_addr_until(text + bracketed, end, &endpoint->addr))
        return false;
    end += bracketed;
    if (*end == '\0')
        return true;
    if (*end != ':' || !text_parse_u64(end + 1, &port) || port == 0 || port > UINT16_MAX)
        return false;
    endpoint->port = port;
    return true;
}

/* inet_ntop goes through sprintf, which a search through a million links would feel. */
static void put_ip4(char *at, const uint8_t *bytes)
{
    for (size_t i = 0; i < IP4_LENGTH; i++) {
        if (bytes[i] >= 100)
            *at++ = (char)('0' + bytes[i] / 100);
        if (bytes[i] >= 10)
            *at++ = (char)('0' + bytes[i] / 10 % 10);
        *at++ = (char)('0' + bytes[i] % 10);
        *at++ = i + 1 < IP4_LENGTH ? '.' : '\0';
    }
}

struct addr_text ip_addr_text(const struct ip_addr *addr)
{
    struct addr_text out;

    if (ip_addr_is4(addr))
        put_ip4(out.text, ip_addr_bytes4(addr));
    else
        inet_ntop(AF_INET6, addr->bytes, out.text, sizeof(out.text));
    return out;
}

struct addr_text ip_prefix_text(const struct ip_prefix *prefix)
{
    struct addr_text out;

    snprintf(out.text, sizeof(out.text), "%.46s/%u", ip_addr_text(&prefix->addr).text,
             prefix->length);
    return out;
}

struct addr_text ip_endpoint_text(const struct ip_endpoint *endpoint)
{
    struct addr_text out;

    snprintf(out.text, sizeof(out.text), ip_addr_is4(&endpoint->addr) ? "%.46s:%u" : "[%.46s]:%u",
             ip_addr_text(&endpoint->addr).text, endpoint->port);
    return out;
}

struct addr_text mac_text(uint64_t mac, unsigned length)
{
    static const char digits[] = "0123456789abcdef";
    struct addr_text out = {""};

    for (char *at = out.text; length-- > 0;) {
        *at++ = digits[mac >> (length * 8 + 4) & 0xf];
        *at++ = digits[mac >> length * 8 & 0xf];
        *at++ = length > 0 ? ':' : '\0';
    }
    return out;
}
