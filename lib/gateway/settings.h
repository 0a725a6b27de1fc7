/*
 * The gateway's settings: the core's, which settings_table.c declares, and a part for each module.
 * Parsing, printing, the help and the reference all follow from their tables.
 *
 * Some can also be given for a port (port.NAME.KEY), or for a modem or the modems of a prefix
 * (modem.HOST.KEY), and the narrowest scope wins; see scopes.h.
 *
 * Once loaded they never change, so any thread may read them for as long as a reference is held.
 */
#pragma once

#include "base/map.h"
#include "base/text.h"
#include "gateway/access.h"
#include "gateway/module.h"
#include "gateway/selector.h"
#include "links/tuning.h"
#include "settings/schema.h"

#define SETTINGS_MAX_MODEM_SCOPES 100000

enum {
    SCOPE_PORT,
    SCOPE_MODEM,
    SCOPE_COUNT,
};

/* A row's flags, beside those of settings/setting.h. */
#define SETTING_FOR_PORT SETTING_SCOPE(SCOPE_PORT)
#define SETTING_FOR_MODEM (SETTING_FOR_PORT | SETTING_SCOPE(SCOPE_MODEM))
#define SETTING_IN_PRESET SETTING_OWN(0) /* a preset stands for it, in the same scope */
#define SETTING_PRESET (SETTING_IN_PRESET | SETTING_OWN(1))

/* One scope's value of a setting, kept as text until it is laid over a wider scope's. */
struct override {
    struct override *next;
    const struct setting *setting;
    char value[];
};

/* The settings that the core or a module brings. */
struct settings_part {
    const struct setting *rows; /* with offsets in the part's own struct */
    size_t count;
    size_t size; /* of that struct */

    /* Optional. Finds settings that contradict each other. */
    bool (*check)(const struct settings *settings, struct error *error);
    /* Optional. Tries what the settings name, such as files, before any port is opened. */
    bool (*try_out)(const struct settings *settings, struct error *error);
    /*
     * For a part with a preset: changes the SETTING_IN_PRESET fields of its struct by one scope's
     * values. False if they do not go together.
     */
    bool (*lay_preset)(const struct override *list, void *values, struct error *error);
};

struct port_scope {
    struct io_interface_config *config;
    struct override *overrides;
};

struct modem_scope {
    struct map_node node; /* by address */
    struct modem_selector selector;
    uint8_t host_bits; /* of a prefix, which are zero in the selector; none for one modem */
    bool connect;
    char name[TEXT_NAME_MAX];  /* or empty */
    struct map_node name_node; /* if it has one */
    struct override *overrides;
    struct settings *settings;
};

struct cpu_list {
    uint32_t count;
    uint16_t items[IO_MAX_WORKERS];
};

struct settings {
    char name[SETTINGS_TEXT_MAX];
    uint32_t backend;
    char user[SETTINGS_TEXT_MAX];
    char group[SETTINGS_TEXT_MAX];
    uint32_t log_level;
    uint32_t workers;
    struct cpu_list cpus;
    bool spin;
    struct ip_endpoint metrics_listen; /* off with port zero */
    bool status_page, per_modem_series, telemetry;
    uint32_t max_series_modems;
    uint32_t ring_mib;
    uint64_t restart_hold_ns;
    bool warm_start;
    char state_file[SETTINGS_TEXT_MAX];
    uint32_t max_modems, max_destinations, max_flap_history;
    struct tuning tuning;
    struct access_policy access;

    unsigned port_count;
    struct io_interface_config ports[IO_MAX_INTERFACES];
    struct port_scope port_scopes[IO_MAX_INTERFACES];
    struct map modem_scopes, modem_names;
    bool has_prefixes[IP6_LENGTH * 8 + 1]; /* among those, by their host bits */
    struct override *presets; /* the gateway's own SETTING_IN_PRESET values, as they were given */

    /* All parts in one table, whose values are this struct. The modules' structs follow it. */
    struct schema schema;
    struct schema_scope scopes[SCOPE_COUNT];
    const struct module *const *modules;
    unsigned part_count;
    struct placed_part {
        const struct settings_part *part;
        size_t offset;
    } parts[1 + MODULES_MAX];
    unsigned references; /* the control thread's */
};

/* The core's, whose struct is `struct settings` itself. */
extern const struct settings_part core_settings_part;

/* With every default, and one reference; NULL without memory. `modules` is as in gateway_setup. */
struct settings *settings_new(const struct module *const *modules);

static inline struct settings *settings_hold(struct settings *settings)
{
    settings->references++;
    return settings;
}

/* Gives up a reference. Takes NULL. */
void settings_free(struct settings *settings);

/* The struct of a part that the settings have. */
void *settings_of(const struct settings *settings, const struct settings_part *part);

/* `name` is SECTION.KEY, in any letter case but for a port's name. A later value replaces. */
bool settings_set(struct settings *settings, const char *name, const char *value,
                  struct error *error);

/* As --interface and --vlan give it. NULL on failure. */
struct io_interface_config *settings_add_port(struct settings *settings, const char *device,
                                              const char *vlan, struct error *error);
bool settings_add_addresses(struct io_interface_config *port, const char *list,
                            struct error *error);
bool settings_add_modem(struct settings *settings, const char *selector, struct error *error);

/* Finds settings that contradict each other. */
bool settings_check(const struct settings *settings, struct error *error);

/* After that, for a start or --check: see settings_part.try_out. */
bool settings_try_out(const struct settings *settings, struct error *error);

/* Every effective setting, in a form that settings_set takes. `section` may hold dots. */
void settings_visit(const struct settings *settings, settings_visit_fn *visit, void *context);

/*
 * For a reload: puts back from `running` what only a restart can change, and calls `report` with
 * the name of each that differed.
 */
void settings_keep_fixed(struct settings *settings, const struct settings *running,
                         void (*report)(void *context, const char *name), void *context);

/* The port's place, or -1. */
int settings_find_port(const struct settings *settings, const char *name);

struct modem_text modem_scope_text(const struct modem_scope *scope);

/* The name that the narrowest scope gives that modem, or NULL. */
const char *settings_modem_name(const struct settings *settings, const struct ip_endpoint *endpoint,
                                const char *interface);

/* The modem of that name, in any letter case. */
bool settings_find_modem(const struct settings *settings, const char *name,
                         struct modem_selector *selector);
