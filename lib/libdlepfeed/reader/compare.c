#include "libdlepfeed/reader/compare.h"

#include "libdlepfeed/reader/link.h"

#define SAME_BYTES(one, other, member) \
    (memcmp(&(one)->member, &(other)->member, sizeof((one)->member)) == 0)

#define SAME_LIST(one, other, list, count)                                                    \
    span_equal((struct span){(const void *)(one)->list, (one)->count * sizeof(*(one)->list)}, \
               (struct span){(const void *)(other)->list, (other)->count * sizeof(*(one)->list)})

static bool has_attribute(const struct dlepfeed_attributes *list,
                          const struct dlepfeed_attribute *wanted)
{
    struct dlepfeed_attribute found;

    return dlepfeed_attribute_find(list, wanted->name, &found) && found.type == wanted->type &&
           SAME_LIST(&found, wanted, bytes, length);
}

/* Their order follows that of a modem's messages. */
static bool same_attributes(const struct dlepfeed_attributes *one,
                            const struct dlepfeed_attributes *other)
{
    struct dlepfeed_attribute attribute;

    if (one->size != other->size)
        return false;
    if (one->size == 0 || memcmp(one->data, other->data, one->size) == 0)
        return true;
    for (size_t cursor = 0; dlepfeed_attribute_next(one, &cursor, &attribute);)
        if (!has_attribute(other, &attribute))
            return false;
    return true;
}

bool compare_devices(const struct dlepfeed_modem *one, const struct dlepfeed_modem *other)
{
    struct dlepfeed_attribute radio_id;

    return one->port == other->port && strcmp(one->protocol, other->protocol) == 0 &&
           (strcmp(one->protocol, "stateless") != 0 ||
            !dlepfeed_attribute_find(&one->attributes, "radio_id", &radio_id) ||
            has_attribute(&other->attributes, &radio_id));
}

/* No two sessions with flow control have one epoch. */
static bool same_modem(const struct dlepfeed_modem *one, const struct dlepfeed_modem *other)
{
    return one->flags == other->flags && one->flow.epoch == 0 && other->flow.epoch == 0 &&
           strcmp(one->peer_type, other->peer_type) == 0 && SAME_BYTES(one, other, metrics) &&
           SAME_LIST(one, other, extensions, extension_count) &&
           SAME_LIST(one, other, addresses, address_count) &&
           same_attributes(&one->attributes, &other->attributes);
}

static bool same_neighbor(const struct dlepfeed_neighbor *one,
                          const struct dlepfeed_neighbor *other)
{
    return one->flags == other->flags && one->period_s == other->period_s &&
           span_equal((struct span){one->services.data, one->services.size},
                      (struct span){other->services.data, other->services.size});
}

bool compare_copies(enum feed_kind kind, const struct record_copy *one,
                    const struct record_copy *other)
{
    return kind == FEED_KIND_MODEM ? same_modem(&one->modem, &other->modem)
                                   : same_neighbor(&one->neighbor, &other->neighbor);
}

static bool same_meaning(const struct link_state *before, const struct link_state *after)
{
    struct dlepfeed_link one = {0}, other = {0};

    view_decode_link(before, &one);
    view_decode_link(after, &other);
    return SAME_BYTES(&one, &other, metrics) && SAME_BYTES(&one, &other, flow) &&
           SAME_LIST(&one, &other, addresses, address_count) &&
           same_attributes(&one.attributes, &other.attributes);
}

bool compare_links(const struct link_copy *copy, const struct link_state *state)
{
    const struct link_state before = view_kept_state(copy);

    return (memcmp(before.metrics, state->metrics, sizeof(*state->metrics)) == 0 &&
            SAME_LIST(&before, state, addresses, address_count) &&
            SAME_LIST(&before, state, rare_items, rare_size)) ||
           same_meaning(&before, state);
}
