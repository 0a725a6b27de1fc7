/*
 * The link model that every protocol reports into: a modem, the destinations behind it, and for
 * each of them metrics and addresses. The table, the dampening and the feed know only this.
 */
#pragma once

#include "base/addr.h"
#include "model/metric.h"

enum link_protocol {
    LINK_PROTOCOL_DLEP,
    LINK_PROTOCOL_DRAFT14,
    LINK_PROTOCOL_STATELESS,
    LINK_PROTOCOL_IPND,
    LINK_PROTOCOLS,
};

/* As JSON and the feed spell them; ends with NULL. */
extern const char *const link_protocol_names[];

#define LINK_ID_MAX 32

/* Which of a modem's destinations. Several behind one MAC have link identifiers (RFC 8703). */
struct link_key {
    uint64_t mac;
    uint8_t mac_length;
    uint8_t id_length; /* zero for none */
    uint8_t id[LINK_ID_MAX];
};

static inline struct span link_key_id(const struct link_key *key)
{
    return (struct span){key->id, key->id_length};
}

static inline bool link_key_equal(const struct link_key *a, const struct link_key *b)
{
    return a->mac == b->mac && a->mac_length == b->mac_length &&
           span_equal(link_key_id(a), link_key_id(b));
}

/* Of the MAC and the identifier, not of the MAC's length. */
static inline uint64_t link_key_hash(const struct hash_key *secret, const struct link_key *key)
{
    return hash_words(secret, key->mac,
                      likely(key->id_length == 0) ? 0
                                                  : hash_more(secret, 0, key->id, key->id_length));
}

struct link_key_text {
    char text[sizeof(struct addr_text) + 2 * (size_t)LINK_ID_MAX];
};

/* MAC, or MAC/IDENTIFIER in hex. */
struct link_key_text link_key_text(const struct link_key *key);

/* Reads that form, with an EUI-48 or an EUI-64. */
bool link_key_parse(const char *text, struct link_key *key);

/* Bytes that the table and the feed carry for a modem or a destination, without looking inside. */
enum link_attachment {
    LINK_ATTACHMENT_ATTRIBUTES, /* see attribute.h */
    LINK_ATTACHMENT_FLOW,       /* see flow.h */
    LINK_ATTACHMENT_NEIGHBOR,   /* see neighbor.h; only in the table of DTN neighbours */
    LINK_ATTACHMENTS,
};

static inline bool link_has_attachment(const struct span attachments[static LINK_ATTACHMENTS])
{
    size_t lengths = 0;

#pragma GCC unroll 8
    for (size_t i = 0; i < LINK_ATTACHMENTS; i++)
        lengths |= attachments[i].length;
    return unlikely(lengths);
}

/* An address or attached subnet. It has no padding, so memcmp orders and compares it. */
struct link_address {
    uint8_t is_ip6 : 1, is_subnet : 7; /* each 0 or 1 */
    uint8_t bytes[IP6_LENGTH]; /* IPv4 takes the first four; host bits and the rest are zero */
    uint8_t prefix_length;     /* 32 or 128 for an address */
};

/* `bytes` is 4 or 16 long. A subnet's host bits are cleared. */
static inline struct link_address link_address_of(const uint8_t *bytes, bool is_ip6, bool is_subnet,
                                                  unsigned prefix_length)
{
    const unsigned whole = (is_ip6 ? IP6_LENGTH : IP4_LENGTH) * 8;
    const unsigned bits = is_subnet ? min_u64(prefix_length, whole) : whole;
    uint64_t high = is_ip6 ? load_be64(bytes) : (uint64_t)load_be32(bytes) << 32;
    uint64_t low = is_ip6 ? load_be64(bytes + sizeof(high)) : 0;
    struct link_address address = {.is_subnet = is_subnet, .is_ip6 = is_ip6, .prefix_length = bits};

    if (bits < whole) {
        high &= bits >= 64 ? UINT64_MAX : ~(UINT64_MAX >> bits);
        low &= bits <= 64 ? 0 : ~(UINT64_MAX >> (bits - 64));
    }
    store_be64(address.bytes, high);
    store_be64(address.bytes + sizeof(high), low);
    return address;
}

/* With a /LENGTH it is a subnet. */
bool link_address_parse(const char *text, struct link_address *address);
struct addr_text link_address_text(const struct link_address *address);

/* A sorted set, in storage that the caller provides. */
struct link_addresses {
    struct link_address *items;
    uint32_t count;
    uint32_t capacity;
};

enum link_edit {
    LINK_EDIT_DONE,
    LINK_EDIT_INCONSISTENT, /* it adds a member, or drops what is none */
    LINK_EDIT_FULL,
};

enum link_edit link_addresses_edit(struct link_addresses *set, const struct link_address *address,
                                   bool add);
