/* The ports, and their scope: [port NAME]. */
#include <ctype.h>
#include <stdio.h>

#include "base/text.h"
#include "gateway/settings_internal.h"

#define VLAN_MAX 4094
#define NAME_PUNCTUATION "._-:@+"

int settings_find_port(const struct settings *settings, const char *name)
{
    for (unsigned i = 0; i < settings->port_count; i++)
        if (strcmp(settings->ports[i].name, name) == 0)
            return (int)i;
    return -1;
}

/* A name has to survive in a section header, in --set and after the % of a modem. */
static bool is_plain_name(const char *name, struct error *error)
{
    for (const char *at = name; *at; at++)
        if (!isalnum((unsigned char)*at) && !strchr(NAME_PUNCTUATION, *at))
            return error_set(error,
                             "a port's name, here '%s', takes letters, digits and %s only; "
                             "name it otherwise, and set its device",
                             name, NAME_PUNCTUATION);
    return true;
}

static bool copy_text(char *to, size_t size, const char *text, struct error *error)
{
    if (!text[0] || strcmp(text_sanitize(to, size, span_of_string(text)), text) != 0)
        return error_set(error, "'%s' is not 1 to %zu printable bytes", text, size - 1);
    return true;
}

/* A port exists from its first mention, on the device of its own name. NULL on failure. */
static struct io_interface_config *port_named(struct settings *settings, const char *name,
                                              struct error *error)
{
    int found = settings_find_port(settings, name);

    if (found >= 0)
        return &settings->ports[found];
    if (settings->port_count == IO_MAX_INTERFACES) {
        error_format(error, "more than %d ports and VLANs", IO_MAX_INTERFACES);
        return NULL;
    }

    struct io_interface_config *port = &settings->ports[settings->port_count];

    if (!copy_text(port->name, sizeof(port->name), name, error) || !is_plain_name(name, error))
        return NULL;
    memcpy(port->port, port->name, sizeof(port->name));
    settings->port_count++;
    return port;
}

static bool set_vlan(struct io_interface_config *port, const char *text, struct error *error)
{
    uint64_t vlan;

    if (!text_parse_u64(text, &vlan) || vlan > VLAN_MAX)
        return error_set(error, "'%s' is not a VLAN from 1 to %d, or 0 for none", text, VLAN_MAX);
    port->vlan = vlan;
    return true;
}

struct io_interface_config *settings_add_port(struct settings *settings, const char *device,
                                              const char *vlan, struct error *error)
{
    const char *start = io_port_unprefixed(device);
    char name[SETTINGS_TEXT_MAX];

    snprintf(name, sizeof(name), "%.*s%s%s", (int)strcspn(start, ","), start, vlan ? "." : "",
             vlan ? vlan : "");

    struct io_interface_config *port = port_named(settings, name, error);

    if (!port || !copy_text(port->port, sizeof(port->port), device, error) ||
        (vlan && !set_vlan(port, vlan, error)))
        return NULL;
    return port;
}

bool settings_add_addresses(struct io_interface_config *port, const char *list, struct error *error)
{
    for (char item[SETTINGS_TEXT_MAX]; setting_next_item(&list, item); port->address_count++) {
        struct ip_prefix *prefix = &port->addresses[port->address_count];

        if (port->address_count == IO_MAX_ADDRESSES)
            return error_set(error, "a port takes at most %d addresses", IO_MAX_ADDRESSES);
        if (!strchr(item, '/') || !ip_prefix_parse(item, prefix) ||
            !ip_prefix_has_host(prefix, &prefix->addr))
            return error_set(error,
                             "'%s' is not a host's address with its prefix length, "
                             "such as 192.0.2.1/24",
                             item);
    }
    return true;
}

enum {
    PORT_DEVICE,
    PORT_VLAN,
    PORT_ADDRESS,
};

/* clang-format off */
static const struct setting port_keys[] = {
    [PORT_DEVICE] = {NULL, "device", "", SETTING_FIXED,
     SETTING_PLAIN(struct io_interface_config, port, text),
     "The device, as --interface takes it; by default the one with the port's name"},
    [PORT_VLAN] = {NULL, "vlan", "0", SETTING_FIXED,
     SETTING_RANGE(struct io_interface_config, vlan, count, 0, VLAN_MAX),
     "The 802.1Q VLAN, or 0 for none"},
    [PORT_ADDRESS] = {NULL, "address", "", SETTING_FIXED, 0, 0, &setting_prefixes, 0, 0, NULL,
     "The gateway's own addresses on the port, with their prefix lengths"},
};
/* clang-format on */

static void *open_port(void *values, const char *name, struct error *error)
{
    struct settings *settings = values;
    struct io_interface_config *port = port_named(settings, name, error);
    struct port_scope *scope = port ? &settings->port_scopes[port - settings->ports] : NULL;

    if (scope)
        scope->config = port;
    return scope;
}

static bool store_for_port(void *instance, const struct setting *setting, const char *text,
                           struct error *error)
{
    struct port_scope *scope = instance;
    struct io_interface_config *port = scope->config;

    if (setting->section)
        return overrides_set(&scope->overrides, setting, text, error);
    if (setting == &port_keys[PORT_DEVICE])
        return copy_text(port->port, sizeof(port->port), text, error);
    if (setting == &port_keys[PORT_VLAN])
        return set_vlan(port, text, error);
    port->address_count = 0;
    return settings_add_addresses(port, text, error);
}

static struct setting_text addresses_text(const struct io_interface_config *port)
{
    struct prefix_list list = {.count = port->address_count};

    memcpy(list.items, port->addresses, sizeof(port->addresses));
    return setting_print(&(struct setting){.type = &setting_prefixes}, &list);
}

static void visit_ports(const void *values, settings_visit_fn *visit, void *context)
{
    const struct settings *settings = values;
    char section[SETTINGS_TEXT_MAX];

    for (unsigned i = 0; i < settings->port_count; i++) {
        const struct io_interface_config *port = &settings->ports[i];

        snprintf(section, sizeof(section), "port.%s", port->name);
        settings_visit_rows(port_keys, PORT_ADDRESS, port, section, visit, context);
        visit(context, section, port_keys[PORT_ADDRESS].key, addresses_text(port).text,
              port_keys[PORT_ADDRESS].help);
        overrides_visit(settings, settings->port_scopes[i].overrides, section, visit, context);
    }
}

const struct schema_scope settings_port_scope = {
    "port", "eth1", port_keys, ARRAY_SIZE(port_keys), open_port, store_for_port, NULL, visit_ports,
};

bool settings_keep_ports(struct settings *settings, const struct settings *running)
{
    struct override *kept[IO_MAX_INTERFACES] = {0};
    bool same = settings->port_count == running->port_count;

    for (unsigned i = 0; i < running->port_count; i++) {
        const struct io_interface_config *old = &running->ports[i];
        int found = settings_find_port(settings, old->name);

        if (found >= 0) {
            kept[i] = settings->port_scopes[found].overrides;
            settings->port_scopes[found].overrides = NULL;
        }
        same &= found >= 0 && old->vlan == settings->ports[found].vlan &&
                strcmp(old->port, settings->ports[found].port) == 0 &&
                strcmp(addresses_text(old).text, addresses_text(&settings->ports[found]).text) == 0;
        same &= overrides_keep_fixed(settings, &kept[i], running->port_scopes[i].overrides);
    }
    for (unsigned i = 0; i < settings->port_count; i++)
        overrides_free(settings->port_scopes[i].overrides);
    for (unsigned i = 0; i < IO_MAX_INTERFACES; i++)
        settings->port_scopes[i].overrides = kept[i];
    memcpy(settings->ports, running->ports, sizeof(settings->ports));
    settings->port_count = running->port_count;
    return same;
}
