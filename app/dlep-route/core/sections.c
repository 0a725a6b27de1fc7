/* The named sections, [modem ...], [radio ...] and [interface ...], and look-ups in them. */
#include "core/settings.h"

#define LETTERS "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ"

bool interface_name_is_plain(const char *name)
{
    size_t length = strspn(name, LETTERS "0123456789_.-");

    return length > 0 && length < SETTINGS_INTERFACE_MAX && name[length] == '\0';
}

/* Values */

static void print_word(UNUSED const struct setting *setting, const void *field, struct writer *out)
{
    setting_printf(out, "%s", (const char *)field);
}

static bool parse_interface(const struct setting *setting, const char *text, void *field,
                            struct error *error)
{
    if (!interface_name_is_plain(text))
        return error_set(error, "'%s' is not an interface's name: 1 to 15 of A-Z a-z 0-9 _ . -",
                         text);
    snprintf(field, setting->size, "%s", text);
    return true;
}

static void describe_interface(UNUSED const struct setting *setting, struct writer *out)
{
    setting_printf(out, "an interface's name");
}

static bool parse_prefix(const struct setting *setting, const char *text, void *field,
                         struct error *error)
{
    if (strlen(text) >= setting->size || !strspn(text, LETTERS) || !isalnum(text[strlen(text) - 1]))
        return error_set(error, "'%s' is not a letter, alone or with another or a digit", text);
    snprintf(field, setting->size, "%s", text);
    return true;
}

static void describe_prefix(UNUSED const struct setting *setting, struct writer *out)
{
    setting_printf(out, "a letter and an optional letter or digit");
}

static bool parse_mac(UNUSED const struct setting *setting, const char *text, void *field,
                      struct error *error)
{
    struct station *station = field;

    station->length = mac_parse(text, &station->mac);
    return station->length == EUI48_LENGTH ||
           error_set(error, "'%s' is not a MAC such as 02:00:00:00:01:01", text);
}

static void print_mac(UNUSED const struct setting *setting, const void *field, struct writer *out)
{
    setting_printf(out, "%s", mac_text(((const struct station *)field)->mac, EUI48_LENGTH).text);
}

static void describe_mac(UNUSED const struct setting *setting, struct writer *out)
{
    setting_printf(out, "a MAC");
}

static const struct setting_type setting_interface = {parse_interface, print_word,
                                                      describe_interface};
static const struct setting_type setting_mac = {parse_mac, print_mac, describe_mac};
const struct setting_type setting_peer_prefix = {parse_prefix, print_word, describe_prefix};

/* Sections. Each kind has one key, without which it would mean nothing. */

static const struct setting modem_key = {NULL,
                                         "interface",
                                         "",
                                         0,
                                         SETTING_PLAIN(struct section, interface, interface),
                                         "The Linux interface for the modem's traffic"};
static const struct setting radio_key = {NULL,
                                         "router",
                                         "",
                                         0,
                                         SETTING_PLAIN(struct section, router, mac),
                                         "The router behind this radio"};
static const struct setting interface_key = {NULL,
                                             "prefix",
                                             "",
                                             0,
                                             SETTING_PLAIN(struct section, prefix, peer_prefix),
                                             "Replaces interfaces.prefix on this radio interface"};

static struct section *open_section(struct sections *sections, const struct section *wanted,
                                    struct error *error)
{
    for (size_t i = 0; i < sections->count; i++)
        if (strcmp(sections->items[i].name, wanted->name) == 0)
            return &sections->items[i];
    if (!setting_has_room(sections->count, SETTINGS_SECTIONS_MAX, error))
        return NULL;
    if (!sections->items && !(sections->items = calloc(SETTINGS_SECTIONS_MAX, sizeof(*wanted)))) {
        error_format(error, "out of memory");
        return NULL;
    }
    sections->items[sections->count] = *wanted;
    return &sections->items[sections->count++];
}

static void *open_modem(void *values, const char *name, struct error *error)
{
    const char *port = strchrnul(name, '%');
    struct section section = {0};

    snprintf(section.name, sizeof(section.name), "%.*s", (int)(port - name), name);
    if (!*name || strcmp(port, "%") == 0 ||
        (port > name && !ip_addr_parse(section.name, &section.modem))) {
        error_format(error, "'%s' is not ADDRESS, ADDRESS%%PORT or %%PORT", name);
        return NULL;
    }
    snprintf(section.name, sizeof(section.name), "%s%s",
             port > name ? ip_addr_text(&section.modem).text : "", port);
    return open_section(&((struct route_settings *)values)->modems, &section, error);
}

static void *open_radio(void *values, const char *name, struct error *error)
{
    struct section section = {0};

    section.radio.length = mac_parse(name, &section.radio.mac);
    if (section.radio.length != EUI48_LENGTH && section.radio.length != EUI64_LENGTH) {
        error_format(error, "'%s' is not a MAC of six or eight bytes", name);
        return NULL;
    }
    snprintf(section.name, sizeof(section.name), "%s",
             mac_text(section.radio.mac, section.radio.length).text);
    return open_section(&((struct route_settings *)values)->radios, &section, error);
}

static void *open_interface(void *values, const char *name, struct error *error)
{
    struct section section = {0};

    if (!parse_interface(&modem_key, name, section.name, error))
        return NULL;
    return open_section(&((struct route_settings *)values)->interfaces, &section, error);
}

static bool refuse_empty(UNUSED void *instance, struct error *error)
{
    return error_set(error, "the section is empty");
}

static void visit_sections(const struct sections *sections, const char *kind,
                           const struct setting *key, settings_visit_fn *visit, void *context)
{
    char name[2 * SETTINGS_TEXT_MAX];

    for (size_t i = 0; i < sections->count; i++) {
        snprintf(name, sizeof(name), "%s.%s", kind, sections->items[i].name);
        settings_visit_rows(key, 1, &sections->items[i], name, visit, context);
    }
}

static void visit_modems(const void *values, settings_visit_fn *visit, void *context)
{
    const struct route_settings *settings = values;

    visit_sections(&settings->modems, "modem", &modem_key, visit, context);
}

static void visit_radios(const void *values, settings_visit_fn *visit, void *context)
{
    const struct route_settings *settings = values;

    visit_sections(&settings->radios, "radio", &radio_key, visit, context);
}

static void visit_interfaces(const void *values, settings_visit_fn *visit, void *context)
{
    const struct route_settings *settings = values;

    visit_sections(&settings->interfaces, "interface", &interface_key, visit, context);
}

const struct schema_scope section_kinds[SECTION_KINDS] = {
    {"modem", "192.0.2.2", &modem_key, 1, open_modem, NULL, refuse_empty, visit_modems},
    {"radio", "02:00:00:00:01:01", &radio_key, 1, open_radio, NULL, refuse_empty, visit_radios},
    {"interface", "eth1", &interface_key, 1, open_interface, NULL, refuse_empty, visit_interfaces},
};

/* Look-ups */

/* An address and a port together win over an address, and that over a port. */
const char *settings_data_interface(const struct route_settings *settings,
                                    const struct ip_addr *modem, const char *port)
{
    const char *interface = port;
    unsigned best = 0;

    for (size_t i = 0; i < settings->modems.count; i++) {
        const struct section *section = &settings->modems.items[i];
        const char *percent = strchr(section->name, '%');
        bool has_address = !ip_addr_is_none(&section->modem);
        unsigned rank = 2 * has_address + (percent != NULL);

        if (rank > best && (!has_address || ip_addr_equal(&section->modem, modem)) &&
            (!percent || strcmp(percent + 1, port) == 0)) {
            best = rank;
            interface = section->interface;
        }
    }
    return interface;
}

struct station settings_router_behind(const struct route_settings *settings, struct station radio)
{
    for (size_t i = 0; i < settings->radios.count; i++)
        if (memcmp(&settings->radios.items[i].radio, &radio, sizeof(radio)) == 0)
            return settings->radios.items[i].router;
    return radio;
}

const char *settings_peer_prefix(const struct route_settings *settings, const char *interface)
{
    for (size_t i = 0; i < settings->interfaces.count; i++)
        if (strcmp(settings->interfaces.items[i].name, interface) == 0)
            return settings->interfaces.items[i].prefix;
    return settings->peers.prefix;
}
