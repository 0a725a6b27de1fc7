#include "feed/encode.h"

#include "model/attribute.h"

static_assert(
    FEED_MAX_ADDRESSES * sizeof(struct feed_address) + FEED_MAX_ATTACHMENT_BYTES + 2 * KIB <
            FEED_ENTRY_LIMIT &&
        FEED_ENTRY_LIMIT <= FEED_BLOCK_MAX,
    "entries and blocks hold the longest address list and attachments, and a modem's other items");

static const enum feed_item_type attachment_items[LINK_ATTACHMENTS] = {
    [LINK_ATTACHMENT_ATTRIBUTES] = FEED_ITEM_ATTRIBUTES,
    [LINK_ATTACHMENT_FLOW] = FEED_ITEM_FLOW,
    [LINK_ATTACHMENT_NEIGHBOR] = FEED_ITEM_NEIGHBOR,
};

/* A record that is being put together. */
struct draft {
    struct feed_record *record;
    uint8_t *items;
};

/* Returns the place for the value. */
static void *add_item(struct draft draft, enum feed_item_type type, size_t length)
{
    struct feed_item item = {.type = type, .length = length};
    uint8_t *start = draft.items + draft.record->items_size;

    draft.record->items_size += feed_item_size(length);
    memset(draft.items + draft.record->items_size - sizeof(item), 0, sizeof(item));
    memcpy(start, &item, sizeof(item));
    return start + sizeof(item);
}

static void add_bytes(struct draft draft, enum feed_item_type type, const void *bytes,
                      size_t length)
{
    if (length > 0)
        memcpy(add_item(draft, type, length), bytes, length);
}

static void add_text(struct draft draft, enum feed_item_type type, const char *text)
{
    if (!text)
        return;

    size_t length = strnlen(text, FEED_TEXT_MAX - 1);
    char *value = add_item(draft, type, length + 1);

    memcpy(value, text, length);
    value[length] = '\0';
}

/* In place: a copy of the whole would wait for these stores. */
static void encode_address(struct feed_address *to, const struct link_address *address)
{
    to->version = address->is_ip6 ? 6 : 4;
    to->is_subnet = address->is_subnet;
    to->prefix_length = address->prefix_length;
    to->spare = 0;
    memcpy(to->bytes, address->bytes, sizeof(to->bytes));
}

static bool add_addresses(struct draft draft, const struct link_address *addresses, uint32_t count)
{
    if (count == 0 || count > FEED_MAX_ADDRESSES)
        return count == 0;

    struct feed_address *out = add_item(draft, FEED_ITEM_ADDRESSES, count * sizeof(*out));

    for (uint32_t i = 0; i < count; i++)
        encode_address(&out[i], &addresses[i]);
    return true;
}

static void encode_extra(struct feed_extra_metrics *to, const struct link_metrics *from)
{
#define X(constant, field, ...) to->field = from->field;
    LINK_EXTRA_METRICS(X)
#undef X
    to->spare = 0;
}

static void add_metrics(struct draft draft, const struct link_metrics *metrics)
{
    feed_encode_core(&draft.record->metrics, &metrics->core);
    if (unlikely(metrics->present & LINK_EXTRA_BITS))
        encode_extra(add_item(draft, FEED_ITEM_METRICS, sizeof(struct feed_extra_metrics)),
                     metrics);
}

static bool add_attachments(struct draft draft,
                            const struct span attachments[static LINK_ATTACHMENTS])
{
    size_t total = 0;

    for (size_t i = 0; i < LINK_ATTACHMENTS; i++) {
        total += attachments[i].length;
        if (total > FEED_MAX_ATTACHMENT_BYTES)
            return false;
        add_bytes(draft, attachment_items[i], attachments[i].data, attachments[i].length);
    }
    return true;
}

bool feed_encode_modem(const struct feed_modem *modem, struct feed_record *record,
                       uint8_t items[static FEED_BLOCK_MAX])
{
    const struct draft draft = {record, items};
    const struct ip_addr *ip = &modem->endpoint.addr;
    bool is_ip6 = !ip_addr_is4(ip);
    struct link_address address =
        link_address_of(is_ip6 ? ip->bytes : ip_addr_bytes4(ip), is_ip6, false, 0);
    struct feed_session session = {
        .port = modem->endpoint.port,
        .flags = (modem->secured_medium ? FEED_SESSION_SECURED_MEDIUM : 0) |
                 (modem->tls ? FEED_SESSION_TLS : 0),
    };

    if (modem->extension_count > FEED_MAX_EXTENSIONS)
        return false;
    encode_address(&session.address, &address);
    add_bytes(draft, FEED_ITEM_SESSION, &session, sizeof(session));
    add_text(draft, FEED_ITEM_INTERFACE, modem->interface);
    add_text(draft, FEED_ITEM_PEER_TYPE, modem->peer_type);
    add_bytes(draft, FEED_ITEM_EXTENSIONS, modem->extensions,
              modem->extension_count * sizeof(*modem->extensions));
    if (modem->protocol != LINK_PROTOCOL_DLEP)
        add_text(draft, FEED_ITEM_PROTOCOL, link_protocol_names[modem->protocol]);
    add_metrics(draft, &modem->metrics);
    return add_addresses(draft, modem->addresses, modem->address_count) &&
           add_attachments(draft, modem->attachments);
}

bool feed_encode_destination(const struct feed_destination *destination, struct feed_record *record,
                             uint8_t items[static FEED_BLOCK_MAX])
{
    const struct draft draft = {record, items};
    const struct link_key *key = &destination->key;

    if (key->mac_length > EUI64_LENGTH || key->id_length > LINK_ID_MAX)
        return false;
    add_bytes(draft, FEED_ITEM_LINK_ID, key->id, key->id_length);
    add_metrics(draft, &destination->metrics);
    return add_addresses(draft, destination->addresses, destination->address_count) &&
           (!link_has_attachment(destination->attachments) ||
            add_attachments(draft, destination->attachments));
}

bool feed_encode_neighbor(struct span neighbor, struct feed_record *record,
                          uint8_t items[static FEED_BLOCK_MAX])
{
    const struct span attachments[LINK_ATTACHMENTS] = {[LINK_ATTACHMENT_NEIGHBOR] = neighbor};

    return add_attachments((struct draft){record, items}, attachments);
}

/* Its value, which is empty if there is no such item. */
static struct span find_item(struct span items, uint16_t type)
{
    struct feed_item item;

    for (size_t at = 0; at < items.length; at += feed_item_size(item.length)) {
        memcpy(&item, items.data + at, sizeof(item));
        if (item.type == type)
            return (struct span){items.data + at + sizeof(item), item.length};
    }
    return (struct span){0};
}

static void refresh_attributes(uint8_t *list, size_t size, struct span newer)
{
    struct attribute ours, theirs;

    for (size_t at = 0; attribute_next((struct span){list, size}, &at, &ours);)
        for (size_t cursor = 0; attribute_next(newer, &cursor, &theirs);)
            if (ours.type == theirs.type && ours.value.length == theirs.value.length &&
                strcmp(ours.name, theirs.name) == 0)
                memcpy(list + at - ours.value.length, theirs.value.data, ours.value.length);
}

bool feed_encode_within(struct span former, struct feed_record *record,
                        uint8_t items[static FEED_BLOCK_MAX])
{
    const struct span newer = {items, record->items_size};
    uint8_t blend[FEED_BLOCK_MAX];
    struct feed_item item;

    record->items_size = former.length;
    if (newer.length < former.length) {
        item = (struct feed_item){FEED_ITEM_PADDING, former.length - newer.length - sizeof(item)};
        memset(mempcpy(items + newer.length, &item, sizeof(item)), 0, item.length);
        return true;
    }
    memcpy(blend, former.data, former.length);
    for (size_t at = 0; at < former.length; at += feed_item_size(item.length)) {
        uint8_t *value = blend + at + sizeof(item);

        memcpy(&item, blend + at, sizeof(item));

        const struct span next = find_item(newer, item.type);

        if (next.data && next.length == item.length)
            memcpy(value, next.data, next.length);
        else if (next.data && item.type == FEED_ITEM_ATTRIBUTES)
            refresh_attributes(value, item.length, next);
        else if (item.type == FEED_ITEM_METRICS)
            memset(value, 0, item.length);
    }
    memcpy(items, blend, former.length);
    return false;
}

static void encode_numbers(uint8_t *list, const uint64_t *numbers, size_t count)
{
    for (size_t i = 0; i < count; i++) {
        list +=
            sizeof(struct attribute_header) + list[offsetof(struct attribute_header, name_size)];
        list = mempcpy(list, &numbers[i], sizeof(*numbers));
    }
}

void feed_encode_values(const struct link_metrics *metrics, const uint64_t *numbers, size_t count,
                        struct feed_record *record, uint8_t *items)
{
    struct feed_item item;

    feed_encode_core(&record->metrics, &metrics->core);
    for (size_t at = 0; at < record->items_size; at += feed_item_size(item.length)) {
        uint8_t *value = items + at + sizeof(item);

        memcpy(&item, items + at, sizeof(item));
        if (item.type == FEED_ITEM_METRICS)
            encode_extra((struct feed_extra_metrics *)value, metrics);
        else if (item.type == FEED_ITEM_ATTRIBUTES)
            encode_numbers(value, numbers, count);
    }
}
