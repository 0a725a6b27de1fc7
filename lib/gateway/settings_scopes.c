/* The settings of single ports, prefixes and modems, and how they are laid over the gateway's. */
#include <ctype.h>
#include <stdio.h>
#include <stdlib.h>
#include <strings.h>

#include "base/text.h"
#include "gateway/settings_table.h"

#define VLAN_MAX 4094
#define NAME_PUNCTUATION "._-:@+"

/* The operator picks these keys, so their hash needs no secret. */
static uint64_t hash_of(const struct ip_addr *addr)
{
    return hash_bytes(&(struct hash_key){0}, addr, sizeof(*addr));
}

bool modem_selector_parse(const char *text, struct modem_selector *selector, struct error *error)
{
    const char *percent = strchrnul(text, '%');
    char endpoint[SETTINGS_TEXT_MAX];

    *selector = (struct modem_selector){0};
    snprintf(endpoint, sizeof(endpoint), "%.*s", (int)(percent - text), text);
    if (!ip_endpoint_parse(endpoint, 0, &selector->endpoint) ||
        !ip_addr_is_unicast(&selector->endpoint.addr) || strlen(percent) > IO_NAME_MAX)
        return error_set(error, "'%s' is not a modem's ADDRESS[:PORT][%%INTERFACE]", text);
    snprintf(selector->interface, IO_NAME_MAX, "%s", percent + (*percent != '\0'));
    return true;
}

static unsigned bits_of(const struct ip_addr *addr)
{
    return (ip_addr_is4(addr) ? IP4_LENGTH : IP6_LENGTH) * 8;
}

static struct ip_addr without_host_bits(const struct ip_addr *addr, unsigned host_bits)
{
    struct ip_addr network = *addr;
    size_t at = IP6_LENGTH;

    for (; host_bits >= 8; host_bits -= 8)
        network.bytes[--at] = 0;
    if (host_bits > 0)
        network.bytes[at - 1] &= UINT8_MAX << host_bits;
    return network;
}

static bool modem_scope_parse(const char *text, struct modem_scope *scope, struct error *error)
{
    const char *percent = strchrnul(text, '%');
    struct modem_selector *selector = &scope->selector;
    char prefix_text[SETTINGS_TEXT_MAX];
    struct ip_prefix prefix;

    *scope = (struct modem_scope){0};
    if (!memchr(text, '/', percent - text))
        return modem_selector_parse(text, selector, error);
    snprintf(prefix_text, sizeof(prefix_text), "%.*s", (int)(percent - text), text);
    if (!ip_prefix_parse(prefix_text, &prefix) || strlen(percent) > IO_NAME_MAX ||
        (prefix.length == bits_of(&prefix.addr) && !ip_addr_is_unicast(&prefix.addr)))
        return error_set(error, "'%s' is not a prefix of modems, such as 192.0.2.0/24[%%INTERFACE]",
                         text);
    scope->host_bits = bits_of(&prefix.addr) - prefix.length;
    selector->endpoint.addr = without_host_bits(&prefix.addr, scope->host_bits);
    snprintf(selector->interface, IO_NAME_MAX, "%s", percent + (*percent != '\0'));
    return true;
}

bool modem_selector_matches(const struct modem_selector *selector,
                            const struct ip_endpoint *endpoint, const char *interface)
{
    const struct ip_endpoint *wanted = &selector->endpoint;

    return (ip_addr_is_none(&wanted->addr) || ip_addr_equal(&wanted->addr, &endpoint->addr)) &&
           (wanted->port == 0 || wanted->port == endpoint->port) &&
           (!selector->interface[0] || strcmp(selector->interface, interface) == 0);
}

struct modem_text modem_selector_text(const struct modem_selector *selector)
{
    const struct ip_endpoint *endpoint = &selector->endpoint;
    struct modem_text out;

    snprintf(out.text, sizeof(out.text), "%s%s%s",
             (endpoint->port ? ip_endpoint_text(endpoint) : ip_addr_text(&endpoint->addr)).text,
             selector->interface[0] ? "%" : "", selector->interface);
    return out;
}

struct modem_text modem_scope_text(const struct modem_scope *scope)
{
    const struct modem_selector *selector = &scope->selector;
    const struct ip_prefix prefix = {selector->endpoint.addr,
                                     bits_of(&selector->endpoint.addr) - scope->host_bits};
    struct modem_text out;

    if (scope->host_bits == 0)
        return modem_selector_text(selector);
    snprintf(out.text, sizeof(out.text), "%s%s%s", ip_prefix_text(&prefix).text,
             selector->interface[0] ? "%" : "", selector->interface);
    return out;
}

struct modem_text modem_name(const struct ip_endpoint *endpoint, const char *interface)
{
    struct modem_text out;

    snprintf(out.text, sizeof(out.text), "modem %s on %s", ip_endpoint_text(endpoint).text,
             interface);
    return out;
}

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

static const struct setting modem_keys[] = {
    {NULL, "connect", "off", 0, SETTING_PLAIN(struct modem_scope, connect, switch),
     "Connect without waiting for an offer, as --modem does"},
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

static void *open_modem(void *values, const char *text, struct error *error)
{
    struct settings *settings = values;
    struct modem_scope named, *scope;

    if (!modem_scope_parse(text, &named, error))
        return NULL;

    uint64_t hash = hash_of(&named.selector.endpoint.addr);

    map_for_each_match(node, &settings->modem_scopes, hash) {
        scope = container_of(node, struct modem_scope, node);
        if (ip_endpoint_equal(&scope->selector.endpoint, &named.selector.endpoint) &&
            scope->host_bits == named.host_bits &&
            strcmp(scope->selector.interface, named.selector.interface) == 0)
            return scope;
    }
    if (settings->modem_scopes.count == SETTINGS_MAX_MODEM_SCOPES) {
        error_format(error, "more than %d modems have settings", SETTINGS_MAX_MODEM_SCOPES);
        return NULL;
    }
    scope = calloc(1, sizeof(*scope));
    if (!scope || !map_insert(&settings->modem_scopes, &scope->node, hash)) {
        free(scope);
        error_format(error, "out of memory");
        return NULL;
    }
    scope->selector = named.selector;
    scope->host_bits = named.host_bits;
    settings->has_prefixes[named.host_bits] |= named.host_bits > 0;
    return scope;
}

static bool store_for_modem(void *instance, const struct setting *setting, const char *text,
                            struct error *error)
{
    struct modem_scope *scope = instance;

    if (setting->section)
        return overrides_set(&scope->overrides, setting, text, error);
    if (scope->host_bits > 0)
        return error_set(error, "a prefix cannot be connected to; name each modem's address");
    return setting_parse(setting, text, &scope->connect, error);
}

/* Whether such a modem is to be connected to would be a guess. */
static bool refuse_empty_modem(void *instance, struct error *error)
{
    const struct modem_scope *scope = instance;

    return error_set(error, "[modem.%s] has no keys%s", modem_scope_text(scope).text,
                     scope->host_bits > 0 ? "" : "; to connect to it, add 'connect = on'");
}

bool settings_add_modem(struct settings *settings, const char *selector, struct error *error)
{
    struct modem_scope *scope = open_modem(settings, selector, error);

    return scope && store_for_modem(scope, modem_keys, "on", error);
}

static void apply(const struct override *list, struct policy *policy)
{
    struct error error; /* settings_check has found any */

    overrides_lay(list, policy, &error);
    policy->origin.has_scoped_tolerances |= overrides_have_tolerances(list);
    policy->origin.has_scoped_parts |= overrides_have_profile_parts(list);
}

static void apply_scope(const struct modem_scope *scope, struct policy *policy)
{
    apply(scope->overrides, policy);
    if (scope->host_bits > 0 || !overrides_have_profile_parts(scope->overrides))
        return;
    policy->origin.port = scope->selector.endpoint.port;
    memcpy(policy->origin.interface, scope->selector.interface, sizeof(policy->origin.interface));
}

/* The scope after `scope`, which may be NULL, of those around `addr` with that many host bits. */
static const struct modem_scope *next_around(const struct settings *settings,
                                             const struct ip_addr *addr, unsigned host_bits,
                                             const struct modem_scope *scope)
{
    if (host_bits > 0 && !settings->has_prefixes[host_bits])
        return NULL;

    const struct ip_addr network = without_host_bits(addr, host_bits);
    struct map_node *node = scope ? (struct map_node *)&scope->node : NULL;

    while ((node = map_match(&settings->modem_scopes, hash_of(&network), node))) {
        scope = container_of(node, struct modem_scope, node);
        if (scope->host_bits == host_bits &&
            ip_addr_equal(&scope->selector.endpoint.addr, &network))
            return scope;
    }
    return NULL;
}

bool settings_has_overrides(const struct settings *settings, const struct ip_addr *addr)
{
    for (unsigned host_bits = 0; host_bits <= bits_of(addr); host_bits++)
        for (const struct modem_scope *scope = NULL;
             (scope = next_around(settings, addr, host_bits, scope));)
            if (scope->overrides)
                return true;
    return false;
}

/* From 0, a bare address, to 3, one with a port and an interface. */
static unsigned narrowness(const struct modem_selector *selector)
{
    return (selector->endpoint.port != 0) * 2 + (selector->interface[0] != '\0');
}

static void apply_around(const struct settings *settings, unsigned port,
                         const struct ip_endpoint *endpoint, unsigned host_bits,
                         struct policy *policy)
{
    const struct ip_endpoint network = {without_host_bits(&endpoint->addr, host_bits),
                                        endpoint->port};

    for (unsigned rank = 0; rank <= 3; rank++)
        for (const struct modem_scope *scope = NULL;
             (scope = next_around(settings, &endpoint->addr, host_bits, scope));)
            if (narrowness(&scope->selector) == rank &&
                modem_selector_matches(&scope->selector, &network, settings->ports[port].name))
                apply_scope(scope, policy);
}

/* From the widest scope down to those with `least_host_bits`. */
static void find_policy(const struct settings *settings, unsigned port,
                        const struct ip_endpoint *endpoint, unsigned least_host_bits,
                        struct policy *policy)
{
    memcpy(policy, &settings->policy, sizeof(*policy));
    apply(settings->port_scopes[port].overrides, policy);
    for (unsigned host_bits = endpoint ? bits_of(&endpoint->addr) + 1 : 0;
         host_bits-- > least_host_bits;)
        if (host_bits == 0 || settings->has_prefixes[host_bits])
            apply_around(settings, port, endpoint, host_bits, policy);
}

void settings_policy(const struct settings *settings, unsigned port,
                     const struct ip_endpoint *endpoint, struct policy *policy)
{
    find_policy(settings, port, endpoint, 0, policy);
}

void settings_scope_policy(const struct settings *settings, unsigned port,
                           const struct modem_scope *scope, struct policy *policy)
{
    find_policy(settings, port, &scope->selector.endpoint, scope->host_bits, policy);
}

bool settings_check_scopes(const struct settings *settings, struct error *error)
{
    if (!overrides_check(settings->overrides, error))
        return error_prefix(error, "dlep");
    for (unsigned i = 0; i < settings->port_count; i++)
        if (!overrides_check(settings->port_scopes[i].overrides, error))
            return error_prefix(error, "port %s", settings->ports[i].name);
    map_for_each(node, &settings->modem_scopes) {
        const struct modem_scope *scope = container_of(node, struct modem_scope, node);
        const char *interface = scope->selector.interface;

        if (interface[0] && settings_find_port(settings, interface) < 0)
            return error_set(error, "modem %s: the gateway has no port %s",
                             modem_scope_text(scope).text, interface);
        if (!overrides_check(scope->overrides, error))
            return error_prefix(error, "modem %s", modem_scope_text(scope).text);
    }
    return true;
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
        overrides_visit(settings->port_scopes[i].overrides, section, visit, context);
    }
}

static void visit_modems(const void *values, settings_visit_fn *visit, void *context)
{
    const struct settings *settings = values;
    char section[SETTINGS_TEXT_MAX];

    map_for_each(node, &settings->modem_scopes) {
        const struct modem_scope *scope = container_of(node, struct modem_scope, node);

        snprintf(section, sizeof(section), "modem.%s", modem_scope_text(scope).text);
        if (scope->host_bits == 0)
            settings_visit_rows(modem_keys, ARRAY_SIZE(modem_keys), scope, section, visit, context);
        overrides_visit(scope->overrides, section, visit, context);
    }
}

const struct schema_scope settings_scopes[] = {
    [SCOPE_PORT] = {"port", "eth1", port_keys, ARRAY_SIZE(port_keys), open_port, store_for_port,
                    NULL, visit_ports},
    [SCOPE_MODEM] = {"modem", "192.0.2.2", modem_keys, ARRAY_SIZE(modem_keys), open_modem,
                     store_for_modem, refuse_empty_modem, visit_modems},
};

void settings_free_scopes(struct settings *settings)
{
    overrides_free(settings->overrides);
    for (unsigned i = 0; i < settings->port_count; i++)
        overrides_free(settings->port_scopes[i].overrides);
    map_for_each(node, &settings->modem_scopes) {
        struct modem_scope *scope = container_of(node, struct modem_scope, node);

        overrides_free(scope->overrides);
        free(scope);
    }
    map_free(&settings->modem_scopes);
}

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
        same &= overrides_keep_fixed(&kept[i], running->port_scopes[i].overrides);
    }
    for (unsigned i = 0; i < settings->port_count; i++)
        overrides_free(settings->port_scopes[i].overrides);
    for (unsigned i = 0; i < IO_MAX_INTERFACES; i++)
        settings->port_scopes[i].overrides = kept[i];
    memcpy(settings->ports, running->ports, sizeof(settings->ports));
    settings->port_count = running->port_count;
    return same;
}
