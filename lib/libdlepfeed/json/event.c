#include "libdlepfeed/json/event.h"

static char *put_attribute(char *out, const struct dlepfeed_attribute *attribute)
{
    const char *name = attribute->name;

    if (attribute->type == DLEPFEED_ATTRIBUTE_BYTES)
        return json_put_hex(out, name, (struct span){attribute->bytes, attribute->length});
    if (attribute->type == DLEPFEED_ATTRIBUTE_TEXT)
        return json_put_text(out, name, (const char *)attribute->bytes);
    if (attribute->type == DLEPFEED_ATTRIBUTE_FLAG)
        return json_put_flag(out, name, attribute->number);
    if (attribute->type == DLEPFEED_ATTRIBUTE_UNSIGNED || (int64_t)attribute->number >= 0)
        return json_put_count(out, name, attribute->number);
    return stpcpy(json_put_number(stpcpy(json_put_name(out, name), "-"), -attribute->number), ",");
}

static char *put_attributes(char *out, const struct dlepfeed_attributes *attributes)
{
    struct dlepfeed_attribute attribute;

    if (attributes->size == 0)
        return out;
    out = stpcpy(json_put_name(out, "attributes"), "{");
    for (size_t cursor = 0; dlepfeed_attribute_next(attributes, &cursor, &attribute);)
        out = put_attribute(out, &attribute);
    return json_put_end(out, "},");
}

static char *put_report(char *out, const struct dlepfeed_metrics *metrics,
                        const struct dlepfeed_address *addresses, uint32_t address_count)
{
    const char *name;

    out = stpcpy(json_put_name(out, "metrics"), "{");
    for (unsigned metric = 0; metrics->present >> metric && (name = dlepfeed_metric_name(metric));
         metric++)
        if (metrics->present >> metric & 1)
            out = json_put_count(out, name, dlepfeed_metric_value(metrics, metric));
    out = json_put_end(out, "},");
    for (int subnets = 0; subnets <= 1; subnets++) {
        out = stpcpy(json_put_name(out, subnets ? "subnets" : "addresses"), "[");
        for (uint32_t i = 0; i < address_count; i++)
            if (addresses[i].is_subnet == subnets)
                out = json_put_string(out, dlepfeed_address_text(&addresses[i]).text);
        out = json_put_end(out, "],");
    }
    return out;
}

static char *put_session(char *out, const struct dlepfeed_modem *modem)
{
    out = json_put_text(out, "protocol", modem->protocol);
    out = json_put_text(out, "peer_type", modem->peer_type);
    out = stpcpy(json_put_name(out, "extensions"), "[");
    for (uint32_t i = 0; i < modem->extension_count; i++)
        out = stpcpy(json_put_number(out, modem->extensions[i]), ",");
    out = json_put_end(out, "],");
    out = json_put_flag(out, "secured_medium", modem->flags & DLEPFEED_SECURED_MEDIUM);
    out = json_put_flag(out, "tls", modem->flags & DLEPFEED_TLS);
    out = put_report(out, &modem->metrics, modem->addresses, modem->address_count);
    if (modem->flow.epoch)
        out = json_put_modem_flow(json_put_name(out, "flow"), &modem->flow);
    return put_attributes(out, &modem->attributes);
}

static char *put_link(char *out, const struct dlepfeed_link *link, bool is_up)
{
    out = json_put_text(out, "mac", dlepfeed_mac_text(&link->mac).text);
    if (link->link_id.length > 0)
        out =
            json_put_hex(out, "link_id", (struct span){link->link_id.bytes, link->link_id.length});
    if (!is_up)
        return out;
    out = put_report(out, &link->metrics, link->addresses, link->address_count);
    if (link->modem->flow.epoch)
        out = json_put_link_flow(json_put_name(out, "flow"), &link->modem->flow, &link->flow);
    return put_attributes(out, &link->attributes);
}

char *json_put_record(char *out, const struct dlepfeed_event *event)
{
    const struct dlepfeed_modem *modem = event->modem;

    if (event->neighbor)
        return json_put_neighbor(out, event->neighbor);
    if (!modem)
        return out;
    out = json_put_text(out, "modem", dlepfeed_address_text(&modem->address).text);
    out = json_put_count(out, "port", modem->port);
    out = json_put_text(out, "interface", modem->interface);
    out = json_put_count(out, "modem_id", modem->id);
    if (event->link ? event->link->stale : modem->stale)
        out = json_put_flag(out, "stale", true);
    return event->link ? put_link(out, event->link, event->type != DLEPFEED_DOWN)
                       : put_session(out, modem);
}
