/* IPND's life in the gateway, on the control thread. */
#include <stdlib.h>

#include "modules/ipnd/neighbors.h"

static void measure(const struct settings *settings, struct capacity *capacity)
{
    if (ipnd_settings_of(settings)->enabled)
        capacity->max_neighbors = ipnd_settings_of(settings)->max_neighbors;
}

static void count_addresses(struct links_observer *observer, enum link_protocol protocol,
                            unsigned interface, const struct link_key *key,
                            const struct link_addresses *before, const struct link_addresses *after)
{
    address_counts_change(container_of(observer, struct ipnd_state, observer)->counts, protocol,
                          interface, key, before, after);
}

/* It observes the tables that there are, so this module opens after those that have any. */
static bool observe_tables(struct ipnd_state *ipnd, struct gateway *gateway)
{
    uint32_t max_destinations[ADDRESS_COUNTS_PROTOCOLS] = {0};

    ipnd->observer.addresses_changed = count_addresses;
    for (unsigned i = 0; i < gateway->table_count; i++) {
        struct links *links = gateway->tables[i];

        links->observer = &ipnd->observer;
        for (size_t protocol = 0; protocol < ADDRESS_COUNTS_PROTOCOLS; protocol++)
            if (links->shares[protocol].quota)
                max_destinations[protocol] = links->shares[protocol].quota->limit;
    }
    ipnd->counts = address_counts_open(max_destinations, gateway->setup.key);
    return ipnd->counts;
}

static bool open_module(struct gateway *gateway, void **state, struct error *error)
{
    if (!ipnd_settings_of(gateway_settings(gateway))->enabled)
        return true;

    struct ipnd_state *ipnd = *state = calloc(1, sizeof(*ipnd));

    if (!ipnd || !observe_tables(ipnd, gateway))
        return error_set(error, "out of memory");
    ipnd->neighbors = neighbors_open(gateway, ipnd->counts, error);
    return ipnd->neighbors;
}

static void close_module(void *state)
{
    struct ipnd_state *ipnd = state;

    neighbors_close(ipnd->neighbors);
    address_counts_close(ipnd->counts);
    free(ipnd);
}

static bool prepare_reload(void *state, const struct settings *settings, struct error *error)
{
    struct ipnd_state *ipnd = state;

    ipnd->prepared = neighbors_config_new(settings);
    return ipnd->prepared || error_set(error, "out of memory");
}

static void finish_reload(void *state, const struct settings *settings)
{
    struct ipnd_state *ipnd = state;

    if (settings)
        neighbors_post_config(ipnd->neighbors, ipnd->prepared);
    else
        free(ipnd->prepared);
    ipnd->prepared = NULL;
}

const struct module ipnd_module = {
    .settings = &ipnd_settings_part,
    .measure = measure,
    .open = open_module,
    .close = close_module,
    .prepare_reload = prepare_reload,
    .finish_reload = finish_reload,
    .counters = ipnd_visit_counters,
    .control = &ipnd_control,
};
