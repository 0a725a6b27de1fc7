#include "modules/stateless/settings.h"

#include <stdio.h>
#include <stdlib.h>

#include "base/text.h"
#include "modules/stateless/radios.h"
#include "rfc5444/rfc5444.h"

#define LIVE 0
#define FIXED SETTING_FIXED

#define PLAIN(type, field) SETTING_PLAIN(struct stateless_settings, field, type)
#define RANGE(type, field, min, max) SETTING_RANGE(struct stateless_settings, field, type, min, max)

/* It is checked, and kept as text. The setting's `min` says whether it lists destinations. */
static bool parse_setups(const struct setting *setting, const char *text, void *field,
                         struct error *error)
{
    if ((size_t)snprintf(field, setting->size, "%s", text) >= setting->size)
        return error_set(error, "the list is longer than %zu bytes", setting->size - 1);
    if (!*text)
        return true;

    struct radios_setups *setups = calloc(1, sizeof(*setups));
    const bool good = setups ? radios_setups_parse(setups, text, setting->min, error)
                             : error_set(error, "out of memory");

    free(setups);
    return good;
}

static void print_setups(UNUSED const struct setting *setting, const void *field,
                         struct writer *out)
{
    writer_bytes(out, field, strlen(field));
}

static void describe_setups(const struct setting *setting, struct writer *out)
{
    setting_printf(out, "A list of %s",
                   setting->min ? "`RADIO=MAC[+ADDRESS]...`" : "`RADIO=up` or `RADIO=down`");
}

static const struct setting_type setting_setups = {parse_setups, print_setups, describe_setups};

/* clang-format off */
static const struct setting rows[] = {
    {"stateless", "enabled", "off", FIXED, PLAIN(switch, enabled),
     "Listen to radios that speak stateless DLEP over RFC 5444"},
    {"stateless", "setup-radio", "", LIVE, RANGE(setups, setup_radio, false, 0),
     "Radio interfaces to switch: each RADIO=up or RADIO=down"},
    {"stateless", "setup-destination", "", LIVE, RANGE(setups, setup_destination, true, 0),
     "Destinations behind the router to announce, each RADIO=MAC[+ADDRESS]..."},
    {"stateless", "setup-interval", "2s", LIVE,
     RANGE(duration, timing.interval_ns, 10 * NS_PER_MS, NS_PER_HOUR),
     "Time between Setup orders, cut by up to a quarter at random"},
    {"stateless", "setup-hold-time", "6s", LIVE,
     RANGE(duration, timing.hold_ns, 10 * NS_PER_MS, NS_PER_DAY),
     "Validity time of Setup orders"},
    {"stateless", "max-validity", "60m", LIVE,
     RANGE(duration, limits.validity_ns, 10 * NS_PER_MS, 46 * NS_PER_DAY),
     "The longest validity time accepted from a radio; longer ones are shortened"},
    {"stateless", "max-radios", "4096", FIXED,
     RANGE(count, limits.in_all.radios, 1, 100000),
     "Radio interfaces in total"},
    {"stateless", "max-radios-per-sender", "256", LIVE,
     RANGE(count, limits.per_sender.radios, 1, 100000),
     "Radio interfaces per IP address"},
    {"stateless", "max-entries", "100000", FIXED,
     RANGE(count, limits.in_all.entries, 1, 10000000),
     "Interfaces, neighbours and local destinations in total"},
    {"stateless", "max-entries-per-sender", "20000", LIVE,
     RANGE(count, limits.per_sender.entries, 1, 10000000),
     "Interfaces, neighbours and local destinations per IP address"},
    {"stateless", "max-work", "2000000", LIVE, RANGE(count, work_per_s, 100, 100000000),
     "Work per second, where a neighbour with metrics costs about 20; one sender may use half"},
    {"stateless", "port", "269", FIXED, RANGE(count, port, 1, UINT16_MAX),
     "The UDP port"},
    {"stateless", "group4", RFC5444_GROUP4, FIXED, RANGE(group, groups[0], 4, 0),
     "The IPv4 group; empty for none"},
    {"stateless", "group6", RFC5444_GROUP6, FIXED, RANGE(group, groups[1], 6, 0),
     "The IPv6 group; empty for none"},
    {"stateless", "message-type", "224", FIXED,
     RANGE(count, codes.message_type, 0, UINT8_MAX),
     "The RFC 5444 message type"},
    {"stateless", "message-tlvs", "1,128", FIXED, PLAIN(codes, codes.message_tlvs),
     "TLV types of VALIDITY_TIME and ORDER"},
    {"stateless", "address-tlvs", "128-132", FIXED,
     PLAIN(codes, codes.address_tlvs),
     "TLV types of RADIOIF_STATUS, DESCRIPTION, ADD_ADDRESS, NETWORK_DATA and NEIGHBOR_DATA"},
    {"stateless", "orders", "1-5", FIXED, PLAIN(codes, codes.orders),
     "The values of ORDER, as the draft's table 2 lists them"},
    {"stateless", "statuses", "0-1", FIXED, PLAIN(codes, codes.statuses),
     "The values of RADIOIF_STATUS for down and up"},
    {"stateless", "add-address", "1-3", FIXED, PLAIN(codes, codes.address_kinds),
     "The type extensions of ADD_ADDRESS, as table 5 lists them"},
    {"stateless", "network-data", "1-7", FIXED,
     PLAIN(codes, codes.network_data),
     "The type extensions of NETWORK_DATA, as table 6 lists them"},
    {"stateless", "neighbor-data", "1-9", FIXED,
     PLAIN(codes, codes.neighbor_data),
     "The type extensions of NEIGHBOR_DATA, as table 7 lists them"},
};
/* clang-format on */

static bool check(const struct settings *settings, struct error *error)
{
    const struct stateless_timing *timing = &stateless_settings_of(settings)->timing;

    return timing->hold_ns > timing->interval_ns ||
           error_set(error,
                     "stateless.setup-hold-time (%s) is not above stateless.setup-interval (%s)",
                     text_duration(timing->hold_ns).text, text_duration(timing->interval_ns).text);
}

const struct settings_part stateless_settings_part = {
    rows, ARRAY_SIZE(rows), sizeof(struct stateless_settings), .check = check};
