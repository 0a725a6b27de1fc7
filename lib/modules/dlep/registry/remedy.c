#include "modules/dlep/registry/remedy.h"

#include <stdio.h>

/* As narrow as the modem's own scopes, so that none of them wins over it. */
static struct modem_text selector_of(const struct dlep_policy *policy, const struct ip_addr *addr)
{
    struct modem_selector selector = {.endpoint = {*addr, policy->origin.port}};

    memcpy(selector.interface, policy->origin.interface, sizeof(selector.interface));
    return modem_selector_text(&selector);
}

/* "--tolerate " and the like, or the same for one modem where a scope would win over that. */
static int put_option(struct remedy *remedy, const char *key, bool for_modem,
                      const struct dlep_policy *policy, const struct ip_addr *addr)
{
    return for_modem ? snprintf(remedy->text, sizeof(remedy->text),
                                "--set modem.%s.%s=", selector_of(policy, addr).text, key)
                     : snprintf(remedy->text, sizeof(remedy->text), "--%s ", key);
}

struct remedy remedy_of_profile(const struct dlep_policy *policy, const struct ip_addr *addr,
                                enum dlep_profile profile)
{
    struct remedy remedy;
    /* Another profile is there for other modems, which must keep it. */
    int length = put_option(&remedy, "profile", policy->origin.has_scoped_parts || policy->profile,
                            policy, addr);

    snprintf(remedy.text + length, sizeof(remedy.text) - length, "%s", dlep_profile_names[profile]);
    return remedy;
}

/* A modem's list replaces its port's, and a first --tolerate the file's but not the profile's. */
static unsigned replaced_by_advice(const struct dlep_policy *policy)
{
    if (policy->origin.has_scoped_tolerances)
        return policy->tolerances;
    return policy->origin.has_tolerate_option
               ? 0
               : policy->tolerances & ~dlep_profile_rules[policy->profile].tolerances;
}

struct remedy remedy_of(const struct dlep_policy *policy, const struct ip_addr *addr,
                        unsigned tolerances, enum dlep_profile guess)
{
    struct remedy remedy = {""};

    if (!tolerances)
        return remedy;

    const unsigned listed = tolerances | replaced_by_advice(policy);
    const bool profile_fits =
        guess != policy->profile && !(tolerances & ~dlep_profile_rules[guess].tolerances);
    struct writer out = writer_on(remedy.text, sizeof(remedy.text) - 1);
    const char *comma = "";

    out.length =
        put_option(&remedy, "tolerate", policy->origin.has_scoped_tolerances, policy, addr);
    for (unsigned bit = 0; dlep_tolerance_names[bit]; bit++) {
        if (listed >> bit & 1) {
            writer_bytes(&out, comma, strlen(comma));
            writer_bytes(&out, dlep_tolerance_names[bit], strlen(dlep_tolerance_names[bit]));
            comma = ",";
        }
    }
    if (profile_fits)
        snprintf(remedy.text + out.length, sizeof(remedy.text) - out.length,
                 " (or %.160s for all that this modem needs)",
                 remedy_of_profile(policy, addr, guess).text);
    return remedy;
}

struct remedy remedy_of_overwrites(const struct dlep_policy *policy, const struct ip_addr *addr)
{
    struct remedy remedy;

    snprintf(remedy.text, sizeof(remedy.text),
             "if they are only meant as defaults, it needs dlep.session-metrics = defaults; "
             "for this modem alone: --set modem.%s.session-metrics=defaults",
             selector_of(policy, addr).text);
    return remedy;
}
