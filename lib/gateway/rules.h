/*
 * One loading of the settings, with the policies and TLS credentials that follow from it. It
 * belongs to the control thread. Each call holds a reference, so a reload changes nothing under a
 * running session.
 */
#pragma once

#include "gateway/settings.h"
#include "io/tls.h"

/* Shared by all modems whose policy is the same. */
struct shared_policy {
    struct map_node node;
    struct policy policy;
    struct tls_context *tls; /* NULL until it is needed */
};

struct rules {
    unsigned references;
    struct settings *settings;
    struct map policies;
    struct shared_policy *ports[IO_MAX_INTERFACES];
};

/* Takes the settings, also on failure. Loads every certificate and key that they name. */
struct rules *rules_open(struct settings *settings, struct error *error);

static inline struct rules *rules_hold(struct rules *rules)
{
    rules->references++;
    return rules;
}

/* Takes NULL. */
void rules_release(struct rules *rules);

/* The policy of one modem; NULL without memory. */
struct shared_policy *rules_policy(struct rules *rules, unsigned port,
                                   const struct ip_endpoint *endpoint);

struct tls_context *shared_policy_tls(struct shared_policy *shared, struct error *error);
