/* The table of settings, and the kinds of value that they take. */
#pragma once

#include "gateway/settings.h"

struct setting_type {
    /* `field` is zeroed. The error says what was expected. */
    bool (*parse)(const struct setting *setting, const char *text, void *field,
                  struct error *error);
    void (*print)(const struct setting *setting, const void *field, struct writer *out);
};

extern const struct setting_type setting_switch, setting_count, setting_duration, setting_percent,
    setting_choice, setting_flags, setting_text, setting_path, setting_endpoint, setting_group,
    setting_prefixes, setting_addresses, setting_macs, setting_cpus, setting_privates;
extern const struct setting_type setting_setups; /* in radios_plan.c */

/* settings_draft14.c */
extern const struct setting_type setting_codes, setting_experiments;
bool settings_check_draft14(const struct settings *settings, struct error *error);
extern const struct setting_type setting_hosts, setting_services; /* in neighbors_settings.c */

enum {
    SETTING_FIXED = 1 << 0, /* changes only with a restart */
    SETTING_FOR_PORT = 1 << 1,
    SETTING_FOR_MODEM = 1 << 2,
    SETTING_IN_PROFILE = 1 << 3, /* dlep.profile, and each setting that it stands for */
};

struct setting {
    const char *section;
    const char *key;
    const char *default_value;
    unsigned flags;
    size_t offset, size; /* in struct settings */
    const struct setting_type *type;
    uint64_t min, max;        /* of a number; `min` is a group's IP version, an endpoint's port */
    const char *const *names; /* of a choice or of flags */
    const char *help;
};

extern const struct setting settings_table[];
extern const size_t settings_table_size;

/* Leaves `field` alone on failure. */
bool setting_parse(const struct setting *setting, const char *text, void *field,
                   struct error *error);

struct setting_text {
    char text[SETTINGS_VALUE_MAX];
};

struct setting_text setting_print(const struct setting *setting, const void *field);

/*
 * Copies the next item of a list with commas or spaces between, and moves *text past it. False at
 * the end. An item too long for any valid one is cut, and so stays invalid.
 */
bool setting_next_item(const char **text, char item[SETTINGS_TEXT_MAX]);

/* What follows "SCOPE.", "SCOPE " or "SCOPE:" at the start of `name`, or NULL. */
const char *settings_after_scope(const char *name, const char *scope);

/* How many letters lie between a spelling and a known name, in any letter case. */
size_t settings_distance(const char *given, const char *known);

/* A port exists from its first mention, on the device of its own name. NULL on failure. */
struct io_interface_config *settings_port_named(struct settings *settings, const char *name,
                                                struct error *error);

struct scoped_key {
    char text[SETTINGS_TEXT_MAX];
};

/* Its name within a scope; `in_full` is the longer spelling. */
struct scoped_key setting_scoped_key(const struct setting *setting, bool in_full);

/* A modem's selector, or PREFIX[%INTERFACE], into a scope without settings. */
bool modem_scope_parse(const char *text, struct modem_scope *scope, struct error *error);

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

/* For settings.c, from settings_scopes.c. `name` follows "port." or "modem.". */
bool settings_set_for_port(struct settings *settings, const char *name, const char *value,
                           struct error *error);
bool settings_set_for_modem(struct settings *settings, const char *name, const char *value,
                            struct error *error);
void settings_visit_scopes(const struct settings *settings, settings_visit_fn *visit,
                           void *context);
bool settings_check_scopes(const struct settings *settings, struct error *error);
void settings_free_scopes(struct settings *settings);

/* False when the ports, or what is fixed about them, differed. */
bool settings_keep_ports(struct settings *settings, const struct settings *running);

bool settings_check_ipnd(const struct ipnd_settings *ipnd, struct error *error);
