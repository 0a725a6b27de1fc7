/* The [stateless] settings. */
#pragma once

#include "gateway/scopes.h"
#include "stateless/router.h"

#define SETTINGS_SETUPS_MAX 1536

struct stateless_settings {
    bool enabled;
    uint16_t port;
    struct ip_addr groups[2];
    struct stateless_codes codes;
    struct stateless_limits limits;
    uint32_t work_per_s;
    struct stateless_timing timing;
    char setup_radio[SETTINGS_SETUPS_MAX], setup_destination[SETTINGS_SETUPS_MAX];
};

extern const struct settings_part stateless_settings_part;

static inline const struct stateless_settings *
stateless_settings_of(const struct settings *settings)
{
    return settings_of(settings, &stateless_settings_part);
}
