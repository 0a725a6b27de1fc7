/* The gateway's own counters, and how a listing visits everyone's. */
#pragma once

#include "base/counter.h"
#include "base/util.h"

#define WORKER_COUNTERS(X)                                                                    \
    X(worker_stalls, "Times a worker did not run for half a second")                          \
    X(worker_bytes_deferred, "Input that waited, its modem being over its share of a worker") \
    X(worker_hogs, "Times a modem stayed over its share for so long that it was served last") \
    X(worker_busy_ns, "Time spent in turns of the loop that had work")

#define CONTROL_COUNTERS(X)                                                      \
    X(control_requests, "Requests on the control socket, and listings for HTTP") \
    X(control_errors, "Of those, answered with a failure")                       \
    X(control_clients_dropped, "Control clients dropped as stuck or surplus")    \
    X(http_refused, "HTTP requests that were wrong, forbidden or too many")

struct worker_counters {
    WORKER_COUNTERS(COUNTER_FIELD)
};

struct control_counters {
    CONTROL_COUNTERS(COUNTER_FIELD)
};

typedef void counter_visit_fn(void *context, const struct counter_info *info, uint64_t value,
                              bool gauge);

struct counter_visitor {
    counter_visit_fn *visit;
    void *context;
};

/* A struct of counters or of gauges within a larger one. One list made its fields and names. */
struct counter_set {
    const struct counter_info *names;
    size_t count;
    size_t offset;
    bool gauges;
};

#define COUNTER_SET(names, type, field)                        \
    {                                                          \
        names, ARRAY_SIZE(names), offsetof(type, field), false \
    }
#define GAUGE_SET(names, type, field)                         \
    {                                                         \
        names, ARRAY_SIZE(names), offsetof(type, field), true \
    }

/* Visits each counter of the sets, summed over the `owner_count` larger structs. */
void counters_visit(const struct counter_visitor *visitor, const struct counter_set *sets,
                    size_t set_count, const void *const *owners, size_t owner_count);

static inline void counters_visit_one(const struct counter_visitor *visitor, const char *name,
                                      const char *help, uint64_t value, bool gauge)
{
    visitor->visit(visitor->context, &(struct counter_info){name, help}, value, gauge);
}
