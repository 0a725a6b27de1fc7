#include "gateway/rules.h"

#include <stdlib.h>

static struct profile *intern(struct rules *rules, unsigned port,
                              const struct ip_endpoint *endpoint)
{
    union {
        struct policy policy;
        uint8_t bytes[sizeof(struct policy)];
    } wanted;
    struct profile *profile;

    settings_policy(rules->settings, port, endpoint, &wanted.policy);

    uint64_t hash = hash_bytes(&(struct hash_key){0}, wanted.bytes, sizeof(wanted));

    map_for_each_match(node, &rules->profiles, hash) {
        profile = container_of(node, struct profile, node);
        if (memcmp((const uint8_t *)&profile->policy, wanted.bytes, sizeof(wanted)) == 0)
            return profile;
    }
    profile = calloc(1, sizeof(*profile));
    if (!profile || !map_insert(&rules->profiles, &profile->node, hash)) {
        free(profile);
        return NULL;
    }
    memcpy(&profile->policy, wanted.bytes, sizeof(wanted));
    return profile;
}

struct profile *rules_profile(struct rules *rules, unsigned port,
                              const struct ip_endpoint *endpoint)
{
    if (!settings_has_overrides(rules->settings, &endpoint->addr))
        return rules->ports[port];
    return intern(rules, port, endpoint);
}

struct tls_context *profile_tls(struct profile *profile, struct error *error)
{
    const struct policy *policy = &profile->policy;
    const struct tls_config config = {
        .verify = policy->tls.verify,
        .ca_file = policy->tls.ca,
        .certificate_file = policy->tls.certificate,
        .key_file = policy->tls.key,
        .psk_identity = policy->tls.psk_identity,
        .psk_file = policy->tls.psk_file,
        .peer_name = policy->tls.peer_name,
        .min_version = settings_tls_versions[policy->tls.min_version],
    };

    if (!profile->tls)
        profile->tls = tls_context_open(&config, error);
    return profile->tls;
}

/* A file that is named is read now, so that a mistake shows at the start. */
static bool load(struct profile *profile, struct error *error)
{
    if (!profile)
        return error_set(error, "out of memory");

    const struct policy *policy = &profile->policy;
    bool names_files = policy->tls.ca[0] || policy->tls.certificate[0] || policy->tls.key[0] ||
                       policy->tls.psk_identity[0] || policy->tls.psk_file[0];

    return policy->tls_mode == TLS_MODE_OFF || !names_files || profile_tls(profile, error);
}

static bool load_port(struct rules *rules, unsigned port, struct error *error)
{
    const struct settings *settings = rules->settings;

    rules->ports[port] = intern(rules, port, NULL);
    if (!load(rules->ports[port], error))
        return false;
    map_for_each(node, &settings->modem_scopes) {
        const struct modem_scope *scope = container_of(node, struct modem_scope, node);

        if (scope->overrides && !load(intern(rules, port, &scope->selector.endpoint), error))
            return error_prefix(error, "modem %s", modem_selector_text(&scope->selector).text);
    }
    return true;
}

struct rules *rules_open(struct settings *settings, struct error *error)
{
    struct rules *rules = calloc(1, sizeof(*rules));

    if (!rules) {
        settings_free(settings);
        error_format(error, "out of memory");
        return NULL;
    }
    rules->references = 1;
    rules->settings = settings;
    /* With no port, the gateway's own policy is still checked. */
    for (unsigned port = 0; port < max_u64(settings->port_count, 1); port++) {
        if (!load_port(rules, port, error)) {
            rules_release(rules);
            return NULL;
        }
    }
    return rules;
}

void rules_release(struct rules *rules)
{
    if (!rules || --rules->references > 0)
        return;
    map_for_each(node, &rules->profiles) {
        struct profile *profile = container_of(node, struct profile, node);

        if (profile->tls)
            tls_context_close(profile->tls);
        free(profile);
    }
    map_free(&rules->profiles);
    settings_free(rules->settings);
    free(rules);
}
