/*
 * How to treat each modem, and with which TLS credentials. All of it belongs to the control thread.
 *
 * A modem's policy is worked out when it offers or is connected to, so one that is merely listed
 * costs only its lines. A connection holds its policy and its credentials, and nothing else of the
 * settings, so a reload changes nothing under a session and leaves nothing behind.
 */
#pragma once

#include "modules/dlep/settings/settings.h"

void policy_resolve(const struct settings *settings, struct settings_place place,
                    struct dlep_policy *policy);

/* For settings_part.lay_preset. */
bool policy_lay_profile(const struct override *list, void *values, struct error *error);

/* What follows from one loading of the settings, which must outlive it. */
struct policies {
    const struct settings *settings;
    struct tls_cache *tls;
    struct dlep_policy ports[];
};

/*
 * Reads every certificate and key that the settings name, so that a mistake shows now. Those that
 * have not changed since `earlier`, which may be NULL, are shared with it.
 */
struct policies *policies_open(const struct settings *settings, const struct policies *earlier,
                               struct error *error);

/* Takes NULL. */
void policies_close(struct policies *policies);

/* One modem's policy: its port's, or else one that is written to `own`. */
const struct dlep_policy *policies_find(const struct policies *policies, unsigned port,
                                        const struct ip_endpoint *endpoint,
                                        struct dlep_policy *own);

/* For one connection to that modem. */
struct tls_context *policies_open_tls(const struct policies *policies, unsigned port,
                                      const struct ip_endpoint *endpoint, struct error *error);

/* A copy that lasts until it is released, shared by all equal ones in `held`. NULL without memory.
 */
const struct dlep_policy *policy_hold(struct map *held, const struct dlep_policy *policy);

/* Takes NULL. */
void policy_release(const struct dlep_policy *policy);
