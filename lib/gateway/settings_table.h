/* The table of settings, and the kinds of value that they take. */
#pragma once

#include "gateway/settings.h"

extern const struct setting_type setting_addresses, setting_cpus, setting_privates;
extern const struct setting_type setting_setups, setting_services, setting_experiments;

bool settings_check_draft14(const struct settings *settings, struct error *error);

enum {
    SCOPE_PORT,
    SCOPE_MODEM,
    SCOPE_COUNT,
};

extern const struct schema_scope settings_scopes[SCOPE_COUNT];

#define SETTING_FOR_PORT SETTING_SCOPE(SCOPE_PORT)
#define SETTING_FOR_MODEM SETTING_SCOPE(SCOPE_MODEM)
#define SETTING_IN_PROFILE SETTING_OWN(0) /* dlep.profile, and each setting that it stands for */

extern const struct setting settings_table[];
extern const size_t settings_table_size;

/* A schema_store_fn for the gateway's own values. */
bool settings_store(void *settings, const struct setting *setting, const char *text,
                    struct error *error);

/* settings_overrides.c. A later value replaces. */
bool overrides_set(struct override **list, const struct setting *setting, const char *value,
                   struct error *error);
void overrides_free(struct override *list);

/* False, where overrides_check is, if the profile's private items do not all fit. */
bool overrides_lay(const struct override *list, struct policy *policy, struct error *error);
bool overrides_check(const struct override *list, struct error *error);
bool overrides_have_tolerances(const struct override *list);

/* Whether it has a profile, or any setting that one stands for. */
bool overrides_have_profile_parts(const struct override *list);

/* A profile comes with what it amounts to. */
void overrides_visit(const struct override *list, const char *section, settings_visit_fn *visit,
                     void *context);

/* Makes the fixed ones in *list those of `running`. False when any differed. */
bool overrides_keep_fixed(struct override **list, const struct override *running);

/* For settings.c, from settings_scopes.c. */
bool settings_check_scopes(const struct settings *settings, struct error *error);
void settings_free_scopes(struct settings *settings);

/* False when the ports, or what is fixed about them, differed. */
bool settings_keep_ports(struct settings *settings, const struct settings *running);

bool settings_check_ipnd(const struct ipnd_settings *ipnd, struct error *error);
