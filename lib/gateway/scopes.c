#include "gateway/settings_internal.h"

#define NARROWEST 3

static void visit_around(const struct settings *settings, struct settings_place place,
                         unsigned host_bits, scope_fn *visit, void *context)
{
    const struct modem_scope *first =
        settings_next_around(settings, &place.endpoint->addr, host_bits, NULL);

    for (unsigned rank = 0; first && rank <= NARROWEST; rank++) {
        const struct ip_endpoint network = {first->selector.endpoint.addr, place.endpoint->port};

        for (const struct modem_scope *scope = first; scope;
             scope = settings_next_around(settings, &place.endpoint->addr, host_bits, scope))
            if (scope->overrides && specificity(&scope->selector) == rank &&
                modem_selector_matches(&scope->selector, &network,
                                       settings->ports[place.port].name))
                visit(context, scope->overrides, scope);
    }
}

void scopes_visit(const struct settings *settings, struct settings_place place, scope_fn *visit,
                  void *context)
{
    if (settings->port_scopes[place.port].overrides)
        visit(context, settings->port_scopes[place.port].overrides, NULL);
    for (unsigned host_bits = place.endpoint ? ip_addr_bits(&place.endpoint->addr) + 1 : 0;
         host_bits-- > place.host_bits;)
        if (host_bits == 0 || settings->has_prefixes[host_bits])
            visit_around(settings, place, host_bits, visit, context);
}

struct resolving {
    struct settings_group group;
    void *values;
};

static void lay(void *context, const struct override *list, UNUSED const struct modem_scope *modems)
{
    const struct resolving *resolving = context;

    overrides_lay(list, resolving->group, resolving->values);
}

void scopes_resolve(const struct settings *settings, struct settings_group group,
                    struct settings_place place, void *values)
{
    memcpy(values, (const char *)settings + group.offset, group.size);
    scopes_visit(settings, place, lay, &(struct resolving){group, values});
}

bool scopes_name_host(const struct settings *settings, const struct ip_addr *addr)
{
    for (unsigned host_bits = 0; host_bits <= ip_addr_bits(addr); host_bits++)
        for (const struct modem_scope *scope = NULL;
             (scope = settings_next_around(settings, addr, host_bits, scope));)
            if (scope->overrides)
                return true;
    return false;
}

static bool touches(const struct override *list, struct settings_group group)
{
    while (list && !group_has(group, list->setting))
        list = list->next;
    return list;
}

static bool any_touches(const struct settings *settings, struct settings_group group)
{
    for (unsigned port = 0; port < settings->port_count; port++)
        if (touches(settings->port_scopes[port].overrides, group))
            return true;
    map_for_each(node, &settings->modem_scopes)
        if (touches(container_of(node, struct modem_scope, node)->overrides, group))
            return true;
    return false;
}

void scopes_filters(const void *context, unsigned port, const struct ip_endpoint *endpoint,
                    struct link_filters *filters)
{
    const struct settings *settings = context;
    const struct settings_place place = {port, ip_addr_is_none(&endpoint->addr) ? NULL : endpoint,
                                         0};

    scopes_resolve(settings, SETTINGS_GROUP(settings, &settings->tuning.filters), place, filters);
}

void scopes_complete_tuning(struct settings *settings)
{
    if (!any_touches(settings, SETTINGS_GROUP(settings, &settings->tuning.filters)))
        return;
    settings->tuning.find_filters = scopes_filters;
    settings->tuning.context = settings;
}

/* Marks the ports that a scope sets apart in the group. */
static void find_special_ports(const struct settings *settings, struct settings_group group,
                               bool is_special[IO_MAX_INTERFACES])
{
    for (unsigned port = 0; port < settings->port_count; port++)
        is_special[port] = touches(settings->port_scopes[port].overrides, group);
    map_for_each(node, &settings->modem_scopes) {
        const struct modem_scope *scope = container_of(node, struct modem_scope, node);
        const int port = scope->selector.interface[0] && touches(scope->overrides, group)
                             ? settings_find_port(settings, scope->selector.interface)
                             : -1;

        if (port >= 0)
            is_special[port] = true;
    }
}

bool scopes_check(const struct settings *settings, struct settings_group group,
                  bool (*check)(void *context, struct settings_place place, struct error *error),
                  void *context, struct error *error)
{
    bool is_special[IO_MAX_INTERFACES] = {0}, had_plain = false;

    find_special_ports(settings, group, is_special);
    /* With no port, the gateway's own values are still checked. */
    for (unsigned port = 0; port < max_u64(settings->port_count, 1); port++) {
        const char *name = settings->ports[port].name;

        if (!is_special[port] && had_plain)
            continue;
        had_plain |= !is_special[port];
        if (!check(context, (struct settings_place){.port = port}, error))
            return is_special[port] && error_prefix(error, "port %s", name);
        map_for_each(node, &settings->modem_scopes) {
            const struct modem_scope *scope = container_of(node, struct modem_scope, node);
            const struct settings_place place = {port, &scope->selector.endpoint, scope->host_bits};
            const char *only = scope->selector.interface;

            if ((!only[0] || strcmp(only, name) == 0) && touches(scope->overrides, group) &&
                !check(context, place, error))
                return error_prefix(error, "modem %s%s%s", modem_scope_text(scope).text,
                                    is_special[port] ? " on " : "", is_special[port] ? name : "");
        }
    }
    return true;
}
