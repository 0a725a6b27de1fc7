#include "control/arguments.h"

#include <stdio.h>

#include "base/text.h"
#include "control/neighbors.h"

#define TIMEOUT_MAX_MS 3600000

static bool read_what(struct json_object *value, struct arguments *arguments,
                      UNUSED struct error *error)
{
    arguments->what = json_object_get_string(value);
    return true;
}

static bool read_modem(struct json_object *value, struct arguments *arguments, struct error *error)
{
    return modem_selector_parse(json_object_get_string(value), &arguments->filter.modem, error);
}

static bool read_interface(struct json_object *value, struct arguments *arguments,
                           struct error *error)
{
    return snprintf(arguments->filter.modem.interface, IO_NAME_MAX, "%s",
                    json_object_get_string(value)) < IO_NAME_MAX ||
           error_set(error, "no port has so long a name");
}

static bool read_mac(struct json_object *value, struct arguments *arguments, struct error *error)
{
    struct link_key *key = &arguments->filter.key;

    key->mac_length = mac_parse(json_object_get_string(value), &key->mac);
    return key->mac_length == EUI48_LENGTH || key->mac_length == EUI64_LENGTH ||
           error_set(error, "'%s' is not a MAC address such as 02:00:00:00:01:01",
                     json_object_get_string(value));
}

static bool read_link_id(struct json_object *value, struct arguments *arguments,
                         struct error *error)
{
    struct link_key *key = &arguments->filter.key;
    struct writer id = writer_on(key->id, sizeof(key->id));

    if (!text_parse_hex(json_object_get_string(value), &id) || id.length == 0)
        return error_set(error, "'%s' is not 1 to %d bytes in hex", json_object_get_string(value),
                         LINK_ID_MAX);
    key->id_length = id.length;
    return arguments->given & ARGUMENT_MAC || error_set(error, "it needs the field 'mac' too");
}

static bool read_hop_control(struct json_object *value, struct arguments *arguments,
                             struct error *error)
{
    const char *name = json_object_get_string(value);

    for (; dlep_hop_action_names[arguments->hop_action]; arguments->hop_action++)
        if (strcmp(name, dlep_hop_action_names[arguments->hop_action]) == 0)
            return true;
    return error_set(error, "'%s' is not reset, terminate, direct or suppress", name);
}

static bool read_suppressed(struct json_object *value, struct arguments *arguments,
                            UNUSED struct error *error)
{
    arguments->filter.suppressed = json_object_get_boolean(value);
    arguments->filter.not_suppressed = !arguments->filter.suppressed;
    return true;
}

static bool read_metrics(struct json_object *values, struct arguments *arguments,
                         struct error *error)
{
    static const enum link_metric requestable[] = {LINK_CDRR, LINK_CDRT, LINK_LATENCY,
                                                   LINK_LATENCY_MIN, LINK_LATENCY_MAX};
    int found = 0;

    for (size_t i = 0; i < ARRAY_SIZE(requestable); i++) {
        struct json_object *value =
            json_object_object_get(values, link_metric_info[requestable[i]].name);

        if (arguments_is_natural(value)) {
            link_metric_set(&arguments->metrics, requestable[i], json_object_get_uint64(value));
            found++;
        }
    }
    if (__builtin_popcount(arguments->metrics.present & LINK_RANGE_BITS) == 1)
        return error_set(error, "latency_min and latency_max go together");
    return (found > 0 && found == json_object_object_length(values)) ||
           error_set(error,
                     "give one or more of cdrr, cdrt and latency, and perhaps latency_min and "
                     "latency_max, as whole numbers");
}

static bool read_changes(struct json_object *list, bool add, struct arguments *arguments,
                         struct error *error)
{
    for (size_t i = 0; i < json_object_array_length(list); i++) {
        const char *text = json_object_get_string(json_object_array_get_idx(list, i));
        struct dlep_address_change change = {.add = add};

        if (arguments->change_count == REQUEST_MAX_ADDRESSES)
            return error_set(error, "more than %d addresses", REQUEST_MAX_ADDRESSES);
        if (!text || !link_address_parse(text, &change.address))
            return error_set(error, "'%s' is not an address or a subnet", text ? text : "null");
        arguments->changes[arguments->change_count++] = change;
    }
    return true;
}

static bool read_add(struct json_object *list, struct arguments *arguments, struct error *error)
{
    return read_changes(list, true, arguments, error);
}

static bool read_drop(struct json_object *list, struct arguments *arguments, struct error *error)
{
    return read_changes(list, false, arguments, error);
}

static bool read_timeout(struct json_object *value, struct arguments *arguments,
                         struct error *error)
{
    int64_t ms = json_object_get_int64(value);

    arguments->timeout_ns = (uint64_t)ms * NS_PER_MS;
    return (ms > 0 && ms <= TIMEOUT_MAX_MS) ||
           error_set(error, "it must be from 1 to %d", TIMEOUT_MAX_MS);
}

static bool read_radio_id(struct json_object *value, struct arguments *arguments,
                          struct error *error)
{
    return mac_parse(json_object_get_string(value), &arguments->radio_id) == EUI48_LENGTH ||
           error_set(error, "'%s' is not a Radio Interface ID such as 02:00:00:00:00:01",
                     json_object_get_string(value));
}

static bool read_status(struct json_object *value, struct arguments *arguments, struct error *error)
{
    const char *name = json_object_get_string(value);

    arguments->down = strcmp(name, "down") == 0;
    return arguments->down || strcmp(name, "up") == 0 ||
           error_set(error, "'%s' is not up or down", name);
}

/* In the order of the ARGUMENT bits. */
static const struct field {
    const char *key;
    enum json_type type;
    bool (*read)(struct json_object *value, struct arguments *arguments, struct error *error);
} fields[] = {
    {"what", json_type_string, read_what},
    {"modem", json_type_string, read_modem},
    {"interface", json_type_string, read_interface},
    {"mac", json_type_string, read_mac},
    {"suppressed", json_type_boolean, read_suppressed},
    {"metrics", json_type_object, read_metrics},
    {"add", json_type_array, read_add},
    {"drop", json_type_array, read_drop},
    {"timeout_ms", json_type_int, read_timeout},
    {"link_id", json_type_string, read_link_id},
    {"hop_control", json_type_string, read_hop_control},
    {"windows", json_type_array, arguments_read_windows},
    {"epoch", json_type_int, arguments_read_epoch},
    {"radio_id", json_type_string, read_radio_id},
    {"status", json_type_string, read_status},
    {"direction", json_type_string, arguments_read_direction},
    {"address", json_type_string, arguments_read_address},
    {"eid", json_type_string, arguments_read_eid},
};

static bool is_allowed(const char *key, unsigned allowed)
{
    for (size_t i = 0; i < ARRAY_SIZE(fields); i++)
        if (strcmp(key, fields[i].key) == 0)
            return allowed >> i & 1;
    return strcmp(key, "command") == 0;
}

bool arguments_read(struct json_object *request, unsigned required, unsigned optional,
                    struct arguments *arguments, struct error *error)
{
    struct json_object_iter member;

    json_object_object_foreachC(request, member) {
        if (!is_allowed(member.key, required | optional))
            return error_set(error, "it takes no field '%s'", member.key);
    }
    for (size_t i = 0; i < ARRAY_SIZE(fields); i++) {
        const struct field *field = &fields[i];
        struct json_object *value;

        if (!json_object_object_get_ex(request, field->key, &value)) {
            if (required >> i & 1)
                return error_set(error, "it needs the field '%s'", field->key);
            continue;
        }
        if (!json_object_is_type(value, field->type))
            return error_set(error, "%s: expected JSON type %s", field->key,
                             json_type_to_name(field->type));
        if (!field->read(value, arguments, error))
            return error_prefix(error, "%s", field->key);
        arguments->given |= 1u << i;
    }
    return true;
}
