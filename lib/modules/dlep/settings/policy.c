/*
 * A profile stands for the SETTING_IN_PRESET settings, given in the same scope. So it replaces a
 * wider scope's, as any setting does. Beside it, the scope's own lists add to the profile's, and
 * any other value of its own wins, in whatever order they were given.
 */
#include "modules/dlep/settings/policy.h"

#include <stdlib.h>

/* An item that the list has already, by its number or its name, stays as it is. */
static bool add_privates(struct dlep_privates *privates, const char *list, struct error *error)
{
    for (char item[SETTINGS_TEXT_MAX]; setting_next_item(&list, item);) {
        struct dlep_privates one = {0};

        if (!dlep_privates_add(&one, item, error) ||
            (!dlep_privates_conflict(privates, one.entries) &&
             !dlep_privates_add(privates, item, error)))
            return error_prefix(error, "private-extensions, with those of the profile");
    }
    return true;
}

/* Sets the field if the list has that one of the profile's settings, and says whether it has. */
static bool take(const struct override *list, const char *key, void *field)
{
    for (; (list = overrides_with(list, SETTING_IN_PRESET)); list = list->next)
        if (strcmp(list->setting->key, key) == 0)
            return setting_parse(list->setting, list->value, field, &(struct error){0});
    return false;
}

/* Sets *has_tolerances if the list has a say in them. */
static bool lay_profile(const struct override *list, struct dlep_policy *policy,
                        bool *has_tolerances, struct error *error)
{
    const bool has_profile = take(list, "profile", &policy->profile);
    const struct dlep_profile_rule *rule = &dlep_profile_rules[policy->profile];

    if (has_profile) {
        policy->tolerances = 0;
        memset(&policy->offer.privates, 0, sizeof(policy->offer.privates));
        policy->session_metrics =
            rule->sends_defaults ? SESSION_METRICS_DEFAULTS : SESSION_METRICS_OVERRIDE;
    }
    *has_tolerances |= take(list, "tolerate", &policy->tolerances) || has_profile;
    take(list, "private-extensions", &policy->offer.privates);
    take(list, "session-metrics", &policy->session_metrics);
    if (!has_profile)
        return true;
    policy->tolerances |= rule->tolerances;
    return add_privates(&policy->offer.privates, rule->privates ?: "", error);
}

bool policy_lay_profile(const struct override *list, void *values, struct error *error)
{
    return lay_profile(list, &((struct dlep_settings *)values)->policy, &(bool){false}, error);
}

struct resolving {
    const struct settings *settings;
    struct dlep_policy *policy;
};

static void lay_scope(void *context, const struct override *list, const struct modem_scope *modems)
{
    const struct settings *settings = ((const struct resolving *)context)->settings;
    struct dlep_policy *policy = ((const struct resolving *)context)->policy;
    struct policy_origin *origin = &policy->origin;
    struct error error; /* settings_check has found any */

    overrides_lay(list, SETTINGS_GROUP(settings, &dlep_settings_of(settings)->policy), policy);
    overrides_lay(list, SETTINGS_GROUP(settings, &settings->access), &policy->access);
    overrides_lay(list, SETTINGS_GROUP(settings, &dlep_settings_of(settings)->tls.mode),
                  &policy->tls_mode);
    if (!overrides_with(list, SETTING_IN_PRESET))
        return;
    lay_profile(list, policy, &origin->has_scoped_tolerances, &error);
    origin->has_scoped_parts = true;
    if (modems && modems->host_bits == 0) {
        origin->port = modems->selector.endpoint.port;
        memcpy(origin->interface, modems->selector.interface, sizeof(origin->interface));
    }
}

void policy_resolve(const struct settings *settings, struct settings_place place,
                    struct dlep_policy *policy)
{
    memcpy(policy, &dlep_settings_of(settings)->policy, sizeof(*policy));
    memcpy(&policy->access, &settings->access, sizeof(policy->access));
    policy->tls_mode = dlep_settings_of(settings)->tls.mode;
    scopes_visit(settings, place, lay_scope, &(struct resolving){settings, policy});
}

const struct dlep_policy *policies_find(const struct policies *policies, unsigned port,
                                        const struct ip_endpoint *endpoint, struct dlep_policy *own)
{
    if (!scopes_name_host(policies->settings, &endpoint->addr))
        return &policies->ports[port];
    policy_resolve(policies->settings, (struct settings_place){port, endpoint, 0}, own);
    return own;
}

/* TLS */

static void resolve_tls(const struct settings *settings, struct settings_place place,
                        struct tls_settings *tls)
{
    scopes_resolve(settings, SETTINGS_GROUP(settings, &dlep_settings_of(settings)->tls), place,
                   tls);
}

static struct tls_context *open_tls(const struct policies *policies, const struct tls_settings *tls,
                                    struct error *error)
{
    const struct tls_config config = {
        .verify = tls->verify,
        .ca_file = tls->ca,
        .uses_expired_crl = tls->uses_expired_crl,
        .certificate_file = tls->certificate,
        .key_file = tls->key,
        .psk_identity = tls->psk_identity,
        .psk_file = tls->psk_file,
        .peer_name = tls->peer_name,
        .min_version = tls_version_names[tls->min_version],
        .cache = policies->tls,
    };

    return tls_context_open(&config, error);
}

struct tls_context *policies_open_tls(const struct policies *policies, unsigned port,
                                      const struct ip_endpoint *endpoint, struct error *error)
{
    struct tls_settings tls;

    resolve_tls(policies->settings, (struct settings_place){port, endpoint, 0}, &tls);
    return open_tls(policies, &tls, error);
}

/* Leaves the place's files in the cache. */
static bool load_files(void *context, struct settings_place place, struct error *error)
{
    const struct policies *policies = context;
    const struct settings *settings = policies->settings;
    struct tls_settings tls;

    resolve_tls(settings, place, &tls);
    if (tls.mode == TLS_MODE_OFF ||
        !(tls.ca[0] || tls.certificate[0] || tls.key[0] || tls.psk_identity[0] || tls.psk_file[0]))
        return true;

    struct tls_context *loaded = open_tls(policies, &tls, error);
    const bool good = loaded;

    tls_context_close(loaded);
    return good;
}

static bool load_all_files(struct policies *policies, struct error *error)
{
    const struct settings *settings = policies->settings;
    struct settings_group files = SETTINGS_GROUP(settings, &dlep_settings_of(settings)->tls);

    files.offset += offsetof(struct tls_settings, mode);
    files.size -= offsetof(struct tls_settings, mode);
    return scopes_check(settings, files, load_files, policies, error);
}

struct policies *policies_open(const struct settings *settings, const struct policies *earlier,
                               struct error *error)
{
    struct policies *policies =
        calloc(1, sizeof(*policies) + settings->port_count * sizeof(*policies->ports));

    if (!policies || !(policies->tls = tls_cache_open(earlier ? earlier->tls : NULL))) {
        free(policies);
        error_format(error, "out of memory");
        return NULL;
    }
    policies->settings = settings;
    for (unsigned port = 0; port < settings->port_count; port++)
        policy_resolve(settings, (struct settings_place){.port = port}, &policies->ports[port]);
    if (load_all_files(policies, error))
        return policies;
    policies_close(policies);
    return NULL;
}

void policies_close(struct policies *policies)
{
    if (policies)
        tls_cache_close(policies->tls);
    free(policies);
}

/* Policies that connections hold */

struct held_policy {
    struct map_node node;
    struct map *map;
    unsigned references;
    struct dlep_policy policy;
};

const struct dlep_policy *policy_hold(struct map *held, const struct dlep_policy *policy)
{
    const uint64_t hash = hash_bytes(&(struct hash_key){0}, policy, sizeof(*policy));
    struct held_policy *copy;

    map_for_each_match(node, held, hash) {
        copy = container_of(node, struct held_policy, node);
        if (memcmp((const uint8_t *)&copy->policy, (const uint8_t *)policy, sizeof(*policy)) == 0) {
            copy->references++;
            return &copy->policy;
        }
    }
    copy = malloc(sizeof(*copy));
    if (!copy || !map_insert(held, &copy->node, hash)) {
        free(copy);
        return NULL;
    }
    copy->map = held;
    copy->references = 1;
    return memcpy(&copy->policy, policy, sizeof(*policy));
}

void policy_release(const struct dlep_policy *policy)
{
    struct held_policy *copy = policy ? container_of(policy, struct held_policy, policy) : NULL;

    if (!copy || --copy->references > 0)
        return;
    map_remove(copy->map, &copy->node);
    free(copy);
}
