#include "control/rows.h"

#include <math.h>
#include <stdlib.h>

#include "base/text.h"
#include "gateway/scopes.h"
#include "libdlepfeed/flow.h"
#include "libdlepfeed/json/event.h"

/* 255 queues, and a link's other members. */
#define LINK_FLOW_TEXT_MAX (2 * KIB)

void field_add(struct json_object *object, const char *key, struct json_object *value)
{
    const unsigned flags = JSON_C_OBJECT_ADD_KEY_IS_NEW | JSON_C_OBJECT_ADD_CONSTANT_KEY;

    if (!object || json_object_object_add_ex(object, key, value, flags) != 0)
        json_object_put(value);
}

void field_add_metrics(struct json_object *object, const char *key,
                       const struct link_metrics *metrics)
{
    struct json_object *values = json_object_new_object();

    for_each_bit(metric, metrics->present)
        field_add(values, link_metric_info[metric].name,
                  json_object_new_uint64(link_metric_get(metrics, metric)));
    field_add(object, key, values);
}

void field_add_addresses(struct json_object *object, const struct link_address *items,
                         uint32_t count)
{
    struct json_object *lists[] = {json_object_new_array_ext(1), json_object_new_array_ext(1)};

    for (uint32_t i = 0; lists[0] && lists[1] && i < count; i++)
        json_object_array_add(lists[items[i].is_subnet],
                              json_object_new_string(link_address_text(&items[i]).text));
    field_add(object, "addresses", lists[0]);
    field_add(object, "subnets", lists[1]);
}

static struct json_object *attribute_value(const struct attribute *attribute)
{
    char hex[2 * ATTRIBUTE_LIST_MAX];

    switch (attribute->type) {
    case ATTRIBUTE_UNSIGNED:
        return json_object_new_uint64(attribute_number(attribute));
    case ATTRIBUTE_SIGNED:
        return json_object_new_int64((int64_t)attribute_number(attribute));
    case ATTRIBUTE_FLAG:
        return json_object_new_boolean(attribute_number(attribute) != 0);
    case ATTRIBUTE_TEXT:
        return json_object_new_string((const char *)attribute->value.data);
    default:
        return json_object_new_string(text_hex(hex, attribute->value));
    }
}

/* Nothing for an empty list. */
static void add_attribute_list(struct json_object *object, struct span list)
{
    struct json_object *values = list.length > 0 ? json_object_new_object() : NULL;
    struct attribute attribute;

    if (!values)
        return;
    for (size_t cursor = 0; attribute_next(list, &cursor, &attribute);) {
        struct json_object *value = attribute_value(&attribute);

        if (json_object_object_add(values, attribute.name, value) != 0)
            json_object_put(value);
    }
    field_add(object, "attributes", values);
}

/* Adds the text of a value, which ends in a comma, as it is: `watch` and `show` then agree. */
static void add_flow_text(struct json_object *row, const char *text, const char *end)
{
    struct json_object *value = json_object_new_object();
    char *copy = strndup(text, end - 1 - text);

    if (!value || !copy) {
        json_object_put(value);
        free(copy);
        return;
    }
    json_object_set_serializer(value, json_object_userdata_to_json_string, copy,
                               json_object_free_userdata);
    field_add(row, "flow", value);
}

static void add_modem_flow(struct json_object *row, struct span attachment)
{
    struct dlepfeed_flow flow;
    char *text = feed_modem_flow(attachment, &flow) && flow.epoch ? malloc(JSON_EVENT_MAX) : NULL;

    if (text)
        add_flow_text(row, text, json_put_modem_flow(text, &flow));
    free(text);
}

static void add_link_flow(struct json_object *row, struct span modem_attachment,
                          struct span attachment)
{
    struct dlepfeed_flow flow;
    struct dlepfeed_link_flow link;
    char text[LINK_FLOW_TEXT_MAX];

    if (feed_modem_flow(modem_attachment, &flow) && flow.epoch && feed_link_flow(attachment, &link))
        add_flow_text(row, text, json_put_link_flow(text, &flow, &link));
}

struct json_object *row_new(const struct ip_endpoint *endpoint, const char *interface)
{
    struct json_object *row = json_object_new_object();

    field_add_text(row, "modem", ip_addr_text(&endpoint->addr).text);
    field_add_number(row, "port", endpoint->port);
    field_add_text(row, "interface", interface);
    return row;
}

static void add_addresses(struct json_object *row, const struct table_addresses *addresses)
{
    field_add_addresses(row, addresses ? addresses->items : NULL, addresses ? addresses->count : 0);
}

static void add_attributes(struct json_object *row, const struct table_modem *modem,
                           const struct link_numbers *numbers, const struct span *attachments)
{
    uint8_t list[ATTRIBUTE_LIST_MAX];

    add_attribute_list(
        row, table_attributes(modem, numbers, attachments[LINK_ATTACHMENT_ATTRIBUTES], list));
}

static void add_radio_id(struct json_object *row, const struct table_identity *identity)
{
    if (table_has_radio_id(identity))
        field_add_text(row, "radio_id", mac_text(identity->radio_id, EUI48_LENGTH).text);
}

void row_add_modem(struct json_object *row, const struct gateway *gateway, unsigned worker,
                   const struct table_modem_row *modem)
{
    const struct table_identity *identity = &modem->modem->identity;

    field_add_number(row, "modem_id", identity->id);
    add_radio_id(row, identity);
    field_add_number(row, "worker", worker);
    field_add_number(row, "uptime_ms", ms_between(identity->since_ns, gateway->now_ns));
    field_add_number(row, "heartbeat_ms", identity->heartbeat_ms);
    field_add_flag(row, "secured_medium", identity->secured_medium);
    field_add_flag(row, "tls", identity->tls);
    field_add_number(row, "destinations", modem->destination_count);
    field_add_metrics(row, "metrics", &modem->metrics);
    add_addresses(row, modem->addresses);
    add_attributes(row, modem->modem, &modem->numbers, modem->attachments);
    add_modem_flow(row, modem->attachments[LINK_ATTACHMENT_FLOW]);
}

void field_add_time(struct json_object *object, const char *key, const struct gateway *gateway,
                    uint64_t time_ns)
{
    field_add_text(object, key, text_time(time_ns + gateway->wall_offset_ns).text);
}

void row_add_name(struct json_object *row, const struct gateway *gateway,
                  const struct ip_endpoint *endpoint, unsigned port)
{
    const char *name =
        settings_modem_name(gateway_settings(gateway), endpoint, gateway_port_name(gateway, port));

    if (name)
        field_add_text(row, "name", name);
}

void row_add_key(struct json_object *row, const struct link_key *key)
{
    field_add_text(row, "mac", mac_text(key->mac, key->mac_length).text);
    if (key->id_length > 0)
        field_add_text(row, "link_id", text_hex((char[2 *LINK_ID_MAX + 1]){0}, link_key_id(key)));
}

void row_add_no_attempts(struct json_object *row, const char *peer_type)
{
    field_add_flag(row, "configured", false);
    field_add_number(row, "failures", 0);
    field_add_number(row, "retry_ms", 0);
    field_add_text(row, "peer_type", peer_type);
    field_add(row, "extensions", json_object_new_array_ext(1));
    field_add(row, "extension_names", json_object_new_array_ext(1));
}

static struct damp_flap flap_of(const struct table_row *entry)
{
    return (struct damp_flap){.at_ns = entry->penalty.at_ns, .penalty = entry->penalty.penalty};
}

static struct damp_config dampening_of(const struct gateway *gateway, const struct table_row *entry)
{
    const struct table_identity *modem = &entry->modem->identity;
    struct link_filters filters;

    scopes_filters(gateway_settings(gateway), modem->interface, &modem->endpoint, &filters);
    return filters.flaps;
}

uint64_t row_penalty(const struct gateway *gateway, const struct table_row *entry)
{
    if (entry->penalty.penalty == 0)
        return 0;

    const struct damp_config config = dampening_of(gateway, entry);
    const struct damp_flap flap = flap_of(entry);

    return llround(damp_penalty(&config, &flap, gateway->now_ns));
}

uint64_t row_reuse_ms(const struct gateway *gateway, const struct table_row *entry)
{
    const struct damp_config config = dampening_of(gateway, entry);
    const struct damp_flap flap = flap_of(entry);

    return ms_between(gateway->now_ns, damp_decayed_ns(&config, &flap, config.reuse));
}

void row_add_dampening(struct json_object *row, const struct gateway *gateway,
                       const struct table_row *entry)
{
    const struct table_penalty *penalty = &entry->penalty;

    field_add_flag(row, "suppressed", penalty->suppressed);
    field_add_number(row, "penalty", row_penalty(gateway, entry));
    if (penalty->suppressed)
        field_add_number(row, "reuse_ms", row_reuse_ms(gateway, entry));
}

struct json_object *row_of_destination(const struct gateway *gateway, const struct table_row *entry)
{
    struct json_object *row = row_new(&entry->modem->identity.endpoint,
                                      gateway_port_name(gateway, entry->modem->identity.interface));

    field_add_number(row, "modem_id", entry->modem->identity.id);
    add_radio_id(row, &entry->modem->identity);
    row_add_name(row, gateway, &entry->modem->identity.endpoint, entry->modem->identity.interface);
    row_add_key(row, &entry->key);
    field_add_metrics(row, "metrics", &entry->reported);
    add_addresses(row, entry->addresses);
    add_attributes(row, entry->modem, &entry->numbers, entry->attachments);
    add_link_flow(
        row,
        table_attachment_span(rcu_dereference(entry->modem->attachments[LINK_ATTACHMENT_FLOW])),
        entry->attachments[LINK_ATTACHMENT_FLOW]);
    if (entry->on_feed)
        field_add_metrics(row, "published", &entry->published);
    row_add_dampening(row, gateway, entry);
    return row;
}
