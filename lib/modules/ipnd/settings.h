/* The [ipnd] settings. */
#pragma once

#include "gateway/scopes.h"
#include "ipnd/node.h"

struct ipnd_settings {
    bool enabled;
    char eid[SETTINGS_TEXT_MAX];
    char services[2 * IPND_OWN_SERVICES_MAX];
    uint16_t port;
    struct ip_addr groups[2];
    bool broadcast;
    struct endpoint_list listed, routers;
    uint8_t ttl, unicast_ttl;
    uint64_t interval_ns, max_hold_ns;
    uint32_t misses;
    bool use_filter;
    struct ipnd_filter_shape shape;
    uint8_t hash_id;
    uint32_t max_neighbors, max_per_sender, changes_per_s, bytes_per_s, probes_per_s;
};

extern const struct settings_part ipnd_settings_part;

static inline const struct ipnd_settings *ipnd_settings_of(const struct settings *settings)
{
    return settings_of(settings, &ipnd_settings_part);
}
