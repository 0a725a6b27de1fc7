#include "modules/ipnd/settings.h"

#include <stdio.h>

#define FIXED SETTING_FIXED

#define PLAIN(type, field) SETTING_PLAIN(struct ipnd_settings, field, type)
#define RANGE(type, field, min, max) SETTING_RANGE(struct ipnd_settings, field, type, min, max)

#define SCHEME_LETTERS "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789+-."

static bool parse_services(const struct setting *setting, const char *text, void *field,
                           struct error *error)
{
    uint8_t bytes[IPND_OWN_SERVICES_MAX];
    struct writer out = writer_on(bytes, sizeof(bytes));

    return ipnd_services_parse(text, &out, error) &&
           ((size_t)snprintf(field, setting->size, "%s", text) < setting->size ||
            error_set(error, "the list is longer than %zu characters", setting->size - 1));
}

static void print_services(UNUSED const struct setting *setting, const void *field,
                           struct writer *out)
{
    writer_bytes(out, field, strlen(field));
}

static void describe_services(UNUSED const struct setting *setting, struct writer *out)
{
    setting_printf(
        out, "A list of `tcp:HOST:PORT`, `udp:HOST:PORT`, `dccp:HOST:PORT:CODE` or `TAG:HEX`");
}

static const struct setting_type setting_services = {parse_services, print_services,
                                                     describe_services};

/* clang-format off */
static const struct setting rows[] = {
    {"ipnd", "enabled", "off", FIXED, PLAIN(switch, enabled),
     "Find delay-tolerant nodes with IP Neighbor Discovery"},
    {"ipnd", "eid", "", FIXED, PLAIN(text, eid),
     "The gateway's endpoint identifier, such as ipn:1.0; ipnd.enabled needs it"},
    {"ipnd", "services", "", FIXED, PLAIN(services, services),
     "Services to advertise, each tcp:HOST:PORT, udp:HOST:PORT, dccp:HOST:PORT:CODE or TAG:HEX"},
    {"ipnd", "interval", "5s", FIXED, RANGE(duration, interval_ns, 100 * NS_PER_MS, NS_PER_HOUR),
     "Time between beacons, also assumed for a neighbour that states no period"},
    {"ipnd", "misses", "3", FIXED, RANGE(count, misses, 2, 100),
     "Silent periods after which a neighbour is dropped"},
    {"ipnd", "max-hold", "60m", FIXED,
     RANGE(duration, max_hold_ns, NS_PER_S, 30 * NS_PER_DAY),
     "Silence after which any neighbour is dropped, even one whose period is zero"},
    {"ipnd", "port", SETTING_TEXT_OF(IPND_PORT), FIXED, RANGE(count, port, 1, UINT16_MAX),
     "The UDP port"},
    {"ipnd", "group4", IPND_GROUP4, FIXED, RANGE(group, groups[0], 4, 0),
     "The IPv4 group; empty for none"},
    {"ipnd", "group6", IPND_GROUP6, FIXED, RANGE(group, groups[1], 6, 0),
     "The IPv6 group; empty for none"},
    {"ipnd", "broadcast", "off", FIXED, PLAIN(switch, broadcast),
     "Send beacons to 255.255.255.255 too"},
    {"ipnd", "neighbors", "", FIXED, RANGE(hosts, listed, 0, UINT16_MAX),
     "Hosts that get unicast beacons"},
    {"ipnd", "routers", "", FIXED, RANGE(hosts, routers, 0, 0),
     "Next hops for those ipnd.neighbors that are on no port's link"},
    {"ipnd", "ttl", "1", FIXED, RANGE(count, ttl, 1, UINT8_MAX),
     "TTL of multicast and broadcast beacons, and of those to addresses learned from modems"},
    {"ipnd", "unicast-ttl", "64", FIXED, RANGE(count, unicast_ttl, 1, UINT8_MAX),
     "TTL of beacons to ipnd.neighbors"},
    {"ipnd", "filter", "on", FIXED, PLAIN(switch, use_filter),
     "Send and read the Neighborhood Bloom Filter; ION 4.1.3 aborts on one"},
    {"ipnd", "filter-bits", SETTING_TEXT_OF(IPND_FILTER_BITS), FIXED,
     RANGE(count, shape.bits, IPND_FILTER_BITS_MIN, IPND_FILTER_BITS_MAX),
     "Length of the Bloom filter; ION accepts only the default"},
    {"ipnd", "filter-probes", SETTING_TEXT_OF(IPND_FILTER_PROBES), FIXED,
     RANGE(count, shape.probes, 1, IPND_FILTER_PROBES_MAX),
     "Bits of the filter that each endpoint identifier sets"},
    {"ipnd", "filter-seed", SETTING_TEXT_OF(IPND_FILTER_SEED), FIXED,
     RANGE(count, shape.seed, 0, UINT32_MAX),
     "Seed of the filter's MurmurHash2"},
    {"ipnd", "filter-hash-id", "1", FIXED, RANGE(count, hash_id, 1, UINT8_MAX),
     "Identifier of that hash in the NBF-Hashes service"},
    {"ipnd", "max-neighbors", "4096", FIXED, RANGE(count, max_neighbors, 1, 100000),
     "Neighbours in total"},
    {"ipnd", "max-per-sender", "16", FIXED, RANGE(count, max_per_sender, 1, 256),
     "Endpoint identifiers per address and port"},
    {"ipnd", "byte-rate", "4000000", FIXED, RANGE(count, bytes_per_s, 10000, 1000000000),
     "Beacon bytes read per second, for known and for unknown senders separately"},
    {"ipnd", "change-rate", "1000", FIXED, RANGE(count, changes_per_s, 1, 100000),
     "New and changed neighbours per second, after a burst of ipnd.max-neighbors"},
    {"ipnd", "probe-rate", "100", FIXED, RANGE(count, probes_per_s, 1, 100000),
     "Beacons per second to addresses learned from modems, after a burst of 64"},
};
/* clang-format on */

static bool check(const struct settings *settings, struct error *error)
{
    const struct ipnd_settings *ipnd = ipnd_settings_of(settings);
    size_t scheme = strspn(ipnd->eid, SCHEME_LETTERS);

    if (ipnd->enabled && !ipnd->eid[0])
        return error_set(error, "ipnd.enabled needs ipnd.eid, such as ipn:1.0 or dtn://gateway");
    if (ipnd->eid[0] && (scheme == 0 || ipnd->eid[scheme] != ':' || strchr(ipnd->eid, ' ')))
        return error_set(error, "ipnd.eid: '%s' is not a URI such as ipn:1.0 or dtn://gateway",
                         ipnd->eid);
    return true;
}

const struct settings_part ipnd_settings_part = {rows, ARRAY_SIZE(rows),
                                                 sizeof(struct ipnd_settings), .check = check};
