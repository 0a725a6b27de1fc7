/* The table of settings, and their values' text forms. */
#include "sim/setting.h"

#include <inttypes.h>
#include <stdio.h>

#define FIELD(field) offsetof(struct sim_config, field), sizeof(((struct sim_config *)0)->field)
#define HOUR_MS UINT64_C(3600000)
#define HOUR_NS (HOUR_MS * NS_PER_MS)
#define MAX_EVENTS_PER_S 10000000
#define BP_PER_PERCENT 100

const struct sim_setting sim_settings[] = {
    {"modems", SIM_UNIT_COUNT, 1, SIM_MAX_MODEMS, FIELD(modems), "modems in the fleet (1)"},
    {"destinations", SIM_UNIT_COUNT, 0, SIM_MAX_DESTINATIONS, FIELD(destinations),
     "of each modem (10; 0 with a scenario)"},
    {"addresses", SIM_UNIT_COUNT, 0, SIM_MAX_ADDRESSES, FIELD(addresses),
     "IPv6 addresses of each destination (0)"},
    {"addresses4", SIM_UNIT_COUNT, 0, 1, FIELD(addresses4), "IPv4 addresses of each, 0 or 1 (0)"},
    {"subnets", SIM_UNIT_COUNT, 0, 1, FIELD(subnets), "IPv6 subnets of each, 0 or 1 (0)"},
    {"port", SIM_UNIT_COUNT, 1, UINT16_MAX, FIELD(port),
     "for discovery and sessions (854; draft 14: 22222; stateless: 269)"},
    {"heartbeat", SIM_UNIT_MS, 0, HOUR_MS, FIELD(heartbeat_ms),
     "heartbeat interval; draft 14 takes 0s for none (5s)"},
    {"offer-rate", SIM_UNIT_COUNT, 1, MAX_EVENTS_PER_S, FIELD(offers_per_s),
     "Peer Offers per second (20k)"},
    {"link-id-length", SIM_UNIT_COUNT, 1, LINK_ID_MAX, FIELD(offer.link_id_length),
     "bytes of a link identifier (4)"},
    {"seed", SIM_UNIT_COUNT, 0, UINT64_MAX, FIELD(seed), "of every random choice (1)"},
    {"jitter", SIM_UNIT_PERCENT, 0, SIM_MAX_JITTER_BP, FIELD(jitter_bp),
     "how far metrics stray, either way (2%)"},
    {"rate", SIM_UNIT_RATE, 0, SIM_MAX_RATE, FIELD(load.updates_per_s),
     "updates per second (10; 0 with a scenario)"},
    {"per-write", SIM_UNIT_COUNT, 1, SIM_MAX_PER_WRITE, FIELD(load.per_write),
     "updates that a modem writes together (1)"},
    {"crossing", SIM_UNIT_PERCENT, 0, SIM_WHOLE_BP, FIELD(load.crossing_bp),
     "share of updates that cross a 10% band (6.25%)"},
    {"fade-rate", SIM_UNIT_COUNT, 0, MAX_EVENTS_PER_S, FIELD(load.fades_per_s),
     "links per second that fall to their worst (0)"},
    {"flap-rate", SIM_UNIT_COUNT, 0, MAX_EVENTS_PER_S, FIELD(load.flaps_per_s),
     "links per second that go down and come back (0)"},
    {"flappers", SIM_UNIT_PERCENT, 0, SIM_WHOLE_BP, FIELD(load.flappers_bp),
     "share of links that the flaps fall on (1%)"},
    {"flap-time", SIM_UNIT_NS, 0, HOUR_NS, FIELD(load.flap_ns),
     "how long a flapping link stays down (100ms)"},
    {"probe-rate", SIM_UNIT_COUNT, 0, MAX_EVENTS_PER_S, FIELD(load.probes_per_s),
     "time-stamped updates per second (0)"},
    {0},
};

const struct sim_setting *sim_setting_find(const char *name)
{
    for (const struct sim_setting *setting = sim_settings; setting->name; setting++)
        if (text_same_word(name, setting->name))
            return setting;
    return NULL;
}

bool sim_setting_is_load(const struct sim_setting *setting)
{
    return setting->offset - offsetof(struct sim_config, load) < sizeof(struct sim_load);
}

static bool parse_in_unit(enum sim_unit unit, const char *text, uint64_t *value)
{
    switch (unit) {
    case SIM_UNIT_PERCENT:
        return text_parse_percent(text, value);
    case SIM_UNIT_NS:
        return text_parse_duration(text, value);
    case SIM_UNIT_MS:
        if (!text_parse_duration(text, value) || *value % NS_PER_MS != 0)
            return false;
        *value /= NS_PER_MS;
        return true;
    default:
        return text_parse_count(text, value);
    }
}

struct number_text sim_setting_text(const struct sim_setting *setting, uint64_t value)
{
    struct number_text out = {"unlimited"};

    if (setting->unit == SIM_UNIT_NS || setting->unit == SIM_UNIT_MS)
        return text_duration(setting->unit == SIM_UNIT_MS ? value * NS_PER_MS : value);
    if (setting->unit == SIM_UNIT_PERCENT)
        snprintf(out.text, sizeof(out.text), "%g%%", (double)value / BP_PER_PERCENT);
    else if (setting->unit != SIM_UNIT_RATE || value != SIM_UNLIMITED)
        snprintf(out.text, sizeof(out.text), "%" PRIu64, value);
    return out;
}

bool sim_setting_parse(const struct sim_setting *setting, const char *text, uint64_t *value,
                       struct error *error)
{
    if (setting->unit == SIM_UNIT_RATE && text_same_word(text, "unlimited")) {
        *value = SIM_UNLIMITED;
        return true;
    }
    if (parse_in_unit(setting->unit, text, value) && *value >= setting->min &&
        *value <= setting->max)
        return true;
    return error_set(error, "%s takes %s to %s%s, not '%s'", setting->name,
                     sim_setting_text(setting, setting->min).text,
                     sim_setting_text(setting, setting->max).text,
                     setting->unit == SIM_UNIT_RATE ? " or unlimited" : "", text);
}

void sim_setting_store(const struct sim_setting *setting, struct sim_config *config, uint64_t value)
{
    void *field = (char *)config + setting->offset;

    if (setting->size == sizeof(uint16_t))
        *(uint16_t *)field = value;
    else if (setting->size == sizeof(uint32_t))
        *(uint32_t *)field = value;
    else
        *(uint64_t *)field = value;
}
