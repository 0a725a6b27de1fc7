/*
 * What the settings amount to for one port or modem. Settings that are needed together lie in one
 * struct, a group, within the settings. A copy of the gateway's is changed by each scope in turn.
 */
#pragma once

#include "gateway/settings.h"

struct settings_group {
    size_t offset, size;
};

/* `values` points into the settings, at the core's or a module's struct or a member of one. */
#define SETTINGS_GROUP(settings, values) \
    ((struct settings_group){(const char *)(values) - (const char *)(settings), sizeof(*(values))})

/* A port itself, one modem on it, or any modem of a prefix that no narrower scope names. */
struct settings_place {
    unsigned port;
    const struct ip_endpoint *endpoint; /* NULL for the port */
    unsigned host_bits;                 /* of the prefix */
};

/* `modems` is NULL for the port's scope. */
typedef void scope_fn(void *context, const struct override *list, const struct modem_scope *modems);

/* Visits the scopes that have values for the place, from the widest to the narrowest. */
void scopes_visit(const struct settings *settings, struct settings_place place, scope_fn *visit,
                  void *context);

/* Writes the group's struct, as it is for the place, to `values`. */
void scopes_resolve(const struct settings *settings, struct settings_group group,
                    struct settings_place place, void *values);

static inline void scopes_access(const struct settings *settings, struct settings_place place,
                                 struct access_policy *access)
{
    scopes_resolve(settings, SETTINGS_GROUP(settings, &settings->access), place, access);
}

/* A link_filters_fn; its context is the settings. */
void scopes_filters(const void *settings, unsigned port, const struct ip_endpoint *endpoint,
                    struct link_filters *filters);

/* Once they are loaded: has their tuning look each modem's filters up, if any scope has its own. */
void scopes_complete_tuning(struct settings *settings);

/* Whether a modem's or a prefix's scope has values for that address. */
bool scopes_name_host(const struct settings *settings, const struct ip_addr *addr);

/*
 * Calls `check` for each place at which the group can differ, and puts the place before its error.
 * Ports that are alike in that group are checked as one.
 */
bool scopes_check(const struct settings *settings, struct settings_group group,
                  bool (*check)(void *context, struct settings_place place, struct error *error),
                  void *context, struct error *error);

/* One scope's values */

/* Parses those of the group into its struct. */
void overrides_lay(const struct override *list, struct settings_group group, void *values);

/* The first that has all these flags, or NULL. */
const struct override *overrides_with(const struct override *list, unsigned flags);
