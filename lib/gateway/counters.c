/* All counters in one listing. */
#include "gateway/gateway.h"

static const struct counter_info links_gauge_names[] = {LINKS_GAUGES(COUNTER_INFO)};
static const struct counter_info links_names[] = {LINKS_COUNTERS(COUNTER_INFO)};
static const struct counter_info worker_names[] = {WORKER_COUNTERS(COUNTER_INFO)};
static const struct counter_info control_names[] = {CONTROL_COUNTERS(COUNTER_INFO)};

static const struct counter_set of_links[] = {GAUGE_SET(links_gauge_names, struct links, gauges),
                                              COUNTER_SET(links_names, struct links, counters)};
static const struct counter_set of_worker = COUNTER_SET(worker_names, struct worker, counters);
static const struct counter_set of_gateway =
    COUNTER_SET(control_names, struct gateway, control_counters);

void counters_visit(const struct counter_visitor *visitor, const struct counter_set *sets,
                    size_t set_count, const void *const *owners, size_t owner_count)
{
    for (const struct counter_set *set = sets; set < sets + set_count; set++) {
        for (size_t i = 0; i < set->count; i++) {
            uint64_t sum = 0;

            for (size_t n = 0; n < owner_count; n++)
                sum += counter_read((const uint64_t *)((const char *)owners[n] + set->offset) + i);
            visitor->visit(visitor->context, &set->names[i], sum, set->gauges);
        }
    }
}

static void visit_port_counter(void *context, const struct counter_info *info, uint64_t value)
{
    const struct counter_visitor *visitor = context;

    visitor->visit(visitor->context, info, value, false);
}

void gateway_counters(const struct gateway *gateway, counter_visit_fn *visit, void *context)
{
    const struct state_store *store = gateway->setup.store;
    struct counter_visitor visitor = {visit, context};

    counters_visit(&visitor, of_links, ARRAY_SIZE(of_links), (const void *const *)gateway->tables,
                   gateway->table_count);
    gateway_for_each_module(each, gateway)
        if (each->module->counters)
            each->module->counters(each->state, &visitor);
    counters_visit(&visitor, &of_worker, 1, (const void *const *)gateway->workers,
                   gateway->worker_count);
    counters_visit(&visitor, &of_gateway, 1, (const void *[]){gateway}, 1);
    counters_visit_one(&visitor, "modems_lost", "Modems that had a session, and have none now",
                       gateway->history.lost_count, true);
    counters_visit_one(&visitor, "history_bytes", "Memory that the history's events have filled",
                       history_bytes(&gateway->history), true);
    counters_visit_one(&visitor, "heap_bytes", "Allocated from jemalloc now", arena_process_bytes(),
                       true);
    counters_visit_one(&visitor, "log_lines_dropped", "Log lines that came too fast",
                       log_dropped(gateway->setup.log), false);
    counters_visit_one(&visitor, "state_writes", "Times the state file was replaced",
                       store ? counter_read(&store->writes) : 0, false);
    counters_visit_one(&visitor, "state_write_failures", "Times that it could not be",
                       store ? counter_read(&store->failures) : 0, false);
    io_system_counters(gateway->io, visit_port_counter, &visitor);
}
