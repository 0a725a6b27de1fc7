/*
 * Each of gateway_counters() is dlepgw_NAME_total, or as a gauge dlepgw_NAME, unless a table here
 * says otherwise. No label takes its values from the network, so the number of series is bounded.
 */
#include "control/metrics.h"

#include <ctype.h>
#include <inttypes.h>
#include <jemalloc/jemalloc.h>

#define NAME_BYTES 96

/* Counters that share a prefix are one metric, with the rest of each name as its `reason`. */
static const struct group {
    const char *prefix, *name, *help;
} groups[] = {
    {"errors_", "session_errors_total", "Sessions ended for a breach of the protocol"},
    {"modems_", "modems_refused_total", "Offers and connection attempts refused by a setting"},
    {"draft14_bad_", "draft14_malformed_total",
     "Datagrams of draft 14 that were dropped as malformed"},
    {"net_drop_", "net_dropped_frames_total", "Received frames that the network stack dropped"},
    {"ipnd_drop_", "ipnd_dropped_total", "Malformed IPND beacons dropped"},
    {"stateless_drop_", "stateless_dropped_total", "Stateless DLEP's packets and messages dropped"},
};

/* A NULL `name` is a counter that appears below in more detail. */
static const struct rename {
    const char *counter, *name;
} renames[] = {
    {"messages_in", NULL},
    {"messages_out", NULL},
    {"heartbeats_in", NULL},
    {"worker_busy_ns", NULL},
    {"heap_bytes", NULL},
    {"tcp_bytes_received", "tcp_received_bytes"},
    {"tcp_bytes_sent", "tcp_sent_bytes"},
};

static void write_header(FILE *out, const char *name, const char *type, const char *help)
{
    fprintf(out, "# HELP dlepgw_%s %s\n# TYPE dlepgw_%s %s\n", name, help, name, type);
}

/* All of a sample but its value. */
static void write_series(FILE *out, const char *name, const char *label, const char *text)
{
    fprintf(out, "dlepgw_%s{%s=\"", name, label);
    for (; *text; text++) {
        if (*text == '"' || *text == '\\')
            fputc('\\', out);
        fputc(*text, out);
    }
    fputs("\"} ", out);
}

static void write_sample(FILE *out, const char *name, const char *label, const char *text,
                         uint64_t value)
{
    write_series(out, name, label, text);
    fprintf(out, "%" PRIu64 "\n", value);
}

static const struct group *group_of(const struct counter_info *info, bool gauge)
{
    for (size_t i = 0; !gauge && i < ARRAY_SIZE(groups); i++)
        if (strncmp(info->name, groups[i].prefix, strlen(groups[i].prefix)) == 0)
            return &groups[i];
    return NULL;
}

static void write_counter(void *out, const struct counter_info *info, uint64_t value, bool gauge)
{
    const char *stem = info->name;
    char name[NAME_BYTES];

    for (size_t i = 0; i < ARRAY_SIZE(renames); i++)
        if (strcmp(info->name, renames[i].counter) == 0)
            stem = renames[i].name;
    if (!stem || group_of(info, gauge))
        return;
    snprintf(name, sizeof(name), "%s%s", stem, gauge ? "" : "_total");
    write_header(out, name, gauge ? "gauge" : "counter", info->help);
    fprintf(out, "dlepgw_%s %" PRIu64 "\n", name, value);
}

struct grouping {
    FILE *out;
    const struct group *group;
    bool begun;
};

static void write_member(void *context, const struct counter_info *info, uint64_t value, bool gauge)
{
    struct grouping *grouping = context;
    const struct group *group = group_of(info, gauge);

    if (!group || group != grouping->group)
        return;
    if (!grouping->begun)
        write_header(grouping->out, group->name, "counter", group->help);
    grouping->begun = true;
    write_sample(grouping->out, group->name, "reason", info->name + strlen(group->prefix), value);
}

static void write_modems(const struct gateway *gateway, FILE *out)
{
    static const char *const states[] = {"in-session", "connecting", "terminating", "retrying",
                                         "waiting",    "refused",    "held-down"};
    uint64_t counts[ARRAY_SIZE(states)] = {0};
    const struct modem_selector all = {0};
    const struct peer *peer;

    for (uint32_t at = 0; (peer = registry_next(&gateway->registry, &all, &at));) {
        size_t state = 0;

        while (state + 1 < ARRAY_SIZE(states) && strcmp(peer_state(peer), states[state]) != 0)
            state++;
        counts[state]++;
    }
    write_header(out, "modems", "gauge", "Known modems, by the state of their session");
    for (size_t i = 0; i < ARRAY_SIZE(states); i++)
        write_sample(out, "modems", "state", states[i], counts[i]);
}

static uint64_t read_at(const struct worker *worker, size_t offset)
{
    return counter_read((const uint64_t *)((const char *)worker + offset));
}

/* `offset` is that of an array of counts by type, in struct worker. */
static void write_messages(const struct gateway *gateway, FILE *out, const char *name,
                           const char *help, size_t offset)
{
    write_header(out, name, "counter", help);
    for (unsigned type = 1; type < DLEP_COUNTED_TYPES; type++) {
        char label[NAME_BYTES];
        uint64_t sum = 0;

        snprintf(label, sizeof(label), "%s", dlep_message_name(type));
        for (char *at = label; *at; at++)
            *at = (char)(*at == ' ' ? '_' : tolower(*at));
        for (unsigned i = 0; i < gateway->worker_count; i++)
            sum += read_at(gateway->workers[i], offset + type * sizeof(uint64_t));
        if (strcmp(label, "unknown") != 0)
            write_sample(out, name, "type", label, sum);
    }
}

static void write_workers(const struct gateway *gateway, const struct watchdog *watchdog, FILE *out)
{
#define AT(field) offsetof(struct worker, field)
    static const struct {
        const char *name, *type, *help;
        size_t offset;
        bool in_ns;
    } figures[] = {
        {"worker_busy_seconds_total", "counter", "Time in turns of the loop that had work",
         AT(counters.worker_busy_ns), true},
        {"worker_updates_total", "counter", "Destination updates that the worker applied",
         AT(links.counters.updates_in), false},
        {"worker_sessions", "gauge", "Sessions on the worker", AT(links.gauges.sessions), false},
        {"worker_destinations", "gauge", "Destinations on the worker",
         AT(links.gauges.destinations), false},
    };
#undef AT

    for (size_t n = 0; n < ARRAY_SIZE(figures); n++) {
        write_header(out, figures[n].name, figures[n].type, figures[n].help);
        for (unsigned i = 0; i < gateway->worker_count; i++) {
            uint64_t value = read_at(gateway->workers[i], figures[n].offset);

            fprintf(out, "dlepgw_%s{worker=\"%u\"} ", figures[n].name, i);
            if (figures[n].in_ns)
                fprintf(out, "%" PRIu64 ".%09" PRIu64 "\n", value / NS_PER_S, value % NS_PER_S);
            else
                fprintf(out, "%" PRIu64 "\n", value);
        }
    }
    write_header(out, "worker_up", "gauge", "Whether the worker's loop turns");
    for (unsigned i = 0; i < gateway->worker_count; i++)
        fprintf(out, "dlepgw_worker_up{worker=\"%u\"} %d\n", i, !watchdog_is_stuck(watchdog, i));
}

static void write_memory(FILE *out)
{
    static const struct counter_info figures[] = {
        {"allocated", "Memory that the program has allocated"},
        {"active", "Memory in the pages that hold those allocations"},
        {"metadata", "Memory for jemalloc's own records"},
        {"resident", "At most this much of jemalloc's memory is resident"},
        {"mapped", "Memory in jemalloc's active extents"},
        {"retained", "Address space that jemalloc keeps for reuse"},
    };
    uint64_t epoch = 1;

    mallctl("epoch", NULL, NULL, &epoch, sizeof(epoch)); /* refreshes the statistics */
    for (size_t i = 0; i < ARRAY_SIZE(figures); i++) {
        size_t bytes, size = sizeof(bytes);
        char name[NAME_BYTES];

        snprintf(name, sizeof(name), "stats.%s", figures[i].name);
        if (mallctl(name, &bytes, &size, NULL, 0) != 0)
            continue;
        snprintf(name, sizeof(name), "jemalloc_%s_bytes", figures[i].name);
        write_counter(out, &(struct counter_info){name, figures[i].help}, bytes, true);
    }
}

void metrics_write(struct gateway *gateway, const struct watchdog *watchdog, FILE *out)
{
    const struct settings *settings = gateway_settings(gateway);

    write_header(out, "build_info", "gauge", "The version that runs");
    write_sample(out, "build_info", "version", DLEPGW_VERSION, 1);
    write_header(out, "port_up", "gauge", "Whether the port has a link and an address");
    for (unsigned i = 0; i < settings->port_count; i++)
        write_sample(out, "port_up", "port", settings->ports[i].name,
                     gateway->registry.interface_up[i]);
    write_modems(gateway, out);
    write_messages(gateway, out, "messages_in_total", "Valid messages received",
                   offsetof(struct worker, dlep_counters.in_by_type));
    write_messages(gateway, out, "messages_out_total", "Messages sent",
                   offsetof(struct worker, dlep_counters.out_by_type));
    gateway_counters(gateway, write_counter, out);
    for (size_t i = 0; i < ARRAY_SIZE(groups); i++)
        gateway_counters(gateway, write_member, &(struct grouping){out, &groups[i], false});
    write_workers(gateway, watchdog, out);
    write_memory(out);
}
