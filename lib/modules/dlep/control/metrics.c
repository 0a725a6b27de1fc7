/* DLEP's counters, its series for Prometheus, and the warnings that its counters give. */
#include "control/metrics.h"

#include <ctype.h>

#include "control/listing.h"
#include "modules/dlep/module.h"

const struct metric_group dlep_metric_groups[] = {
    {"errors_", "session_errors_total", "Sessions ended for a breach of the protocol"},
    {"modems_", "modems_refused_total", "Offers and connection attempts refused by a setting"},
    {"draft14_bad_", "draft14_malformed_total",
     "Datagrams of draft 14 that were dropped as malformed"},
    {0},
};

const struct metric_rename dlep_metric_renames[] = {
    {"messages_in", NULL},
    {"messages_out", NULL},
    {"heartbeats_in", NULL},
    {0},
};

const struct alarm dlep_alarms[] = {
    {"connects_deferred",
     "modems wait for their turn: limits.pending-connects is reached, or draft 14's"},
    {"offers_over_limit",
     "offers are ignored: too many modems are known; raise limits.modems, or draft 14's"},
    {"signals_dropped", "discovery signals are dropped: too long, or too many at once"},
    {0},
};

void dlep_visit_counters(const void *state, const struct counter_visitor *visitor)
{
    static const struct counter_info session_names[] = {SESSION_COUNTERS(COUNTER_INFO)};
    static const struct counter_info message_names[] = {DLEP_COUNTERS(COUNTER_INFO)};
    static const struct counter_info registry_names[] = {REGISTRY_COUNTERS(COUNTER_INFO)};
    static const struct counter_set of_worker[] = {
        COUNTER_SET(session_names, struct dlep_worker, counters),
        COUNTER_SET(message_names, struct dlep_worker, dlep_counters),
    };
    static const struct counter_set of_state =
        COUNTER_SET(registry_names, struct dlep_module_state, registry.counters);
    const struct dlep_module_state *dlep = state;
    const struct registry_share *rfc = &dlep->registry.shares[LINK_PROTOCOL_DLEP],
                                *draft = &dlep->registry.shares[LINK_PROTOCOL_DRAFT14];

    counters_visit_one(visitor, "connects_pending", "Connections whose session is not open yet",
                       rfc->pending + draft->pending, true);
    counters_visit_one(visitor, "draft14_modems",
                       "Connections that count against draft14.max-modems", draft->connections,
                       true);
    counters_visit_one(
        visitor, "draft14_destinations", "Destinations that count against draft14.max-destinations",
        __atomic_load_n(&dlep->quotas[LINK_PROTOCOL_DRAFT14].used, __ATOMIC_RELAXED), true);
    counters_visit(visitor, of_worker, ARRAY_SIZE(of_worker), (const void *const *)dlep->workers,
                   dlep->registry.gateway->worker_count);
    counters_visit(visitor, &of_state, 1, &state, 1);
}

static uint64_t count_lost(const struct gateway *gateway)
{
    uint64_t count = 0;

    list_for_each(node, &gateway->history.lost)
        count += show_is_only_remembered(gateway, container_of(node, struct history_record, age));
    return count;
}

static void write_modems(const struct dlep_module_state *dlep, FILE *out)
{
    static const char *const states[] = {"in-session", "connecting", "terminating", "retrying",
                                         "waiting",    "refused",    "held-down"};
    uint64_t counts[ARRAY_SIZE(states)] = {0};
    const struct modem_selector all = {0};
    const struct peer *peer;

    for (uint32_t at = 0; (peer = registry_next(&dlep->registry, &all, &at));) {
        size_t state = 0;

        while (state + 1 < ARRAY_SIZE(states) && strcmp(peer_state(peer), states[state]) != 0)
            state++;
        counts[state]++;
    }
    metrics_write_header(out, "modems", "gauge", "Known modems, by the state of their session");
    for (size_t i = 0; i < ARRAY_SIZE(states); i++)
        metrics_write_sample(out, "modems", "state", states[i], counts[i]);
    metrics_write_sample(out, "modems", "state", "lost", count_lost(dlep->registry.gateway));
}

static uint64_t read_at(const struct dlep_worker *worker, size_t offset)
{
    return counter_read((const uint64_t *)((const char *)worker + offset));
}

/* `offset` is that of an array of counts by type, in struct dlep_worker. */
static void write_messages(const struct dlep_module_state *dlep, FILE *out, const char *name,
                           const char *help, size_t offset)
{
    metrics_write_header(out, name, "counter", help);
    for (unsigned type = 1; type < DLEP_COUNTED_TYPES; type++) {
        char label[METRICS_NAME_BYTES];
        uint64_t sum = 0;

        snprintf(label, sizeof(label), "%s", dlep_message_name(type));
        for (char *at = label; *at; at++)
            *at = (char)(*at == ' ' ? '_' : tolower(*at));
        for (unsigned i = 0; i < dlep->registry.gateway->worker_count; i++)
            sum += read_at(dlep->workers[i], offset + type * sizeof(uint64_t));
        if (strcmp(label, "unknown") != 0)
            metrics_write_sample(out, name, "type", label, sum);
    }
}

static void write_by_worker(const struct dlep_module_state *dlep, FILE *out, const char *name,
                            const char *type, const char *help, size_t offset)
{
    metrics_write_header(out, name, type, help);
    for (unsigned i = 0; i < dlep->registry.gateway->worker_count; i++)
        metrics_write_for_worker(out, name, i, read_at(dlep->workers[i], offset));
}

#define AT(field) offsetof(struct dlep_worker, field)

void dlep_write_metrics(const void *state, FILE *out)
{
    write_modems(state, out);
    write_messages(state, out, "messages_in_total", "Valid messages received",
                   AT(dlep_counters.in_by_type));
    write_messages(state, out, "messages_out_total", "Messages sent",
                   AT(dlep_counters.out_by_type));
    write_by_worker(state, out, "worker_updates_total", "counter",
                    "Destination updates that the worker applied", AT(links.counters.updates_in));
    write_by_worker(state, out, "worker_sessions", "gauge", "Sessions on the worker",
                    AT(links.gauges.sessions));
    write_by_worker(state, out, "worker_destinations", "gauge", "Destinations on the worker",
                    AT(links.gauges.destinations));
}
