/* The items of a record. Those of unknown types are a later gateway's, and are skipped. */
#include "libdlepfeed/reader/decode.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>

#include "libdlepfeed/flow.h"
#include "model/link.h"

static_assert(sizeof(struct dlepfeed_address) == sizeof(struct feed_address) &&
                  (int)DLEPFEED_SECURED_MEDIUM == FEED_SESSION_SECURED_MEDIUM &&
                  (int)DLEPFEED_TLS == FEED_SESSION_TLS,
              "addresses and flags pass through as they are");

/* The values of the items that this library knows. */
struct items {
    struct span of[FEED_ITEM_TYPES];
};

/* `items` starts out zero. */
static bool split_items(const uint8_t *bytes, size_t size, struct items *items)
{
    struct feed_item item;

    for (size_t at = 0; at < size; at += feed_item_size(item.length)) {
        if (size - at < sizeof(item))
            return false;
        memcpy(&item, bytes + at, sizeof(item));
        if (size - at < feed_item_size(item.length))
            return false;
        if (item.type < FEED_ITEM_TYPES)
            items->of[item.type] = (struct span){bytes + at + sizeof(item), item.length};
    }
    return true;
}

static bool address_is_sound(const struct dlepfeed_address *address)
{
    return (address->version == 4 || address->version == 6) && address->is_subnet <= 1 &&
           address->prefix_length <= (address->version == 4 ? 32 : 128);
}

static inline bool take_addresses(struct span value, const struct dlepfeed_address **addresses,
                                  uint32_t *count)
{
    *addresses = (const struct dlepfeed_address *)value.data;
    *count = value.length / sizeof(**addresses);
    for (uint32_t i = 0; i < *count; i++)
        if (!address_is_sound(&(*addresses)[i]))
            return false;
    return value.length % sizeof(**addresses) == 0;
}

static bool take_text(struct span value, const char *otherwise, const char **text)
{
    *text = value.length ? (const char *)value.data : otherwise;
    return !value.length || decode_is_text(value);
}

/* `present` is the record's. Another release's item may be longer or shorter. */
static void take_extra_metrics(struct span value, unsigned present, struct dlepfeed_metrics *to)
{
    struct feed_extra_metrics from = {0};

    if (value.length >= FEED_EXTRA_METRICS_MIN) {
        memcpy(&from, value.data, min_u64(value.length, sizeof(from)));
        to->present |= present & LINK_ALL_BITS;
    }
#define X(constant, field, ...) to->field = from.field;
    LINK_EXTRA_METRICS(X)
#undef X
}

/* Items are aligned to their header's size. This one needs twice that, and takes its header's. */
static bool take_flow(uint8_t *bytes, struct span value, struct dlepfeed_flow *flow)
{
    size_t at = value.length ? (value.data - bytes) & -FEED_ALIGN : 0;

    if (value.length)
        value.data = memmove(bytes + at, value.data, value.length);
    return feed_modem_flow(value, flow);
}

static bool take_modem(uint8_t *bytes, const struct feed_record *record,
                       struct dlepfeed_modem *modem)
{
    struct items items = {0};

    if (!split_items(bytes, record->items_size, &items) ||
        items.of[FEED_ITEM_SESSION].length < sizeof(struct feed_session))
        return false;

    const struct feed_session *session = (const void *)items.of[FEED_ITEM_SESSION].data;

    memcpy(&modem->address, &session->address, sizeof(modem->address));
    modem->id = record->key;
    modem->port = session->port;
    modem->flags = session->flags;
    modem->extensions = (const void *)items.of[FEED_ITEM_EXTENSIONS].data;
    modem->extension_count = items.of[FEED_ITEM_EXTENSIONS].length / sizeof(uint16_t);
    decode_metrics(&record->metrics, &modem->metrics);
    take_extra_metrics(items.of[FEED_ITEM_METRICS], record->metrics.present, &modem->metrics);
    return address_is_sound(&modem->address) &&
           take_text(items.of[FEED_ITEM_INTERFACE], "", &modem->interface) &&
           take_text(items.of[FEED_ITEM_PEER_TYPE], "", &modem->peer_type) &&
           take_text(items.of[FEED_ITEM_PROTOCOL], "dlep", &modem->protocol) &&
           take_addresses(items.of[FEED_ITEM_ADDRESSES], &modem->addresses,
                          &modem->address_count) &&
           take_flow(bytes, items.of[FEED_ITEM_FLOW], &modem->flow) &&
           decode_attributes(items.of[FEED_ITEM_ATTRIBUTES], &modem->attributes);
}

static bool take_neighbor(const uint8_t *bytes, size_t size, struct dlepfeed_neighbor *neighbor)
{
    struct items items = {0};

    return split_items(bytes, size, &items) &&
           decode_neighbor(items.of[FEED_ITEM_NEIGHBOR], neighbor);
}

int decode_copy(const struct image *image, struct record_copy **copy)
{
    size_t size = image->record->items_size;
    struct record_copy *made = calloc(1, sizeof(*made) + size);

    if (!made)
        return -ENOMEM;
    memcpy(made->items, image->items, size);
    made->born = image->record->born;
    if (image->kind == FEED_KIND_MODEM ? !take_modem(made->items, image->record, &made->modem)
                                       : !take_neighbor(made->items, size, &made->neighbor)) {
        free(made);
        return -EBADMSG;
    }
    *copy = made;
    return 0;
}

static bool take_rare_link(const uint8_t *bytes, size_t size, unsigned present,
                           struct dlepfeed_link *link)
{
    struct items items = {0};

    if (!split_items(bytes, size, &items))
        return false;

    struct span id = items.of[FEED_ITEM_LINK_ID], addresses = items.of[FEED_ITEM_ADDRESSES];

    if (id.length > sizeof(link->link_id.bytes))
        return false;
    link->link_id = (struct dlepfeed_link_id){.length = id.length};
    if (id.length > 0)
        memcpy(link->link_id.bytes, id.data, id.length);
    take_extra_metrics(items.of[FEED_ITEM_METRICS], present, &link->metrics);
    return (!addresses.length ||
            take_addresses(addresses, &link->addresses, &link->address_count)) &&
           feed_link_flow(items.of[FEED_ITEM_FLOW], &link->flow) &&
           decode_attributes(items.of[FEED_ITEM_ATTRIBUTES], &link->attributes);
}

bool decode_link(const struct image *image, struct link_state *state)
{
    size_t size = image->record->items_size;
    struct feed_item first;

    if (size < sizeof(first))
        return size == 0;
    memcpy(&first, image->items, sizeof(first));
    if (likely(first.type == FEED_ITEM_ADDRESSES && feed_item_size(first.length) == size))
        return take_addresses((struct span){image->items + sizeof(first), first.length},
                              &state->addresses, &state->address_count);
    state->rare_items = image->items;
    state->rare_size = size;
    return take_rare_link(image->items, size, 0, &(struct dlepfeed_link){0});
}

bool decode_forget_pauses(uint8_t *items, size_t size)
{
    static const uint8_t none[offsetof(struct flow_link, tid)];
    struct items split = {0};

    split_items(items, size, &split);

    const struct span flow = split.of[FEED_ITEM_FLOW];

    if (!flow.data || flow.length < sizeof(none) || memcmp(flow.data, none, sizeof(none)) == 0)
        return false;
    memset(items + (flow.data - items), 0, sizeof(none));
    return true;
}

void decode_rare_link(const uint8_t *items, size_t size, unsigned present,
                      struct dlepfeed_link *link)
{
    take_rare_link(items, size, present, link);
}
