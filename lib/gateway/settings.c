/* Setting, checking and listing the gateway-wide settings. */
#include <limits.h>
#include <stdio.h>
#include <stdlib.h>

#include "base/text.h"
#include "gateway/settings_table.h"
#include "libdlepfeed/dlepfeed.h"

#define MAX_HALF_LIVES 64 /* in max-suppress; the ceiling has to fit a float */

struct settings *settings_new(void)
{
    struct settings *settings = calloc(1, sizeof(*settings));

    if (settings)
        settings_set_defaults(settings_table, settings_table_size, settings);
    return settings;
}

void settings_free(struct settings *settings)
{
    if (settings)
        settings_free_scopes(settings);
    free(settings);
}

bool settings_set(struct settings *settings, const char *name, const char *value,
                  struct error *error)
{
    return schema_set(&settings_schema, settings, name, value, error);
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
    schema_visit(&settings_schema, settings, visit, context);
}

void settings_keep_fixed(struct settings *settings, const struct settings *running,
                         void (*report)(void *context, const char *name), void *context)
{
    if (!settings_keep_ports(settings, running))
        report(context, "port");
    schema_keep_fixed(&settings_schema, settings, running, report, context);
}
