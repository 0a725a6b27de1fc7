/*
 * What to tell the operator about a modem that a setting would admit or read right. Each is an
 * option to add to the gateway's command line, for the modem at `addr`, whose policy that is.
 */
#pragma once

#include "modules/dlep/settings/settings.h"

struct remedy {
    char text[576];
};

/* "--profile NAME", or the same for that modem alone. */
struct remedy remedy_of_profile(const struct dlep_policy *policy, const struct ip_addr *addr,
                                enum dlep_profile profile);

/* Likewise "--tolerate NAME,...", with the guessed profile if that has them. Empty for none. */
struct remedy remedy_of(const struct dlep_policy *policy, const struct ip_addr *addr,
                        unsigned tolerances, enum dlep_profile guess);

/* A sentence, for Session Updates that keep overwriting the modem's destinations. */
struct remedy remedy_of_overwrites(const struct dlep_policy *policy, const struct ip_addr *addr);
