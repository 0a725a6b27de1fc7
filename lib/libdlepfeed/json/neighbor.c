/* A DTN neighbour as JSON. Its services are 2 KiB at most, so they fit however they grow as text.
 */
#include <inttypes.h>
#include <math.h>
#include <stdio.h>

#include "base/text.h"
#include "ipnd/tlv.h"
#include "libdlepfeed/json/event.h"

static struct span span_of_tlvs(const struct dlepfeed_tlvs *tlvs)
{
    return (struct span){tlvs->data, tlvs->size};
}

static char *put_value(char *out, const struct dlepfeed_field *field)
{
    char text[4 * IPND_BEACON_MAX + 1];

    switch (field->tag) {
    case DLEPFEED_FIELD_BOOLEAN:
        return json_put_flag(out, "value", field->number);
    case DLEPFEED_FIELD_SINT64:
        return out + sprintf(out, "\"value\":%" PRId64 ",", (int64_t)field->number);
    case DLEPFEED_FIELD_FLOAT:
    case DLEPFEED_FIELD_DOUBLE:
        out = json_put_name(out, "value");
        return isfinite(field->real) ? out + sprintf(out, "%.17g,", field->real)
                                     : stpcpy(out, "null,");
    case DLEPFEED_FIELD_STRING:
        return json_put_text(out, "value",
                             text_sanitize(text, sizeof(text), span_of_tlvs(&field->content)));
    case DLEPFEED_FIELD_BYTES:
        return json_put_hex(out, "value", span_of_tlvs(&field->content));
    default:
        return json_put_count(out, "value", field->number);
    }
}

/* NOLINTNEXTLINE(misc-no-recursion): a service that has fields is IPND_DEPTH_MAX deep at most */
static char *put_fields(char *out, const struct dlepfeed_tlvs *fields)
{
    struct dlepfeed_field field;

    out = stpcpy(json_put_name(out, "fields"), "[");
    for (size_t cursor = 0; dlepfeed_field_next(fields, &cursor, &field);) {
        out = json_put_text(stpcpy(out, "{"), "type", dlepfeed_field_name(field.tag));
        out = field.tag < DLEPFEED_FIELD_CONSTRUCTED
                  ? put_value(out, &field)
                  : put_fields(json_put_count(out, "tag", field.tag), &field.content);
        out = json_put_end(out, "},");
    }
    return json_put_end(out, "],");
}

static char *put_service(char *out, const struct dlepfeed_service *service)
{
    out = json_put_text(out, "type", dlepfeed_service_name(service->type));
    if (service->type == DLEPFEED_SERVICE_PRIVATE || service->type == DLEPFEED_SERVICE_UNKNOWN) {
        out = json_put_count(out, "tag", service->tag);
        out = json_put_hex(out, "value", span_of_tlvs(&service->content));
        return service->has_fields ? put_fields(out, &service->content) : out;
    }
    out = json_put_text(out, "address",
                        service->address.version ? dlepfeed_address_text(&service->address).text
                                                 : service->host);
    out = json_put_count(out, "port", service->port);
    return service->type == DLEPFEED_SERVICE_DCCP
               ? json_put_count(out, "service_code", service->service_code)
               : out;
}

char *json_put_neighbor(char *out, const struct dlepfeed_neighbor *neighbor)
{
    struct dlepfeed_service service;

    out = json_put_text(out, "eid", neighbor->eid);
    out = json_put_text(out, "address", dlepfeed_address_text(&neighbor->address).text);
    out = json_put_text(out, "interface", neighbor->interface);
    out = json_put_flag(out, "bidirectional", neighbor->flags & DLEPFEED_BIDIRECTIONAL);
    if (neighbor->stale)
        out = json_put_flag(out, "stale", true);
    if (neighbor->flags & DLEPFEED_HAS_PERIOD)
        out = json_put_count(out, "period", neighbor->period_s);
    out = stpcpy(json_put_name(out, "services"), "[");
    for (size_t cursor = 0; dlepfeed_service_next(&neighbor->services, &cursor, &service);)
        out = json_put_end(put_service(stpcpy(out, "{"), &service), "},");
    return json_put_end(out, "],");
}
