/* The settings that the path of a report goes by. */
#pragma once

#include "damp/flap.h"
#include "damp/hysteresis.h"

/* What each worker keeps a copy of. */
struct tuning {
    bool hysteresis;
    struct damp_band_config bands;
    uint64_t settle_ns;
    bool dampening;
    struct damp_config flaps;
    uint64_t batch_delay_ns;
    uint64_t restart_quiet_ns;
    uint32_t max_destinations_per_modem;
    uint32_t max_addresses;
};
