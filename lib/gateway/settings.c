/* Setting, checking and listing the gateway-wide settings. */
#include <ctype.h>
#include <limits.h>
#include <stdio.h>
#include <stdlib.h>
#include <strings.h>

#include "base/text.h"
#include "gateway/settings_table.h"
#include "libdlepfeed/dlepfeed.h"

#define NAME_MAX_BYTES 64
#define KEY_WEIGHT 4
#define MAX_HALF_LIVES 64 /* in max-suppress; the ceiling has to fit a float */

struct full_name {
    char text[NAME_MAX_BYTES];
};

static struct full_name name_of(const struct setting *setting)
{
    struct full_name name;

    snprintf(name.text, sizeof(name.text), "%s.%s", setting->section, setting->key);
    return name;
}

struct settings *settings_new(void)
{
    struct settings *settings = calloc(1, sizeof(*settings));
    struct error error;

    for (size_t i = 0; settings && i < settings_table_size; i++) {
        const struct setting *setting = &settings_table[i];

        setting_parse(setting, setting->default_value, (char *)settings + setting->offset, &error);
    }
    return settings;
}

void settings_free(struct settings *settings)
{
    if (settings)
        settings_free_scopes(settings);
    free(settings);
}

/* Levenshtein's, by rows. `known` is shorter than NAME_MAX_BYTES. */
size_t settings_distance(const char *given, const char *known)
{
    size_t row[NAME_MAX_BYTES], length = strlen(known);

    for (size_t j = 0; j <= length; j++)
        row[j] = j;
    for (; *given; given++) {
        size_t diagonal = row[0]++;

        for (size_t j = 1; j <= length; j++) {
            size_t replaced = diagonal + (tolower((unsigned char)*given) != known[j - 1]);

            diagonal = row[j];
            row[j] = min_u64(replaced, min_u64(row[j], row[j - 1]) + 1);
        }
    }
    return row[length];
}

static struct full_name nearest_name(const char *name)
{
    const char *dot = strrchr(name, '.'), *key = dot ? dot + 1 : name;
    const struct setting *nearest = &settings_table[0];
    size_t least = SIZE_MAX;

    /* The key counts most, so that a right key in a wrong section is found. */
    for (size_t i = 0; i < settings_table_size; i++) {
        const struct setting *setting = &settings_table[i];
        size_t distance = settings_distance(name, name_of(setting).text) +
                          KEY_WEIGHT * settings_distance(key, setting->key);

        if (distance < least) {
            least = distance;
            nearest = setting;
        }
    }
    return name_of(nearest);
}

const char *settings_after_scope(const char *name, const char *scope)
{
    size_t length = strlen(scope);

    if (strncasecmp(name, scope, length) != 0 || !name[length] || !strchr(". :", name[length]))
        return NULL;
    return name + length + 1;
}

static bool set(struct settings *settings, const char *name, const char *value, struct error *error)
{
    const char *port = settings_after_scope(name, "port"),
               *modem = settings_after_scope(name, "modem");

    if (port)
        return settings_set_for_port(settings, port, value, error);
    if (modem)
        return settings_set_for_modem(settings, modem, value, error);
    for (size_t i = 0; i < settings_table_size; i++) {
        const struct setting *setting = &settings_table[i];

        if (strcasecmp(name, name_of(setting).text) != 0)
            continue;
        if (!(setting->flags & SETTING_IN_PROFILE))
            return setting_parse(setting, value, (char *)settings + setting->offset, error);
        if (!overrides_set(&settings->overrides, setting, value, error))
            return false;
        overrides_lay(settings->overrides, &settings->policy,
                      &(struct error){0}); /* see settings_check */
        return true;
    }
    return error_set(error, "no such setting; the nearest is %s", nearest_name(name).text);
}

bool settings_set(struct settings *settings, const char *name, const char *value,
                  struct error *error)
{
    return set(settings, name, value, error) || error_prefix(error, "%s", name);
}

static bool check_dampening(const struct damp_config *flaps, struct error *error)
{
    if (flaps->reuse > flaps->suppress)
        return error_set(error, "dampening.reuse (%u) is above dampening.suppress (%u); lower it",
                         flaps->reuse, flaps->suppress);
    if (flaps->max_suppress_ns / flaps->half_life_ns > MAX_HALF_LIVES)
        return error_set(error, "dampening.max-suppress is more than %d times dampening.half-life",
                         MAX_HALF_LIVES);
    if (damp_ceiling(flaps) <= flaps->suppress)
        return error_set(error,
                         "dampening.max-suppress (%s) caps the penalty at %.0f, which is not above "
                         "dampening.suppress (%u); lengthen it or shorten dampening.half-life",
                         text_duration(flaps->max_suppress_ns).text, damp_ceiling(flaps),
                         flaps->suppress);
    return true;
}

bool settings_check(const struct settings *settings, struct error *error)
{
    char path[PATH_MAX];

    if (dlepfeed_path(settings->name, "feed", path, sizeof(path)) != 0)
        return error_set(error,
                         "gateway.name: '%s' is not 1 to 48 letters, digits, dots, "
                         "hyphens and underscores",
                         settings->name);
    if (!settings_check_draft14(settings, error) || !settings_check_ipnd(&settings->ipnd, error))
        return false;
    if (settings->telemetry && settings->backend != IO_BACKEND_DPDK)
        return error_set(error, "metrics.telemetry is DPDK's, and gateway.io is kernel");
    if (settings->reconnect_min_ns > settings->reconnect_max_ns)
        return error_set(error, "dlep.reconnect-min (%s) is above dlep.reconnect-max (%s)",
                         text_duration(settings->reconnect_min_ns).text,
                         text_duration(settings->reconnect_max_ns).text);
    if (settings->stateless.timing.hold_ns <= settings->stateless.timing.interval_ns)
        return error_set(
            error, "stateless.setup-hold-time (%s) is not above stateless.setup-interval (%s)",
            text_duration(settings->stateless.timing.hold_ns).text,
            text_duration(settings->stateless.timing.interval_ns).text);
    if (!settings_check_scopes(settings, error))
        return false;
    return !settings->tuning.dampening || check_dampening(&settings->tuning.flaps, error);
}

void settings_visit(const struct settings *settings, settings_visit_fn *visit, void *context)
{
    for (size_t i = 0; i < settings_table_size; i++) {
        const struct setting *setting = &settings_table[i];

        visit(context, setting->section, setting->key,
              setting_print(setting, (const char *)settings + setting->offset).text, setting->help);
    }
    settings_visit_scopes(settings, visit, context);
}

void settings_keep_fixed(struct settings *settings, const struct settings *running,
                         void (*report)(void *context, const char *name), void *context)
{
    if (!settings_keep_ports(settings, running))
        report(context, "port");
    for (size_t i = 0; i < settings_table_size; i++) {
        const struct setting *setting = &settings_table[i];
        const char *old = (const char *)running + setting->offset;
        char *new = (char *)settings + setting->offset;

        if (setting->flags & SETTING_FIXED && memcmp(new, old, setting->size) != 0) {
            memcpy(new, old, setting->size);
            report(context, name_of(setting).text);
        }
    }
}
