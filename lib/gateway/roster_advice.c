/* What to tell the operator about a modem that a tolerance or a profile would admit. */
#include <stdio.h>

#include "gateway/roster.h"

/* "--tolerate " and the like, or the same for one modem where a scope would win over that. */
static int put_option(char *out, size_t size, const char *key, bool for_modem,
                      const struct ip_addr *addr)
{
    return for_modem ? snprintf(out, size, "--set modem.%s.%s=", ip_addr_text(addr).text, key)
                     : snprintf(out, size, "--%s ", key);
}

struct remedy remedy_of_profile(const struct policy *policy, const struct ip_addr *addr,
                                enum dlep_profile profile)
{
    struct remedy remedy;
    /* Another profile is there for other modems, which must keep it. */
    int length = put_option(remedy.text, sizeof(remedy.text), "profile",
                            policy->has_scoped_tolerances || policy->profile, addr);

    snprintf(remedy.text + length, sizeof(remedy.text) - length, "%s", dlep_profile_names[profile]);
    return remedy;
}

struct remedy remedy_of(const struct policy *policy, const struct ip_addr *addr,
                        unsigned tolerances, enum dlep_profile guess)
{
    struct remedy remedy = {""};

    if (!tolerances)
        return remedy;

    /* A modem's list replaces its port's, so it has to repeat that. */
    const unsigned listed = tolerances | (policy->has_scoped_tolerances ? policy->tolerances : 0);
    const bool profile_fits =
        guess != policy->profile && !(tolerances & ~dlep_profile_rules[guess].tolerances);
    struct writer out = writer_on(remedy.text, sizeof(remedy.text) - 1);
    const char *comma = "";

    out.length = put_option(remedy.text, sizeof(remedy.text), "tolerate",
                            policy->has_scoped_tolerances, addr);
    for (unsigned bit = 0; dlep_tolerance_names[bit]; bit++) {
        if (listed >> bit & 1) {
            writer_bytes(&out, comma, strlen(comma));
            writer_bytes(&out, dlep_tolerance_names[bit], strlen(dlep_tolerance_names[bit]));
            comma = ",";
        }
    }
    if (profile_fits)
        snprintf(remedy.text + out.length, sizeof(remedy.text) - out.length,
                 " (or %.100s for all that this modem needs)",
                 remedy_of_profile(policy, addr, guess).text);
    return remedy;
}
