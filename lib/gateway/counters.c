/* All counters in one listing. A set's fields are in the order of its names, as one list made both.
 */
#include "gateway/gateway.h"

#define SET(name, list) static const struct counter_info name[] = {list(COUNTER_INFO)}

SET(links_gauge_info, LINKS_GAUGES);
SET(links_info, LINKS_COUNTERS);
SET(worker_info, WORKER_COUNTERS);
SET(dlep_info, DLEP_COUNTERS);
SET(stateless_info, STATELESS_COUNTERS);
SET(registry_info, REGISTRY_COUNTERS);
SET(control_info, CONTROL_COUNTERS);

struct visitor {
    struct gateway *gateway;
    gateway_counter_fn *visit;
    void *context;
};

/* `more` is a further set of the same kind, or NULL. */
static void visit_workers(const struct visitor *visitor, const struct counter_info *info,
                          size_t count, size_t offset, const void *more, bool gauge)
{
    for (size_t i = 0; i < count; i++) {
        uint64_t sum = 0;

        for (unsigned n = 0; n < visitor->gateway->worker_count; n++)
            sum += counter_read((uint64_t *)((char *)visitor->gateway->workers[n] + offset) + i);
        if (more)
            sum += counter_read((const uint64_t *)more + i);
        visitor->visit(visitor->context, &info[i], sum, gauge);
    }
}

/* All zero while stateless DLEP is off. */
static void visit_radios(const struct visitor *visitor, const struct radios *radios)
{
    static const struct counter_info gauges[] = {
        {"stateless_radios", "Of the sessions, stateless radio interfaces"},
        {"stateless_neighbors", "Of the destinations, their neighbours"},
    };

    visitor->visit(visitor->context, &gauges[0],
                   radios ? counter_read(&radios->links.gauges.sessions) : 0, true);
    visitor->visit(visitor->context, &gauges[1],
                   radios ? counter_read(&radios->links.gauges.destinations) : 0, true);
    for (size_t i = 0; i < ARRAY_SIZE(stateless_info); i++)
        visitor->visit(visitor->context, &stateless_info[i],
                       radios ? counter_read((const uint64_t *)&radios->counters + i) : 0, false);
}

static void visit_counter(void *context, const struct counter_info *info, uint64_t value)
{
    const struct visitor *visitor = context;

    visitor->visit(visitor->context, info, value, false);
}

void gateway_counters(struct gateway *gateway, gateway_counter_fn *visit, void *context)
{
    static const struct counter_info log_info = {"log_lines_dropped",
                                                 "Log lines that came too fast"};
    static const struct counter_info pending_info = {"connects_pending",
                                                     "Connections whose session is not open yet"};
    static const struct counter_info draft14_calls_info = {
        "draft14_modems", "Connections that count against draft14.max-modems"};
    static const struct counter_info draft14_links_info = {
        "draft14_destinations", "Destinations that count against draft14.max-destinations"};
    static const struct counter_info heap_info = {"heap_bytes", "Allocated from jemalloc now"};
    struct visitor visitor = {gateway, visit, context};
    const struct radios *radios = gateway_radios(gateway);

#define VISIT_WORKERS(info, field, more, gauge) \
    visit_workers(&visitor, info, ARRAY_SIZE(info), offsetof(struct worker, field), more, gauge)
    VISIT_WORKERS(links_gauge_info, links.gauges, radios ? &radios->links.gauges : NULL, true);
    visit(context, &pending_info,
          gateway->registry.shares[LINK_PROTOCOL_DLEP].pending_calls +
              gateway->registry.shares[LINK_PROTOCOL_DRAFT14].pending_calls,
          true);
    visit(context, &draft14_calls_info, gateway->registry.shares[LINK_PROTOCOL_DRAFT14].calls,
          true);
    visit(context, &draft14_links_info,
          __atomic_load_n(&gateway->draft14_quota.used, __ATOMIC_RELAXED), true);
    visit(context, &heap_info, arena_process_bytes(), true);
    VISIT_WORKERS(links_info, links.counters, radios ? &radios->links.counters : NULL, false);
    VISIT_WORKERS(worker_info, counters, NULL, false);
    VISIT_WORKERS(dlep_info, dlep_counters, NULL, false);
#undef VISIT_WORKERS
    visit_radios(&visitor, radios);
    neighbors_counters(gateway->workers[0]->neighbors, visit, context);
    for (size_t i = 0; i < ARRAY_SIZE(registry_info); i++)
        visit_counter(&visitor, &registry_info[i], ((uint64_t *)&gateway->registry.counters)[i]);
    for (size_t i = 0; i < ARRAY_SIZE(control_info); i++)
        visit_counter(&visitor, &control_info[i], ((uint64_t *)&gateway->control_counters)[i]);
    visit_counter(&visitor, &log_info, log_dropped(gateway->setup.log));
    io_system_counters(gateway->io, visit_counter, &visitor);
}
