#include "control/arguments.h"

#include <stdio.h>

#include "base/text.h"

static bool read_what(struct json_object *value, struct arguments *arguments,
                      UNUSED struct error *error)
{
    arguments->what = json_object_get_string(value);
    return true;
}

static bool read_modem(struct json_object *value, struct arguments *arguments, struct error *error)
{
    const char *text = json_object_get_string(value);

    if (!text_is_name(text))
        return modem_selector_parse(text, &arguments->filter.modem, error);
    return settings_find_modem(arguments->settings, text, &arguments->filter.modem) ||
           error_set(error, "'%s' is not a modem's name, or its ADDRESS[:PORT][%%INTERFACE]", text);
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

    arguments->filter.lacks_link_id = strcmp(json_object_get_string(value), "none") == 0;
    if (!arguments->filter.lacks_link_id &&
        (!text_parse_hex(json_object_get_string(value), &id) || id.length == 0))
        return error_set(error, "'%s' is not 1 to %d bytes in hex", json_object_get_string(value),
                         LINK_ID_MAX);
    key->id_length = id.length;
    return arguments->given & ARGUMENT_MAC || error_set(error, "it needs the field 'mac' too");
}

static bool read_suppressed(struct json_object *value, struct arguments *arguments,
                            UNUSED struct error *error)
{
    arguments->filter.suppressed = json_object_get_boolean(value);
    arguments->filter.not_suppressed = !arguments->filter.suppressed;
    return true;
}

static bool read_addresses(struct json_object *list, struct arguments *arguments,
                           struct error *error)
{
    for (size_t i = 0; i < json_object_array_length(list); i++) {
        const char *text = json_object_get_string(json_object_array_get_idx(list, i));

        if (arguments->address_count == ARGUMENTS_MAX_ADDRESSES)
            return error_set(error, "more than %d addresses", ARGUMENTS_MAX_ADDRESSES);
        if (!text || !link_address_parse(text, &arguments->addresses[arguments->address_count++]))
            return error_set(error, "'%s' is not an address or a subnet", text ? text : "null");
    }
    return true;
}

static bool read_add(struct json_object *list, struct arguments *arguments, struct error *error)
{
    arguments->added_count = json_object_array_length(list);
    return read_addresses(list, arguments, error);
}

/* In the order of the ARGUMENT bits. */
static const struct field common[] = {
    {"what", json_type_string, read_what},
    {"modem", json_type_string, read_modem},
    {"interface", json_type_string, read_interface},
    {"mac", json_type_string, read_mac},
    {"suppressed", json_type_boolean, read_suppressed},
    {"add", json_type_array, read_add},
    {"drop", json_type_array, read_addresses},
    {"link_id", json_type_string, read_link_id},
};

_Static_assert(1 << ARRAY_SIZE(common) == ARGUMENT_OWN, "a module's bits follow these");

/* The field of that bit, or NULL past the last. */
static const struct field *field_at(const struct field *own, size_t bit)
{
    if (bit < ARRAY_SIZE(common))
        return &common[bit];
    return own && own[bit - ARRAY_SIZE(common)].key ? &own[bit - ARRAY_SIZE(common)] : NULL;
}

static bool is_allowed(const struct field *own, const char *key, unsigned allowed)
{
    const struct field *field;

    for (size_t i = 0; (field = field_at(own, i)); i++)
        if (strcmp(key, field->key) == 0)
            return allowed >> i & 1;
    return strcmp(key, "command") == 0;
}

bool arguments_read(struct json_object *request, const struct field *own, unsigned required,
                    unsigned optional, struct arguments *arguments, struct error *error)
{
    struct json_object_iter member;
    const struct field *field;

    json_object_object_foreachC(request, member) {
        if (!is_allowed(own, member.key, required | optional))
            return error_set(error, "it takes no field '%s'", member.key);
    }
    for (size_t i = 0; (field = field_at(own, i)); i++) {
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
