#include "gateway/rules.h"

#include <stdlib.h>

/* `policy` is compared as bytes. */
static struct shared_policy *intern(struct rules *rules, const void *policy)
{
    const uint64_t hash = hash_bytes(&(struct hash_key){0}, policy, sizeof(struct policy));
    struct shared_policy *shared;

    map_for_each_match(node, &rules->policies, hash) {
        shared = container_of(node, struct shared_policy, node);
        if (memcmp((const uint8_t *)&shared->policy, policy, sizeof(struct policy)) == 0)
            return shared;
    }
    shared = calloc(1, sizeof(*shared));
    if (!shared || !map_insert(&rules->policies, &shared->node, hash)) {
        free(shared);
        return NULL;
    }
    memcpy(&shared->policy, policy, sizeof(struct policy));
    return shared;
}

struct shared_policy *rules_policy(struct rules *rules, unsigned port,
                                   const struct ip_endpoint *endpoint)
{
    struct policy policy;

    if (!settings_has_overrides(rules->settings, &endpoint->addr))
        return rules->ports[port];
    settings_policy(rules->settings, port, endpoint, &policy);
    return intern(rules, &policy);
}

struct tls_context *shared_policy_tls(struct shared_policy *shared, struct error *error)
{
    const struct policy *policy = &shared->policy;
    const struct tls_config config = {
        .verify = policy->tls.verify,
        .ca_file = policy->tls.ca,
        .uses_expired_crl = policy->tls.uses_expired_crl,
        .certificate_file = policy->tls.certificate,
        .key_file = policy->tls.key,
        .psk_identity = policy->tls.psk_identity,
        .psk_file = policy->tls.psk_file,
        .peer_name = policy->tls.peer_name,
        .min_version = settings_tls_versions[policy->tls.min_version],
    };

    if (!shared->tls)
        shared->tls = tls_context_open(&config, error);
    return shared->tls;
}

/* A file that is named is read now, so that a mistake shows at the start. */
static bool load(struct shared_policy *shared, struct error *error)
{
    if (!shared)
        return error_set(error, "out of memory");

    const struct policy *policy = &shared->policy;
    bool names_files = policy->tls.ca[0] || policy->tls.certificate[0] || policy->tls.key[0] ||
                       policy->tls.psk_identity[0] || policy->tls.psk_file[0];

    return policy->tls_mode == TLS_MODE_OFF || !names_files || shared_policy_tls(shared, error);
}

static bool load_port(struct rules *rules, unsigned port, struct error *error)
{
    const struct settings *settings = rules->settings;
    struct policy policy;

    settings_policy(settings, port, NULL, &policy);
    rules->ports[port] = intern(rules, &policy);
    if (!load(rules->ports[port], error))
        return false;
    map_for_each(node, &settings->modem_scopes) {
        const struct modem_scope *scope = container_of(node, struct modem_scope, node);

        if (!scope->overrides)
            continue;
        settings_scope_policy(settings, port, scope, &policy);
        if (!load(intern(rules, &policy), error))
            return error_prefix(error, "modem %s", modem_scope_text(scope).text);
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
    map_for_each(node, &rules->policies) {
        struct shared_policy *shared = container_of(node, struct shared_policy, node);

        if (shared->tls)
            tls_context_close(shared->tls);
        free(shared);
    }
    map_free(&rules->policies);
    settings_free(rules->settings);
    free(rules);
}
