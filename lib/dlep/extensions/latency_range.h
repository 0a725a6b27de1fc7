/* The value of a Latency Range item (RFC 8757 section 3). Private to lib/dlep. */
#pragma once

#include "base/bytes.h"
#include "model/metric.h"

/* It leaves `present` to the caller. */
static inline void dlep_latency_range_load(const uint8_t *value, struct link_metrics *metrics)
{
    metrics->latency_max = load_be64(value);
    metrics->latency_min = load_be64(value + sizeof(uint64_t));
}

static inline void dlep_latency_range_store(uint8_t *value, const struct link_metrics *metrics)
{
    store_be64(value, metrics->latency_max);
    store_be64(value + sizeof(uint64_t), metrics->latency_min);
}
