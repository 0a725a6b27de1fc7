/* Writes messages: the items that the rules require, and whatever else the caller has set. */
#include "dlep/draft14/translate.h"

static void put_address(struct writer *writer, const struct dlep_address_change *change)
{
    const struct link_address *address = &change->address;
    unsigned type = address->is_subnet ? (address->is_ip6 ? DLEP_ITEM_SUBNET6 : DLEP_ITEM_SUBNET4)
                    : address->is_ip6  ? DLEP_ITEM_ADDRESS6
                                       : DLEP_ITEM_ADDRESS4;
    const struct dlep_item_rule *rule = &dlep_item_rules[type];
    uint8_t *to = dlep_encode_item(writer, type, rule->min_length);

    if (!to)
        return;
    to[0] = change->add ? DLEP_FLAG : 0;
    memcpy(to + 1, address->bytes, rule->ip_bytes);
    if (rule->is_subnet)
        to[1 + rule->ip_bytes] = address->prefix_length;
}

static void put_metrics(struct writer *writer, const struct link_metrics *metrics, uint64_t items)
{
#define X(id, field, bits, ...)                \
    if (items & DLEP_ITEM_BIT(DLEP_ITEM_##id)) \
        dlep_encode_number(writer, DLEP_ITEM_##id, metrics->field, (bits) / 8);
    DLEP_METRIC_ITEMS(X)
#undef X
    /* Only the dialect has these. */
    if (metrics->present & LINK_BIT(LINK_RESOURCES_RX))
        dlep_encode_number(writer, DLEP_ITEM_RESR, metrics->resources_rx, 1);
    if (metrics->present & LINK_BIT(LINK_RESOURCES_TX))
        dlep_encode_number(writer, DLEP_ITEM_REST, metrics->resources_tx, 1);
}

bool dlep_encode_message(struct writer *writer, const struct dlep_message *message)
{
    const struct dlep_rule *rule = dlep_message_rule(message->type);
    uint64_t required = rule ? rule->required : 0;
    size_t start = writer->length;

    writer_claim(writer, DLEP_HEADER_LENGTH);
    if (required & DLEP_ITEM_BIT(DLEP_ITEM_STATUS) || (rule && rule->reports_all))
        dlep_encode_text(writer, DLEP_ITEM_STATUS, message->status, message->status_text);
    /* Cisco's radio simulator loses its place unless the Peer Type is the second item. */
    if (required & DLEP_ITEM_BIT(DLEP_ITEM_HEARTBEAT))
        dlep_encode_number(writer, DLEP_ITEM_HEARTBEAT, message->heartbeat_ms, sizeof(uint32_t));
    if (required & DLEP_ITEM_BIT(DLEP_ITEM_PEER_TYPE))
        dlep_encode_text(writer, DLEP_ITEM_PEER_TYPE, message->secured_medium, message->peer_type);
    if (message->extensions.length > 0)
        dlep_encode_bytes(writer, DLEP_ITEM_EXTENSIONS, message->extensions);
    if (message->key.mac_length > 0)
        dlep_encode_number(writer, DLEP_ITEM_MAC, message->key.mac, message->key.mac_length);
    for (uint32_t i = 0; message->addresses && i < message->address_count; i++)
        put_address(writer, &message->addresses[i]);
    put_metrics(writer, &message->metrics, required | dlep_items_of(message->metrics.present));
    for (size_t i = 0; i < DLEP_EXTENSION_COUNT; i++)
        if (dlep_extension_rules[i].put)
            dlep_extension_rules[i].put(writer, message);
    writer_bytes(writer, message->more_items.data, message->more_items.length);
    return dlep_encode_finish(writer, start, message->type);
}

bool dlep_encode_on_terms(struct writer *writer, const struct dlep_message *message,
                          const struct dlep_terms *terms)
{
    size_t at = writer->length + DLEP_HEADER_LENGTH;

    if (!dlep_encode_message(writer, message))
        return false;
    for (; terms->has_oonf_link_ids && at < writer->length; at += dlep_size(writer->data + at))
        store_be16(writer->data + at, dlep_terms_item(terms, load_be16(writer->data + at)));
    return true;
}
