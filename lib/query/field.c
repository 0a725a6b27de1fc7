#include "query/field.h"

#include <stdio.h>

#include "base/text.h"

static const char *const states[] = {"in-session", "connecting", "terminating", "retrying",
                                     "waiting",    "refused",    "held-down",   "lost",
                                     "up",         "down",       "unknown",     NULL};

/* clang-format off */
static const struct query_field modem_fields[] = {
    {"modem", "modem", QUERY_ADDRESS, .is_searched = true},
    {"name", "name", QUERY_TEXT, .is_searched = true},
    {"port", "port", .type = QUERY_NUMBER},
    {"interface", "interface", .type = QUERY_TEXT},
    {"state", "state", QUERY_TEXT, .choices = states},
    {"peer_type", "peer_type", QUERY_TEXT, .is_searched = true},
    {"destinations", "destinations", QUERY_NUMBER, .head = "dests"},
    {"quality", "quality", QUERY_QUALITY, .is_rating = true},
    {"suppressed", "suppressed", QUERY_NUMBER, .is_rating = true},
    {"uptime", "uptime_ms", .type = QUERY_PERIOD},
    {"downtime", "downtime_ms", QUERY_PERIOD, .head = "down"},
    {"missing", "missing", .type = QUERY_SWITCH},
    {"flaps", "flaps", .type = QUERY_NUMBER},
    {"failures", "failures", .type = QUERY_NUMBER},
    {"retry", "retry_ms", .type = QUERY_PERIOD},
    {"worker", "worker", .type = QUERY_NUMBER},
    {"configured", "configured", .type = QUERY_SWITCH},
    {"tls", "tls", .type = QUERY_SWITCH},
    {"protocol", "protocol", QUERY_TEXT, .choices = link_protocol_names},
    {"radio", "radio_id", QUERY_MAC, .is_searched = true},
    {"address", "addresses", QUERY_ADDRESSES, .is_searched = true},
    {"gateway", "gateway", QUERY_TEXT, .is_local = true},
    {0},
};

static const struct query_field destination_fields[] = {
    {"modem", "modem", QUERY_ADDRESS, .is_searched = true},
    {"name", "name", QUERY_TEXT, .is_searched = true},
    {"port", "port", .type = QUERY_NUMBER},
    {"interface", "interface", .type = QUERY_TEXT},
    {"mac", "mac", QUERY_MAC, .is_searched = true},
    {"quality", "quality", QUERY_QUALITY, .within = "metrics", .is_rating = true},
    {"suppressed", "suppressed", .type = QUERY_SWITCH},
    {"penalty", "penalty", .type = QUERY_NUMBER},
    {"reuse", "reuse_ms", .type = QUERY_PERIOD},
    {"link_id", "link_id", .type = QUERY_TEXT},
    {"radio", "radio_id", .type = QUERY_MAC},
    {"address", "addresses", QUERY_ADDRESSES, .is_searched = true},
    {"tid", "tid", QUERY_NUMBER, .within = "flow", .is_local = true},
    {"paused", "paused", QUERY_SWITCH, .within = "flow", .is_local = true},
    {"gateway", "gateway", QUERY_TEXT, .is_local = true},
    {0},
};

static const struct query_field neighbor_fields[] = {
    {"eid", "eid", QUERY_TEXT, .is_searched = true},
    {"address", "address", QUERY_ADDRESS, .is_searched = true},
    {"interface", "interface", .type = QUERY_TEXT},
    {"bidirectional", "bidirectional", QUERY_SWITCH, .head = "link"},
    {"period", "period", .type = QUERY_NUMBER},
    {"suppressed", "suppressed", .type = QUERY_SWITCH},
    {"penalty", "penalty", .type = QUERY_NUMBER},
    {"gateway", "gateway", QUERY_TEXT, .is_local = true},
    {0},
};
/* clang-format on */

static const struct {
    const char *what;
    const struct query_field *fields;
    bool has_metrics;
} listings[] = {
    {"modems", modem_fields, true},
    {"destinations", destination_fields, true},
    {"neighbors", neighbor_fields, false},
};

static const char *const metric_heads[LINK_METRIC_COUNT] = {
    [LINK_CDRR] = "rx", [LINK_CDRT] = "tx", [LINK_RLQR] = "rlq", [LINK_HOP_COUNT] = "hops"};

static bool is_named(const char *given, const char *name, const char *head)
{
    return text_same_word(given, name) || (head && text_same_word(given, head));
}

static enum link_metric find_metric(const char *name)
{
    enum link_metric metric = 0;

    while (metric < LINK_METRIC_COUNT &&
           !is_named(name, link_metric_info[metric].name, metric_heads[metric]))
        metric++;
    return metric;
}

static void list_name(char names[static QUERY_NAMES_MAX], const char *name)
{
    const size_t length = strlen(names);

    snprintf(names + length, QUERY_NAMES_MAX - length, "%s%s", length ? ", " : "", name);
}

/* ARRAY_SIZE(listings) if it is none of them. */
static size_t find_listing(const char *what)
{
    size_t at = 0;

    while (at < ARRAY_SIZE(listings) && strcmp(listings[at].what, what) != 0)
        at++;
    return at;
}

const struct query_field *query_fields(const char *what, struct error *error)
{
    const size_t at = find_listing(what);

    if (at < ARRAY_SIZE(listings))
        return listings[at].fields;
    error_format(error, "%s cannot be selected or sorted by a field", what);
    return NULL;
}

const char *query_field_names(const char *what, char names[static QUERY_NAMES_MAX])
{
    const size_t at = find_listing(what);

    names[0] = '\0';
    if (at == ARRAY_SIZE(listings))
        return names;
    for (const struct query_field *each = listings[at].fields; each->name; each++)
        list_name(names, each->name);
    for (unsigned metric = 0; listings[at].has_metrics && metric < LINK_METRIC_COUNT; metric++)
        list_name(names, link_metric_info[metric].name);
    return names;
}

bool query_find_field(const char *what, const char *name, struct query_field *field,
                      struct error *error)
{
    const enum link_metric metric = find_metric(name);
    const struct query_field *fields = query_fields(what, error);
    char names[QUERY_NAMES_MAX];

    if (!fields)
        return false;
    if (listings[find_listing(what)].has_metrics && metric < LINK_METRIC_COUNT) {
        *field = (struct query_field){link_metric_info[metric].name, link_metric_info[metric].name,
                                      QUERY_METRIC, .within = "metrics", .metric = metric};
        return true;
    }
    for (const struct query_field *each = fields; each->name; each++) {
        if (is_named(name, each->name, each->head) || text_same_word(name, each->key)) {
            *field = *each;
            return true;
        }
    }
    return error_set(error, "%s have no field %s; they have %s", what, name,
                     query_field_names(what, names));
}

void query_set_text(struct query_value *value, const char *text)
{
    value->present = true;
    for (size_t i = 0; text[i] && i < sizeof(value->text); i++)
        value->text[i] = (char)tolower((unsigned char)text[i]);
}

static bool parse_choice(const struct query_field *field, const char *text,
                         struct query_value *value, struct error *error)
{
    char names[QUERY_NAMES_MAX] = "";

    for (const char *const *choice = field->choices; *choice; choice++) {
        if (text_same_word(text, *choice)) {
            query_set_text(value, *choice);
            return true;
        }
        list_name(names, *choice);
    }
    return error_set(error, "a %s is one of %s", field->name, names);
}

static bool parse_address(const char *text, struct query_value *value)
{
    struct ip_addr address;

    if (!ip_addr_parse(text, &address))
        return false;
    query_set_address(value, &address);
    return true;
}

static bool parse_mac(const char *text, struct query_value *value)
{
    uint64_t mac;
    const unsigned length = mac_parse(text, &mac);

    query_set_mac(value, mac, length);
    return length > 0;
}

bool query_parse_value(const struct query_field *field, const char *text, struct query_value *value,
                       struct error *error)
{
    bool on = text_same_word(text, "two-way"); /* a neighbour's link, as its column has it */

    *value = (struct query_value){.present = true};
    switch (field->type) {
    case QUERY_TEXT:
        if (field->choices)
            return parse_choice(field, text, value, error);
        query_set_text(value, text);
        return true;
    case QUERY_MAC:
        return parse_mac(text, value) ||
               error_set(error, "give a MAC address such as 02:00:00:00:01:01");
    case QUERY_ADDRESS:
    case QUERY_ADDRESSES:
        return parse_address(text, value) || error_set(error, "give an IP address");
    case QUERY_NUMBER:
    case QUERY_QUALITY:
        return text_parse_count(text, &value->number) || error_set(error, "give a number");
    case QUERY_SWITCH:
        if (!on && !text_same_word(text, "heard") && !text_parse_switch(text, &on))
            return error_set(error, "give yes or no");
        value->number = on;
        return true;
    case QUERY_PERIOD:
        if (!text_parse_duration(text, &value->number))
            return error_set(error, "give a time with its unit, such as 30s");
        value->number /= NS_PER_MS;
        return true;
    default:
        return link_metric_parse(field->metric, text, &value->number) ||
               error_set(error, "give %s", link_kind_of(field->metric)->hint);
    }
}

static void quality_of_json(struct json_object *values, struct query_value *value)
{
    struct link_metrics metrics = {0};
    struct json_object *member;

    for_each_bit(metric, LINK_CORE_BITS)
        if (json_object_object_get_ex(values, link_metric_info[metric].name, &member))
            link_metric_set(&metrics, metric, json_object_get_uint64(member));
    value->present = query_quality(&metrics, &value->number);
}

void query_value_of_json(const struct query_field *field, struct json_object *row,
                         struct query_value *value)
{
    struct json_object *owner = field->within ? json_object_object_get(row, field->within) : row;
    struct json_object *member = json_object_object_get(owner, field->key);
    const bool is_list = json_object_is_type(member, json_type_array);

    if (field->type == QUERY_QUALITY && field->within) {
        quality_of_json(owner, value);
        return;
    }
    if (is_list && field->type == QUERY_SWITCH) {
        query_set_number(value, json_object_array_length(member) > 0);
        return;
    }
    if (is_list)
        member = json_object_array_get_idx(member, 0);
    if (!member)
        return;
    if (field->type == QUERY_TEXT)
        query_set_text(value, json_object_get_string(member));
    else if (field->type == QUERY_MAC)
        parse_mac(json_object_get_string(member), value);
    else if (field->type == QUERY_ADDRESS || field->type == QUERY_ADDRESSES)
        parse_address(json_object_get_string(member), value);
    else
        query_set_number(value, json_object_get_uint64(member));
}
