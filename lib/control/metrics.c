/*
 * Each of gateway_counters() is dlepgw_NAME_total, or as a gauge dlepgw_NAME, unless a table
 * says otherwise. No label takes its values from the network, so the number of series is bounded.
 */
#include "control/metrics.h"

#include <inttypes.h>
#include <jemalloc/jemalloc.h>

#include "control/module.h"

static const struct module_control own = {
    .metric_groups =
        (const struct metric_group[]){
            {"net_drop_", "net_dropped_frames_total",
             "Received frames that the network stack dropped"},
            {0},
        },
    .metric_renames =
        (const struct metric_rename[]){
            {"worker_busy_ns", NULL},
            {"heap_bytes", NULL},
            {"tcp_bytes_received", "tcp_received_bytes"},
            {"tcp_bytes_sent", "tcp_sent_bytes"},
            {0},
        },
};

struct page {
    const struct gateway *gateway;
    FILE *out;
    const struct metric_group *group; /* that is being written */
    bool group_has_begun;
};

void metrics_write_header(FILE *out, const char *name, const char *type, const char *help)
{
    fprintf(out, METRICS_HEADER, name, help, name, type);
}

void metrics_write_label(FILE *out, const char *label, const char *text)
{
    fprintf(out, "%s=\"", label);
    for (; *text; text++) {
        if (*text == '"' || *text == '\\')
            fputc('\\', out);
        fputc(*text, out);
    }
    fputc('"', out);
}

void metrics_write_sample(FILE *out, const char *name, const char *label, const char *text,
                          uint64_t value)
{
    fprintf(out, "dlepgw_%s{", name);
    metrics_write_label(out, label, text);
    fprintf(out, "} %" PRIu64 "\n", value);
}

void metrics_write_for_worker(FILE *out, const char *name, unsigned worker, uint64_t value)
{
    fprintf(out, "dlepgw_%s{worker=\"%u\"} %" PRIu64 "\n", name, worker, value);
}

/* Each module's part, then our own, and then NULL. */
static const struct module_control *part_at(const struct gateway *gateway, unsigned at)
{
    if (at < gateway->module_count)
        return gateway->modules[at].module->control;
    return at == gateway->module_count ? &own : NULL;
}

static const struct metric_group *group_of(const struct gateway *gateway, const char *counter)
{
    const struct module_control *part;

    for (unsigned at = 0; (part = part_at(gateway, at)); at++)
        for (const struct metric_group *group = part->metric_groups; group && group->prefix;
             group++)
            if (strncmp(counter, group->prefix, strlen(group->prefix)) == 0)
                return group;
    return NULL;
}

static const char *stem_of(const struct gateway *gateway, const char *counter)
{
    const struct module_control *part;

    for (unsigned at = 0; (part = part_at(gateway, at)); at++)
        for (const struct metric_rename *each = part->metric_renames; each && each->counter; each++)
            if (strcmp(counter, each->counter) == 0)
                return each->name;
    return counter;
}

static void write_single(FILE *out, const char *name, const char *type, const char *help,
                         uint64_t value)
{
    metrics_write_header(out, name, type, help);
    fprintf(out, "dlepgw_%s %" PRIu64 "\n", name, value);
}

static void write_counter(void *context, const struct counter_info *info, uint64_t value,
                          bool gauge)
{
    const struct page *page = context;
    const char *stem = stem_of(page->gateway, info->name);
    char name[METRICS_NAME_BYTES];

    if (!stem || (!gauge && group_of(page->gateway, info->name)))
        return;
    snprintf(name, sizeof(name), "%s%s", stem, gauge ? "" : "_total");
    write_single(page->out, name, gauge ? "gauge" : "counter", info->help, value);
}

static void write_member(void *context, const struct counter_info *info, uint64_t value, bool gauge)
{
    struct page *page = context;
    const struct metric_group *group = page->group;

    if (gauge || strncmp(info->name, group->prefix, strlen(group->prefix)) != 0)
        return;
    if (!page->group_has_begun)
        metrics_write_header(page->out, group->name, "counter", group->help);
    page->group_has_begun = true;
    metrics_write_sample(page->out, group->name, "reason", info->name + strlen(group->prefix),
                         value);
}

static void write_busy_time(FILE *out, const char *name, const struct worker *worker)
{
    const uint64_t ns = counter_read(&worker->counters.worker_busy_ns);

    fprintf(out, "dlepgw_%s{worker=\"%u\"} %" PRIu64 ".%09" PRIu64 "\n", name, worker->setup.number,
            ns / NS_PER_S, ns % NS_PER_S);
}

static void write_turns(FILE *out, const struct worker *worker)
{
    uint64_t count = 0;

    for (unsigned i = 0; i < WORKER_TURN_BUCKETS; i++) {
        count += counter_read(&worker->turn_lengths[i]);
        fprintf(out, "dlepgw_worker_turn_seconds_bucket{worker=\"%u\",le=", worker->setup.number);
        if (i + 1 < WORKER_TURN_BUCKETS)
            fprintf(out, "\"%g\"", (double)worker_turn_bound_ns(i) / NS_PER_S);
        else
            fputs("\"+Inf\"", out);
        fprintf(out, "} %" PRIu64 "\n", count);
    }
    write_busy_time(out, "worker_turn_seconds_sum", worker);
    metrics_write_for_worker(out, "worker_turn_seconds_count", worker->setup.number, count);
}

static void write_workers(const struct gateway *gateway, const struct watchdog *watchdog, FILE *out)
{
    metrics_write_header(out, "worker_busy_seconds_total", "counter",
                         "Time in turns of the loop that had work");
    for (unsigned i = 0; i < gateway->worker_count; i++)
        write_busy_time(out, "worker_busy_seconds_total", gateway->workers[i]);
    metrics_write_header(out, "worker_turn_seconds", "histogram", "The lengths of those turns");
    for (unsigned i = 0; i < gateway->worker_count; i++)
        write_turns(out, gateway->workers[i]);
    metrics_write_header(out, "worker_up", "gauge", "Whether the worker's loop turns");
    for (unsigned i = 0; i < gateway->worker_count; i++)
        metrics_write_for_worker(out, "worker_up", i, !watchdog_is_stuck(watchdog, i));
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
        char name[METRICS_NAME_BYTES];

        snprintf(name, sizeof(name), "stats.%s", figures[i].name);
        if (mallctl(name, &bytes, &size, NULL, 0) != 0)
            continue;
        snprintf(name, sizeof(name), "jemalloc_%s_bytes", figures[i].name);
        write_single(out, name, "gauge", figures[i].help, bytes);
    }
}

void metrics_write(struct gateway *gateway, const struct watchdog *watchdog, FILE *out)
{
    const struct settings *settings = gateway_settings(gateway);
    const struct module_control *part;

    metrics_write_header(out, "build_info", "gauge", "The version that runs");
    metrics_write_sample(out, "build_info", "version", DLEPGW_VERSION, 1);
    metrics_write_header(out, "port_up", "gauge", "Whether the port has a link and an address");
    for (unsigned i = 0; i < settings->port_count; i++)
        metrics_write_sample(out, "port_up", "port", settings->ports[i].name,
                             gateway->port_is_up[i]);
    gateway_for_each_module(each, gateway)
        if (each->module->control->write_metrics)
            each->module->control->write_metrics(each->state, out);
    gateway_counters(gateway, write_counter, &(struct page){gateway, .out = out});
    for (unsigned at = 0; (part = part_at(gateway, at)); at++)
        for (const struct metric_group *group = part->metric_groups; group && group->prefix;
             group++)
            gateway_counters(gateway, write_member, &(struct page){gateway, out, .group = group});
    write_workers(gateway, watchdog, out);
    write_memory(out);
}
