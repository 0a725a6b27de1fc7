/* The core's settings: each one's name, default, range and scopes, and what they must agree on. */
#include <limits.h>
#include <sched.h>

#include "base/text.h"
#include "feed/path.h"
#include "feed/writer.h"
#include "gateway/scopes.h"
#include "libdlepfeed/dlepfeed.h"

#define METRICS_PORT 9854
#define MAX_HALF_LIVES 64 /* in max-suppress; the ceiling has to fit a float */

#define LIVE 0
#define FIXED SETTING_FIXED
#define COMMON SETTING_COMMON
#define PORT SETTING_FOR_PORT
#define MODEM SETTING_FOR_MODEM
#define FILTER (MODEM | SETTING_FULL_KEY)

#define PLAIN(type, field) SETTING_PLAIN(struct settings, field, type)
#define RANGE(type, field, min, max) SETTING_RANGE(struct settings, field, type, min, max)
#define NAMED(type, field, names) SETTING_NAMED(struct settings, field, type, names)

static const char *const backends[] = {"dpdk", "kernel", NULL};

static bool parse_cpus(UNUSED const struct setting *setting, const char *text, void *field,
                       struct error *error)
{
    struct cpu_list *list = field;

    for (char item[SETTINGS_TEXT_MAX]; setting_next_item(&text, item);) {
        uint64_t cpu, last;

        if (!setting_parse_span(item, &cpu, &last) || last >= CPU_SETSIZE)
            return error_set(error, "the value is not a list of CPUs such as 2,4-6");
        for (; cpu <= last; cpu++) {
            if (!setting_has_room(list->count, IO_MAX_WORKERS, error))
                return false;
            list->items[list->count++] = cpu;
        }
    }
    return true;
}

static void print_cpus(UNUSED const struct setting *setting, const void *field, struct writer *out)
{
    const struct cpu_list *list = field;

    for (uint32_t i = 0; i < list->count; i++)
        setting_printf(out, "%s%u", i > 0 ? "," : "", list->items[i]);
}

static void describe_cpus(UNUSED const struct setting *setting, struct writer *out)
{
    setting_printf(out, "Up to %d CPUs, such as `2,4-6`", IO_MAX_WORKERS);
}

static const struct setting_type setting_cpus = {parse_cpus, print_cpus, describe_cpus};

/* clang-format off */
static const struct setting rows[] = {
    {"gateway", "name", "dlepgw", COMMON | FIXED, RANGE(text, name, 0, FEED_NAME_MAX),
     "The name of the feed and the control socket"},
    {"gateway", "io", "dpdk", COMMON | FIXED, NAMED(choice, backend, backends),
     "Use DPDK and the gateway's own TCP, or kernel sockets"},
    {"gateway", "user", "", COMMON | FIXED, PLAIN(text, user),
     "The user to switch to, from root, once the ports are open"},
    {"gateway", "group", "", COMMON | FIXED, PLAIN(text, group),
     "The group that may read the feed and use the control socket"},

    {"log", "level", "info", COMMON, NAMED(choice, log_level, log_level_names),
     "The least severe level that is logged"},

    {"workers", "count", "1", COMMON | FIXED, RANGE(count, workers, 1, IO_MAX_WORKERS),
     "Worker threads, which share the sessions"},
    {"workers", "cpus", "", FIXED, PLAIN(cpus, cpus),
     "The workers' CPUs; by default the last ones allowed"},
    {"workers", "spin", "off", FIXED, PLAIN(switch, spin),
     "Poll without ever sleeping, for the least latency"},

    {"access", "allow", "", COMMON | PORT, PLAIN(prefixes, access.allow),
     "Prefixes of the modems to connect to; empty for all"},
    {"access", "deny", "", PORT, PLAIN(prefixes, access.deny),
     "Prefixes of modems never to connect to; it overrides access.allow"},
    {"access", "ignore", "", MODEM, PLAIN(macs, access.ignore),
     "Destinations to answer with Not Interested"},
    {"access", "min-prefix4", "0", MODEM, RANGE(count, access.min_prefix4, 0, 32),
     "Leave out shorter IPv4 subnets from modems without the Secured Medium flag"},
    {"access", "min-prefix6", "0", MODEM, RANGE(count, access.min_prefix6, 0, 128),
     "Leave out shorter IPv6 subnets from modems without the Secured Medium flag"},

    {"dampening", "enabled", "on", COMMON | FILTER, PLAIN(switch, tuning.filters.dampening),
     "Withhold destinations that flap"},
    {"dampening", "penalty", "1000", FILTER, RANGE(count, tuning.filters.flaps.penalty, 1, 1000000),
     "Penalty added by each Down"},
    {"dampening", "suppress", "2000", FILTER, RANGE(count, tuning.filters.flaps.suppress, 1, 1000000),
     "Above this penalty an Up is withheld"},
    {"dampening", "reuse", "1000", FILTER, RANGE(count, tuning.filters.flaps.reuse, 1, 1000000),
     "Below this penalty a withheld link is published again"},
    {"dampening", "half-life", "5s", COMMON | FILTER | LIVE,
     RANGE(duration, tuning.filters.flaps.half_life_ns, 10 * NS_PER_MS, NS_PER_DAY),
     "Time in which the penalty halves"},
    {"dampening", "max-suppress", "20s", COMMON | FILTER | LIVE,
     RANGE(duration, tuning.filters.flaps.max_suppress_ns, 10 * NS_PER_MS, NS_PER_DAY),
     "The longest that an Up is withheld after the last Down"},

    {"hysteresis", "enabled", "on", FILTER, PLAIN(switch, tuning.filters.hysteresis),
     "Hold back small changes of metrics"},
    {"hysteresis", "rate", "10%", COMMON | FILTER, PLAIN(percent, tuning.filters.bands.rate_bp),
     "The change of a data rate that is published at once"},
    {"hysteresis", "latency", "10%", COMMON | FILTER, PLAIN(percent, tuning.filters.bands.latency_bp),
     "The change of latency that is published at once"},
    {"hysteresis", "quality", "5", FILTER, RANGE(count, tuning.filters.bands.quality, 0, 100),
     "The change of link quality, in points, that is published at once"},
    {"hysteresis", "resources", "5", FILTER, RANGE(count, tuning.filters.bands.resources, 0, 100),
     "The change of resources, in points, that is published at once"},
    {"hysteresis", "settle", "10s", COMMON | FILTER, RANGE(duration, tuning.filters.settle_ns, 0, NS_PER_DAY),
     "Time after which a smaller change is published anyway"},

    {"feed", "batch-delay", "1ms", LIVE, RANGE(duration, tuning.batch_delay_ns, 0, 10 * NS_PER_S),
     "The longest that a busy worker gathers changes into one batch"},
    {"feed", "ring-size", "16", FIXED, RANGE(count, ring_mib, 1, 1024),
     "MiB of changes per worker that a consumer may fall behind before it must resync"},

    {"restart", "hold", "30s", FIXED, RANGE(duration, restart_hold_ns, 0, NS_PER_DAY),
     "How long after a start graceful consumers keep links that have not come back"},
    {"restart", "quiet", "5s", FIXED, RANGE(duration, tuning.restart_quiet_ns, 0, NS_PER_DAY),
     "Time without a new Up after which a modem's missing links are given up; 0s for never"},
    {"restart", "warm", "on", FIXED, PLAIN(switch, warm_start),
     "Keep the known modems and the flap penalties in restart.state-file"},
    {"restart", "state-file", "", FIXED, PLAIN(path, state_file),
     "The state file; by default NAME.state in systemd's state directory, and otherwise none"},

    {"metrics", "listen", "off", COMMON | FIXED, RANGE(endpoint, metrics_listen, METRICS_PORT, 0),
     "Where to serve /metrics and /health over HTTP, such as 127.0.0.1:9854"},
    {"metrics", "page", "off", COMMON | LIVE, PLAIN(switch, status_page),
     "Also serve the status page there, which shows modems and links to whoever can connect"},
    {"metrics", "per-modem", "off", LIVE, PLAIN(switch, per_modem_series),
     "Add series for each modem to /metrics"},
    {"metrics", "max-modems", "1000", LIVE, RANGE(count, max_series_modems, 1, 20000),
     "Modems with such series; those with the lowest addresses come first"},
    {"metrics", "telemetry", "off", FIXED, PLAIN(switch, telemetry),
     "Serve the counters on DPDK's telemetry socket"},

    {"limits", "modems", "16384", FIXED, RANGE(count, max_modems, 1, 1000000),
     "Sessions in total"},
    {"limits", "destinations", "2000000", FIXED, RANGE(count, max_destinations, 1, 100000000),
     "Destinations in total"},
    {"limits", "destinations-per-modem", "100000", LIVE,
     RANGE(count, tuning.max_destinations_per_modem, 1, 100000000),
     "Destinations per session"},
    {"limits", "addresses-per-destination", "256", FIXED,
     RANGE(count, tuning.max_addresses, 0, FEED_MAX_ADDRESSES),
     "Addresses and subnets of one destination, or of a modem itself"},
    {"limits", "flap-history", "1000000", FIXED, RANGE(count, max_flap_history, 1, 100000000),
     "Destinations whose penalty each worker remembers, at 24 bytes each"},
};
/* clang-format on */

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

static bool check_filters(void *context, struct settings_place place, struct error *error)
{
    const struct settings *settings = context;
    struct link_filters filters;

    scopes_resolve(settings, SETTINGS_GROUP(settings, &settings->tuning.filters), place, &filters);
    return !filters.dampening || check_dampening(&filters.flaps, error);
}

static bool check(const struct settings *settings, struct error *error)
{
    char path[PATH_MAX];

    if (dlepfeed_path(settings->name, "feed", path, sizeof(path)) != 0)
        return error_set(error,
                         "gateway.name: '%s' is not 1 to 48 letters, digits, dots, "
                         "hyphens and underscores",
                         settings->name);
    if (settings->telemetry && settings->backend != IO_BACKEND_DPDK)
        return error_set(error, "metrics.telemetry is DPDK's, and gateway.io is kernel");
    if ((settings->status_page || settings->per_modem_series) && !settings->metrics_listen.port)
        return error_set(error, "metrics.%s needs metrics.listen, such as 127.0.0.1:%d",
                         settings->status_page ? "page" : "per-modem", METRICS_PORT);
    return scopes_check(settings, SETTINGS_GROUP(settings, &settings->tuning.filters),
                        check_filters, (void *)settings, error);
}

const struct settings_part core_settings_part = {rows, ARRAY_SIZE(rows), sizeof(struct settings),
                                                 .check = check};
