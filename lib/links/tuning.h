/* The settings that the path of a report goes by. */
#pragma once

#include "base/addr.h"
#include "damp/flap.h"
#include "damp/hysteresis.h"

/* Hysteresis and flap dampening, which may differ for each modem. Unused bytes stay zero. */
struct link_filters {
    bool hysteresis;
    struct damp_band_config bands;
    uint64_t settle_ns;
    bool dampening;
    struct damp_config flaps;
};

/* Writes one modem's filters. An endpoint of zeros stands for the port itself. */
typedef void link_filters_fn(const void *context, unsigned interface,
                             const struct ip_endpoint *endpoint, struct link_filters *filters);

/* What each worker keeps a copy of. */
struct tuning {
    struct link_filters filters;
    link_filters_fn *find_filters; /* NULL if all modems have those */
    const void *context;           /* it must last until the links have another tuning */
    uint64_t batch_delay_ns;
    uint64_t restart_quiet_ns;
    uint32_t max_destinations_per_modem;
    uint32_t max_addresses;
};
