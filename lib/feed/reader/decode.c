/* The items of a record. Those of unknown types are a later gateway's, and are skipped. */
#include "feed/reader/decode.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>

#define ASCII_DELETE 0x7f

static_assert(sizeof(struct dlepfeed_address) == sizeof(struct feed_address) &&
                  (int)DLEPFEED_SECURED_MEDIUM == FEED_SESSION_SECURED_MEDIUM &&
                  (int)DLEPFEED_TLS == FEED_SESSION_TLS,
              "addresses and flags pass through as they are");

struct value {
    const void *bytes;
    size_t length;
};

/* Finds the items whose types are below `types`. `values` starts out zero. */
static inline bool split_items(const uint8_t *items, size_t size, struct value *values,
                               unsigned types)
{
    struct feed_item item;

    for (size_t at = 0; at < size; at += feed_item_size(item.length)) {
        if (size - at < sizeof(item))
            return false;
        memcpy(&item, items + at, sizeof(item));
        if (size - at < feed_item_size(item.length))
            return false;
        if (item.type < types)
            values[item.type] = (struct value){items + at + sizeof(item), item.length};
    }
    return true;
}

static bool address_is_sound(const struct dlepfeed_address *address)
{
    return (address->version == 4 || address->version == 6) && address->is_subnet <= 1 &&
           address->prefix_length <= (address->version == 4 ? 32 : 128);
}

static inline bool take_addresses(struct value value, const struct dlepfeed_address **addresses,
                                  uint32_t *count)
{
    *addresses = value.bytes;
    *count = value.length / sizeof(**addresses);
    for (uint32_t i = 0; i < *count; i++)
        if (!address_is_sound(&(*addresses)[i]))
            return false;
    return value.length % sizeof(**addresses) == 0;
}

static bool take_text(struct value value, const char **text)
{
    const uint8_t *bytes = value.bytes;

    *text = value.length ? value.bytes : "";
    for (size_t i = 0; i + 1 < value.length; i++)
        if (bytes[i] < ' ' || bytes[i] == ASCII_DELETE)
            return false;
    return !value.length || bytes[value.length - 1] == '\0';
}

static bool take_modem(const uint8_t *items, size_t size, struct dlepfeed_modem *modem)
{
    struct value values[FEED_ITEM_EXTENSIONS + 1] = {0};

    if (!split_items(items, size, values, ARRAY_SIZE(values)) ||
        values[FEED_ITEM_SESSION].length < sizeof(struct feed_session))
        return false;

    const struct feed_session *session = values[FEED_ITEM_SESSION].bytes;

    memcpy(&modem->address, &session->address, sizeof(modem->address));
    modem->port = session->port;
    modem->flags = session->flags;
    modem->extensions = values[FEED_ITEM_EXTENSIONS].bytes;
    modem->extension_count = values[FEED_ITEM_EXTENSIONS].length / sizeof(uint16_t);
    return address_is_sound(&modem->address) &&
           take_text(values[FEED_ITEM_INTERFACE], &modem->interface) &&
           take_text(values[FEED_ITEM_PEER_TYPE], &modem->peer_type) &&
           take_addresses(values[FEED_ITEM_ADDRESSES], &modem->addresses, &modem->address_count);
}

int decode_modem(const struct image *image, struct modem_copy **copy)
{
    size_t size = image->record->items_size;
    struct modem_copy *made = calloc(1, sizeof(*made) + size);

    if (!made)
        return -ENOMEM;
    memcpy(made->items, image->items, size);
    made->modem.id = image->record->key;
    made->born = image->record->born;
    decode_metrics(&image->record->metrics, &made->modem.metrics);
    if (!take_modem(made->items, size, &made->modem)) {
        free(made);
        return -EBADMSG;
    }
    *copy = made;
    return 0;
}

bool decode_link_addresses(const struct image *image, const struct dlepfeed_address **addresses,
                           uint32_t *count)
{
    struct value values[FEED_ITEM_ADDRESSES + 1] = {0};

    return split_items(image->items, image->record->items_size, values, ARRAY_SIZE(values)) &&
           take_addresses(values[FEED_ITEM_ADDRESSES], addresses, count);
}
