/* Which fields a row has, and how their values are read and ordered. */
#include "rows/field.h"

#include <ctype.h>

#include "base/text.h"

static const struct field modem_fields[] = {
    {"modem", "modem", FIELD_ADDRESS},      {"port", "port", FIELD_NUMBER},
    {"interface", "interface", FIELD_TEXT}, {"state", "state", FIELD_TEXT},
    {"peer_type", "peer_type", FIELD_TEXT}, {"destinations", "destinations", FIELD_NUMBER},
    {"uptime", "uptime_ms", FIELD_PERIOD},  {"failures", "failures", FIELD_NUMBER},
    {"worker", "worker", FIELD_NUMBER},     {"configured", "configured", FIELD_SWITCH},
    {"tls", "tls", FIELD_SWITCH},           {"protocol", "protocol", FIELD_TEXT},
    {"gateway", "gateway", FIELD_TEXT},     {0},
};

static const struct field destination_fields[] = {
    {"modem", "modem", FIELD_ADDRESS},          {"port", "port", FIELD_NUMBER},
    {"interface", "interface", FIELD_TEXT},     {"mac", "mac", FIELD_MAC},
    {"suppressed", "suppressed", FIELD_SWITCH}, {"penalty", "penalty", FIELD_NUMBER},
    {"reuse", "reuse_ms", FIELD_PERIOD},        {"link_id", "link_id", FIELD_TEXT},
    {"gateway", "gateway", FIELD_TEXT},         {0},
};

static const struct field neighbor_fields[] = {
    {"eid", "eid", FIELD_TEXT},
    {"address", "address", FIELD_ADDRESS},
    {"interface", "interface", FIELD_TEXT},
    {"bidirectional", "bidirectional", FIELD_SWITCH},
    {"period", "period", FIELD_NUMBER},
    {"suppressed", "suppressed", FIELD_SWITCH},
    {"penalty", "penalty", FIELD_NUMBER},
    {"gateway", "gateway", FIELD_TEXT},
    {0},
};

bool field_find(const char *what, const char *name, struct field *field, struct error *error)
{
    bool has_metrics = strcmp(what, "neighbors") != 0;
    const struct field *each = !has_metrics                  ? neighbor_fields
                               : strcmp(what, "modems") == 0 ? modem_fields
                                                             : destination_fields;
    enum link_metric metric = link_metric_find(name);
    struct phrase names = {0};

    if (has_metrics && metric < LINK_METRIC_COUNT) {
        *field = (struct field){link_metric_info[metric].name, link_metric_info[metric].name,
                                FIELD_METRIC};
        return true;
    }
    for (; each->name; each++) {
        if (strcmp(each->name, name) == 0) {
            *field = *each;
            return true;
        }
        phrase_list(&names, each->name);
    }
    for (metric = 0; has_metrics && metric < LINK_METRIC_COUNT; metric++)
        phrase_list(&names, link_metric_info[metric].name);
    return error_set(error, "%s have no field %s; they have %s", what, name, names.text);
}

static void set_text(struct field_value *value, const char *text)
{
    for (size_t i = 0; text[i] && i < sizeof(value->text); i++)
        value->text[i] = (char)tolower((unsigned char)text[i]);
}

static bool set_address(struct field_value *value, const char *text)
{
    struct ip_addr address;

    if (!ip_addr_parse(text, &address))
        return false;
    memcpy(value->text, address.bytes, sizeof(address.bytes));
    return true;
}

bool field_parse(const struct field *field, const char *text, struct field_value *value,
                 struct error *error)
{
    enum link_metric metric = link_metric_find(field->name);
    bool on = false;
    unsigned length;
    uint64_t mac;

    *value = (struct field_value){.present = true};
    switch (field->type) {
    case FIELD_TEXT:
        set_text(value, text);
        return true;
    case FIELD_MAC: /* as rows have it, in whichever notation it came */
        length = mac_parse(text, &mac);
        set_text(value, length > 0 ? mac_text(mac, length).text : text);
        return true;
    case FIELD_ADDRESS:
        return set_address(value, text) || error_set(error, "give an IP address");
    case FIELD_NUMBER:
        return text_parse_count(text, &value->number) || error_set(error, "give a number");
    case FIELD_SWITCH:
        if (!text_parse_switch(text, &on))
            return error_set(error, "give yes or no");
        value->number = on;
        return true;
    case FIELD_PERIOD:
        if (!text_parse_duration(text, &value->number))
            return error_set(error, "give a time with its unit, such as 30s");
        value->number /= NS_PER_MS;
        return true;
    default:
        return link_metric_parse(metric, text, &value->number) ||
               error_set(error, "give %s", link_kind_of(metric)->hint);
    }
}

struct field_value field_of_row(const struct field *field, struct json_object *row)
{
    struct json_object *member =
        row_member(field->type == FIELD_METRIC ? row_member(row, "metrics") : row, field->key);
    struct field_value value = {.present = member != NULL};

    if (!member)
        return value;
    if (field->type == FIELD_TEXT || field->type == FIELD_MAC)
        set_text(&value, json_object_get_string(member));
    else if (field->type == FIELD_ADDRESS)
        value.present = set_address(&value, json_object_get_string(member));
    else
        value.number = json_object_get_uint64(member);
    return value;
}

int field_compare(const struct field_value *a, const struct field_value *b)
{
    if (a->number != b->number)
        return a->number < b->number ? -1 : 1;
    return memcmp(a->text, b->text, sizeof(a->text));
}
