#include "libdlepfeed/reader/identity.h"

#include <string.h>

#include "libdlepfeed/reader/link.h"

/* Of a modem or a neighbour. */
struct place {
    const struct dlepfeed_address *address;
    const char *interface, *eid;
};

static struct place place_of(enum feed_kind kind, const struct record_copy *copy)
{
    if (kind == FEED_KIND_MODEM)
        return (struct place){&copy->modem.address, copy->modem.interface, ""};
    return (struct place){&copy->neighbor.address, copy->neighbor.interface, copy->neighbor.eid};
}

static bool is_same(enum feed_kind kind, const struct record_copy *one,
                    const struct record_copy *other)
{
    const struct place a = place_of(kind, one), b = place_of(kind, other);

    return one == other || (memcmp(a.address, b.address, sizeof(*a.address)) == 0 &&
                            strcmp(a.interface, b.interface) == 0 && strcmp(a.eid, b.eid) == 0);
}

struct identity identity_of_copy(const struct view *view, enum feed_kind kind,
                                 const struct record_copy *copy)
{
    const struct place place = place_of(kind, copy);
    uint64_t words[2];

    memcpy(words, place.address->bytes, sizeof(words));

    uint64_t hash = hash_words(&view->key, words[0], words[1]);

    for (const char *c = place.interface; *c; c++)
        hash = hash_words(&view->key, hash, (uint8_t)*c);
    for (const char *c = place.eid; *c; c++)
        hash = hash_words(&view->key, hash, (uint8_t)*c);
    return (struct identity){.kind = kind, .hash = hash, .copy = copy};
}

struct identity identity_of_link(const struct view *view, const struct known *modem,
                                 const struct feed_record *record, const struct link_state *state)
{
    struct identity identity = {.kind = FEED_KIND_LINK,
                                .copy = modem->copy,
                                .mac = record->key,
                                .mac_length = record->mac_length};
    uint64_t key = record->key;

    if (unlikely(state->rare_size)) {
        struct dlepfeed_link link = {0};

        decode_rare_link(state->rare_items, state->rare_size, 0, &link);
        identity.link_id = link.link_id;
        for (size_t at = 0; at < link.link_id.length; at += sizeof(uint64_t))
            key = hash_words(&view->key, key, load_be64(link.link_id.bytes + at));
    }
    identity.hash = view_link_hash(view, modem, key);
    return identity;
}

static bool has_identity(const struct view *view, const struct identity *identity,
                         const struct known *known)
{
    if (identity->kind != FEED_KIND_LINK)
        return is_same(identity->kind, known->copy, identity->copy);
    return known->mac == identity->mac && known->mac_length == identity->mac_length &&
           memcmp(view_link_id(view, known), &identity->link_id, sizeof(identity->link_id)) == 0 &&
           is_same(FEED_KIND_MODEM, view_known(view, FEED_KIND_MODEM, known->modem)->copy,
                   identity->copy);
}

uint32_t identity_next(const struct view *view, const struct identity *identity, uint32_t id)
{
    do
        id = index_next(&view->tables[identity->kind].identities, identity->hash, id);
    while (id && !has_identity(view, identity, view_known(view, identity->kind, id)));
    return id;
}
