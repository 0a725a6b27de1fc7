#include "core/settings.h"

#include <linux/rtnetlink.h>

#include "base/log.h"

const char *const frr_daemon_names[] = {"ospfd", "ospf6d", "isisd", NULL};
static const char *const formula_names[] = {"airtime", "cisco", NULL};

static bool parse_dscps(UNUSED const struct setting *setting, const char *text, void *field,
                        struct error *error)
{
    uint64_t first, last;

    for (char item[SETTINGS_TEXT_MAX]; setting_next_item(&text, item);) {
        if (!setting_parse_span(item, &first, &last) || last >= DSCP_COUNT)
            return error_set(error, "a DSCP is a number from 0 to 63, or a range such as 8-15");
        while (first <= last)
            *(uint64_t *)field |= UINT64_C(1) << first++;
    }
    return true;
}

static void print_dscps(UNUSED const struct setting *setting, const void *field, struct writer *out)
{
    char item[sizeof("63")];

    for (unsigned dscp = 0; dscp < DSCP_COUNT; dscp++) {
        snprintf(item, sizeof(item), "%u", dscp);
        if (*(const uint64_t *)field >> dscp & 1)
            setting_print_item(out, item);
    }
}

static void describe_dscps(UNUSED const struct setting *setting, struct writer *out)
{
    setting_printf(out, "DSCPs from 0 to 63, or ranges");
}

static const struct setting_type setting_dscps = {parse_dscps, print_dscps, describe_dscps};

#define PLAIN(field, type) 0, SETTING_PLAIN(struct route_settings, field, type)
#define RANGE(field, type, min, max) 0, SETTING_RANGE(struct route_settings, field, type, min, max)
#define NAMED(field, type, names) 0, SETTING_NAMED(struct route_settings, field, type, names)

/* clang-format off */
static const struct setting table[] = {
    {"gateway", "name", FEED_DEFAULT_NAME, PLAIN(gateway, text),
     "The --name of the gateway to follow"},
    {"gateway", "grace", "30s", RANGE(grace_ns, duration, 0, 24 * NS_PER_HOUR),
     "How long links count as up while no gateway runs"},

    {"log", "level", "info", NAMED(log_level, choice, log_level_names),
     "Debug logs each changed route, interface and cost"},

    {"routes", "enabled", "on", PLAIN(routes.is_enabled, switch),
     "Install neighbour entries and routes"},
    {"routes", "protocol", "175", RANGE(protocol, count, RTPROT_STATIC + 1, UINT8_MAX),
     "Marks what this instance owns; known daemons' numbers are refused"},
    {"routes", "table", "254", RANGE(routes.table, count, 1, UINT32_MAX),
     "The routing table; 254 is the main one"},
    {"routes", "metric", "2048", RANGE(routes.metric, count, 1, UINT32_MAX),
     "The routes' metric; lower ones win"},
    {"routes", "hosts", "on", PLAIN(routes.has_hosts, switch),
     "Give each address a host route"},
    {"routes", "margin", "20%", PLAIN(routes.choice.margin_bp, percent),
     "How much cheaper a link must be to take over"},
    {"routes", "hold", "1s", RANGE(routes.choice.hold_ns, duration, 0, NS_PER_HOUR),
     "How long it must stay that cheap"},
    {"routes", "allow", "", PLAIN(routes.filter.allow, prefixes),
     "If set, accept only what lies within these"},
    {"routes", "deny", "", PLAIN(routes.filter.deny, prefixes),
     "Refuse what lies within these"},
    {"routes", "allow-default", "off", PLAIN(routes.filter.allows_default, switch),
     "Accept default routes and prefixes shorter than /7"},
    {"routes", "limit", "2M", RANGE(routes.limit, count, 1, UINT32_MAX),
     "The most routes and neighbour entries together"},

    {"interfaces", "enabled", "off", PLAIN(peers.is_enabled, switch),
     "Give each neighbour an interface"},
    {"interfaces", "prefix", "dl", PLAIN(peers.prefix, peer_prefix),
     "What precedes the MAC in an interface's name"},
    {"interfaces", "limit", "256", RANGE(peers.limit, count, 1, 1024),
     "The most neighbours with an interface"},
    {"interfaces", "linger", "10m", RANGE(peers.linger_ns, duration, 0, 24 * NS_PER_HOUR),
     "How long an interface outlasts its link"},

    {"costs", "formula", "airtime", NAMED(costs.formula, choice, formula_names),
     "How metrics become a cost"},
    {"costs", "unit", "100us", RANGE(costs.unit_ns, duration, NS_PER_US, NS_PER_S),
     "The airtime that costs 1"},
    {"costs", "throughput-weight", "0%", PLAIN(costs.weights_bp.throughput, percent),
     "S1 in Cisco's formula"},
    {"costs", "resources-weight", "29%", PLAIN(costs.weights_bp.resources, percent),
     "S2 in Cisco's formula"},
    {"costs", "latency-weight", "29%", PLAIN(costs.weights_bp.latency, percent),
     "S3 in Cisco's formula"},
    {"costs", "quality-weight", "29%", PLAIN(costs.weights_bp.quality, percent),
     "S4 in Cisco's formula"},
    {"costs", "threshold", "10%", PLAIN(costs.threshold_bp, percent),
     "Smaller changes of cost are ignored"},
    {"costs", "interval", "1s", RANGE(costs.interval_ns, duration, 0, NS_PER_HOUR),
     "The least time between an interface's cost changes"},

    {"frr", "daemons", "", NAMED(frr.daemons, flags, frr_daemon_names),
     "FRR's daemons that get the costs"},
    {"frr", "directory", "/run/frr", PLAIN(frr.directory, path),
     "Where their vty sockets are"},
    {"frr", "ospfd-template", "", PLAIN(frr.templates[FRR_OSPFD], text),
     "Comma-separated commands for each new interface"},
    {"frr", "ospf6d-template", "", PLAIN(frr.templates[FRR_OSPF6D], text),
     "The same for ospf6d"},
    {"frr", "isisd-template", "", PLAIN(frr.templates[FRR_ISISD], text),
     "The same for isisd"},

    {"bird", "enabled", "off", PLAIN(bird.is_enabled, switch),
     "Give the costs to BIRD's OSPF"},
    {"bird", "socket", "/run/bird/bird.ctl", PLAIN(bird.socket, path),
     "BIRD's control socket"},
    {"bird", "file", "/run/dlep-route/bird.conf", PLAIN(bird.file, path),
     "The file to write, for an OSPF area to include"},
    {"bird", "template", "", PLAIN(bird.template, text),
     "Comma-separated options for each interface"},

    {"shaping", "enabled", "off", PLAIN(shaping.is_enabled, switch),
     "Shape traffic, and enforce pause and credit"},
    {"shaping", "share", "90%", PLAIN(shaping.share_bp, percent),
     "The share of the current rate to use; leave room for the gateway's hysteresis.rate"},
    {"shaping", "queue", "100ms", RANGE(shaping.queue_ns, duration, NS_PER_MS, 10 * NS_PER_S),
     "Each queue's length, at the neighbour's rate"},
    {"shaping", "expedited", "44, 46, 48, 56", PLAIN(shaping.expedited, dscps),
     "Traffic that goes first, as non-IP traffic does"},
    {"shaping", "assured", "24-40", PLAIN(shaping.assured, dscps),
     "Traffic that goes before the rest"},
    {"shaping", "limit", "1024", RANGE(shaping.limit, count, 1, 8000),
     "The most neighbours that are shaped"},
};
/* clang-format on */

const struct schema route_schema = {
    .table = table,
    .count = ARRAY_SIZE(table),
    .scopes = section_kinds,
    .scope_count = SECTION_KINDS,
};

void route_settings_init(struct route_settings *settings)
{
    *settings = (struct route_settings){0};
    settings_set_defaults(table, ARRAY_SIZE(table), settings);
}

void route_settings_free(struct route_settings *settings)
{
    free(settings->modems.items);
    free(settings->radios.items);
    free(settings->interfaces.items);
}

bool route_settings_check(const struct route_settings *settings, struct error *error)
{
    /* Those of RAs, FRR, BIRD, DHCP clients and other daemons, whose routes we would delete. */
    static const uint8_t taken[] = {9,   11,  12,  16,  18,  42,  99,  186, 187, 188,
                                    189, 190, 191, 192, 193, 194, 195, 196, 197, 198};

    if (!feed_name_valid(settings->gateway))
        return error_set(error, "gateway.name: a name is " FEED_NAME_RULE);
    if (memchr(taken, settings->protocol, sizeof(taken)))
        return error_set(error, "routes.protocol: %u marks another program's routes",
                         settings->protocol);
    if (settings->routes.table == RT_TABLE_LOCAL)
        return error_set(error, "routes.table: %d is the kernel's local table", RT_TABLE_LOCAL);
    if (settings->shaping.share_bp == 0)
        return error_set(error, "shaping.share: it must be above 0%%");
    if (settings->bird.is_enabled && !(*settings->bird.file && *settings->bird.socket))
        return error_set(error, "bird.enabled needs bird.file and bird.socket");
    return true;
}
