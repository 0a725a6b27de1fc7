/* The modems that the settings or the operator name. */
#include <stdlib.h>

#include "modules/dlep/registry/registry.h"

#define CONNECT_BURST 64

/* The one port that a configured modem can be on, or -1. */
static int find_port(const struct registry *registry, const struct settings *settings,
                     const struct modem_selector *selector, struct error *error)
{
    int found = selector->interface[0] ? settings_find_port(settings, selector->interface) : 0;
    unsigned candidates = found >= 0;

    if (!selector->interface[0] && settings->port_count > 1) {
        candidates = 0;
        for (unsigned port = 0; port < settings->port_count; port++) {
            if (io_system_on_link(registry->gateway->io, port, &selector->endpoint.addr)) {
                found = (int)port;
                candidates++;
            }
        }
    }
    if (candidates == 1)
        return found;
    error_format(error, "modem %s is on the link of %s; name its port, as in %s%%%s",
                 modem_selector_text(selector).text, candidates ? "several ports" : "no port",
                 ip_addr_text(&selector->endpoint.addr).text, settings->ports[0].name);
    return -1;
}

/* Which protocol a configured modem speaks. It fills in a missing port. */
static enum link_protocol choose_protocol(const struct settings *settings,
                                          const struct dlep_policy *policy,
                                          struct ip_endpoint *endpoint)
{
    const struct draft14_settings *draft14 = &dlep_settings_of(settings)->draft14;
    bool is_draft14 = policy->protocol == MODEM_PROTOCOL_BY_PORT
                          ? draft14->enabled && endpoint->port == draft14->dialect.port
                          : policy->protocol == MODEM_PROTOCOL_DRAFT14;

    if (endpoint->port == 0)
        endpoint->port = is_draft14 ? draft14->dialect.port : policy->port;
    return is_draft14 ? LINK_PROTOCOL_DRAFT14 : LINK_PROTOCOL_DLEP;
}

/* The named modem's entry. One that is new stays idle until it is configured. */
static struct peer *find_or_add(struct registry *registry, const struct policies *policies,
                                const struct modem_selector *selector, struct error *error)
{
    int port = find_port(registry, policies->settings, selector, error);

    if (port < 0)
        return NULL;

    struct dlep_point point = {.endpoint = selector->endpoint};
    struct dlep_policy own;
    const struct dlep_policy *policy = policies_find(policies, port, &point.endpoint, &own);
    enum link_protocol protocol = choose_protocol(policies->settings, policy, &point.endpoint);
    const struct registry_share *share = &registry->shares[protocol];
    struct peer *peer = peer_find(registry, protocol, port, &point, 1);

    if (!peer && (peer = peer_add(registry, protocol, port, &point, 1)))
        peer_schedule(peer);
    if (peer)
        return peer;
    if (share->peer_limit == 0)
        error_format(error, "its protocol is draft14; set draft14.enabled=on");
    else if (share->peers == share->peer_limit)
        error_format(error, "too many modems; raise %s", share->limit_name);
    else
        error_format(error, "out of memory");
    error_prefix(error, "modem %s", modem_selector_text(selector).text);
    return NULL;
}

static bool configure(struct registry *registry, const struct modem_selector *selector,
                      unsigned source, struct error *error)
{
    struct peer *peer = find_or_add(registry, registry->policies, selector, error);

    if (!peer)
        return false;
    peer->configured |= source;
    peer->removed = peer->held_down = false;
    if (!peer->connection) {
        peer->not_before_ns = 0;
        peer_schedule(peer);
    }
    return true;
}

bool registry_add(struct registry *registry, const struct modem_selector *selector,
                  struct error *error)
{
    registry->gateway->state.has_changed = true;
    return configure(registry, selector, PEER_FROM_OPERATOR, error);
}

void registry_remove(struct peer *peer)
{
    peer->configured = 0;
    peer->removed = peer->registry->gateway->state.has_changed = true;
    if (!peer->connection) {
        peer_clear_losses(peer);
        peer_forget(peer);
        return;
    }

    struct modem_request *request = calloc(1, sizeof(*request));

    if (request) {
        request->kind = REQUEST_TERMINATE;
        registry_request(peer->connection, request);
    }
}

static bool check_modems(const struct registry *registry, const struct policies *policies,
                         struct error *error)
{
    const struct settings *settings = policies->settings;
    uint32_t counts[DLEP_PROTOCOLS] = {0};

    map_for_each(node, &settings->modem_scopes) {
        const struct modem_scope *scope = container_of(node, struct modem_scope, node);
        struct ip_endpoint endpoint = scope->selector.endpoint;
        struct dlep_policy own;

        if (!scope->connect)
            continue;

        int port = find_port(registry, settings, &scope->selector, error);

        if (port < 0)
            return false;
        counts[choose_protocol(settings, policies_find(policies, port, &endpoint, &own),
                               &endpoint)]++;
    }
    for (size_t i = 0; i < DLEP_PROTOCOLS; i++) {
        const struct registry_share *share = &registry->shares[i];

        if (share->connection_limit > 0 && counts[i] > share->connection_limit)
            return error_set(error, "%u modems are configured, and %s is %u", counts[i],
                             share->limit_name, share->connection_limit);
    }
    return true;
}

/* Takes the memory first, so that a lack of it fails the whole change and drops no modem. */
static bool reserve_modems(struct registry *registry, const struct policies *policies,
                           struct error *error)
{
    map_for_each(node, &policies->settings->modem_scopes) {
        const struct modem_scope *scope = container_of(node, struct modem_scope, node);

        if (scope->connect && !find_or_add(registry, policies, &scope->selector, error))
            return false;
    }
    return true;
}

bool registry_prepare(struct registry *registry, const struct policies *policies,
                      struct error *error)
{
    return check_modems(registry, policies, error) && reserve_modems(registry, policies, error);
}

void registry_apply(struct registry *registry, struct policies *policies)
{
    const unsigned was_listed = PEER_FROM_OPERATOR
                                << 1; /* a mark, for the length of this function */
    const struct modem_selector all = {0};
    struct peer *peer;
    struct error error;

    policies_close(registry->policies);
    registry->policies = policies;
    registry->settings = dlep_settings_of(policies->settings);
    for (size_t i = 0; i < DLEP_PROTOCOLS; i++)
        registry->shares[i].pace = pace_of(registry->settings->connect_rate, CONNECT_BURST);
    registry->shares[LINK_PROTOCOL_DLEP].pending_limit = registry->settings->max_pending_connects;
    registry->shares[LINK_PROTOCOL_DRAFT14].pending_limit =
        registry->settings->draft14.max_pending_connects;

    for (uint32_t at = 0; (peer = registry_next(registry, &all, &at));) {
        if (peer->configured & PEER_FROM_SETTINGS)
            peer->configured ^= PEER_FROM_SETTINGS | was_listed;
        /* The new settings may admit whom the old ones did not. */
        peer->held_down = peer->needed_tolerance = false;
        peer->failures = peer->hold_down_failures = 0;
        peer->not_before_ns = 0;
    }
    map_for_each(node, &policies->settings->modem_scopes) {
        const struct modem_scope *scope = container_of(node, struct modem_scope, node);

        if (scope->connect && !configure(registry, &scope->selector, PEER_FROM_SETTINGS, &error))
            log_error(registry->gateway->setup.log, "%s", error.text);
    }
    for (uint32_t at = 0; (peer = registry_next(registry, &all, &at));) {
        if (peer->configured == was_listed)
            registry_remove(peer);
        peer->configured &= ~was_listed;
    }
}
