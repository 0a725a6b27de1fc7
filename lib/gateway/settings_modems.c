/* The scopes of modems and prefixes: [modem HOST]. */
#include <stdio.h>
#include <stdlib.h>

#include "gateway/settings_internal.h"

/* clang-format off */
static const struct setting modem_keys[] = {
    {NULL, "connect", "off", 0, SETTING_PLAIN(struct modem_scope, connect, switch),
     "Connect without waiting for an offer, as --modem does"},
    {NULL, "name", "", 0, SETTING_PLAIN(struct modem_scope, name, text),
     "A name that listings show, and that commands accept instead of its address"},
};
/* clang-format on */

/* The operator picks these keys, so their hash needs no secret. */
static uint64_t hash_of(const struct ip_addr *addr)
{
    return hash_bytes(&(struct hash_key){0}, addr, sizeof(*addr));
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
        (prefix.length == ip_addr_bits(&prefix.addr) && !ip_addr_is_unicast(&prefix.addr)))
        return error_set(error, "'%s' is not a prefix of modems, such as 192.0.2.0/24[%%INTERFACE]",
                         text);
    scope->host_bits = ip_addr_bits(&prefix.addr) - prefix.length;
    selector->endpoint.addr = without_host_bits(&prefix.addr, scope->host_bits);
    snprintf(selector->interface, IO_NAME_MAX, "%s", percent + (*percent != '\0'));
    return true;
}

struct modem_text modem_scope_text(const struct modem_scope *scope)
{
    const struct modem_selector *selector = &scope->selector;
    const struct ip_prefix prefix = {selector->endpoint.addr,
                                     ip_addr_bits(&selector->endpoint.addr) - scope->host_bits};
    struct modem_text out;

    if (scope->host_bits == 0)
        return modem_selector_text(selector);
    snprintf(out.text, sizeof(out.text), "%s%s%s", ip_prefix_text(&prefix).text,
             selector->interface[0] ? "%" : "", selector->interface);
    return out;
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
    scope->settings = settings;
    scope->selector = named.selector;
    scope->host_bits = named.host_bits;
    settings->has_prefixes[named.host_bits] |= named.host_bits > 0;
    return scope;
}

static uint64_t hash_of_name(const char *name)
{
    char folded[TEXT_NAME_MAX] = "";

    for (size_t i = 0; name[i] && i < sizeof(folded); i++)
        folded[i] = text_fold(name[i]);
    return hash_bytes(&(struct hash_key){0}, folded, sizeof(folded));
}

static const struct modem_scope *find_named(const struct settings *settings, const char *name)
{
    const uint64_t hash = hash_of_name(name);

    map_for_each_match(node, &settings->modem_names, hash)
        if (text_same_word(container_of(node, struct modem_scope, name_node)->name, name))
            return container_of(node, struct modem_scope, name_node);
    return NULL;
}

static bool store_name(struct modem_scope *scope, const char *name, struct error *error)
{
    struct map *names = &scope->settings->modem_names;
    const struct modem_scope *other = find_named(scope->settings, name);

    if (scope->host_bits > 0)
        return error_set(error, "a prefix cannot have a name; name each modem's address");
    if (name[0] && !text_is_name(name))
        return error_set(error,
                         "'%s' is not a letter and then up to %d letters, digits, dots, hyphens "
                         "and underscores",
                         name, TEXT_NAME_MAX - 2);
    if (other && other != scope)
        return error_set(error, "modem %s has that name already", modem_scope_text(other).text);
    if (scope->name[0])
        map_remove(names, &scope->name_node);
    snprintf(scope->name, sizeof(scope->name), "%s", name);
    return !name[0] || map_insert(names, &scope->name_node, hash_of_name(name)) ||
           error_set(error, "out of memory");
}

bool settings_find_modem(const struct settings *settings, const char *name,
                         struct modem_selector *selector)
{
    const struct modem_scope *scope = find_named(settings, name);

    if (scope)
        *selector = scope->selector;
    return scope;
}

const char *settings_modem_name(const struct settings *settings, const struct ip_endpoint *endpoint,
                                const char *interface)
{
    const struct modem_scope *best = NULL;

    for (const struct modem_scope *scope = NULL;
         settings->modem_names.count > 0 &&
         (scope = settings_next_around(settings, &endpoint->addr, 0, scope));)
        if (scope->name[0] && modem_selector_matches(&scope->selector, endpoint, interface) &&
            (!best || specificity(&scope->selector) > specificity(&best->selector)))
            best = scope;
    return best ? best->name : NULL;
}

static bool store_for_modem(void *instance, const struct setting *setting, const char *text,
                            struct error *error)
{
    struct modem_scope *scope = instance;

    if (setting->section)
        return overrides_set(&scope->overrides, setting, text, error);
    if (setting->offset == offsetof(struct modem_scope, name))
        return store_name(scope, text, error);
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

static void visit_modems(const void *values, settings_visit_fn *visit, void *context)
{
    const struct settings *settings = values;
    char section[SETTINGS_TEXT_MAX];

    map_for_each(node, &settings->modem_scopes) {
        const struct modem_scope *scope = container_of(node, struct modem_scope, node);

        snprintf(section, sizeof(section), "modem.%s", modem_scope_text(scope).text);
        if (scope->host_bits == 0)
            settings_visit_rows(modem_keys, ARRAY_SIZE(modem_keys) - !scope->name[0], scope,
                                section, visit, context);
        overrides_visit(settings, scope->overrides, section, visit, context);
    }
}

const struct schema_scope settings_modem_scope = {
    "modem",    "192.0.2.2",     modem_keys,         ARRAY_SIZE(modem_keys),
    open_modem, store_for_modem, refuse_empty_modem, visit_modems,
};

const struct modem_scope *settings_next_around(const struct settings *settings,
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
