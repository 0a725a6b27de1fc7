/* Every setting: its name, default, range, and whether a port or a modem can have its own. */
#include "gateway/settings_table.h"

#include "dlep/dlep.h"
#include "feed/writer.h"

#define MINUTE_NS (60 * NS_PER_S)
#define HOUR_NS (60 * MINUTE_NS)

#define METRICS_PORT 9854

#define LIVE 0
#define FIXED SETTING_FIXED
#define PORT SETTING_FOR_PORT
#define MODEM (SETTING_FOR_PORT | SETTING_FOR_MODEM)

#define FIELD(field) offsetof(struct settings, field), sizeof(((struct settings *)0)->field)
#define PLAIN(type, field) FIELD(field), &setting_##type, 0, 0, NULL
#define RANGE(type, field, min, max) FIELD(field), &setting_##type, min, max, NULL
#define NAMED(type, field, names) FIELD(field), &setting_##type, 0, 0, names

static const char *const backends[] = {"dpdk", "kernel", NULL};
static const char *const tls_modes[] = {"off", "prefer", "require", NULL};
const char *const settings_tls_versions[] = {"1.2", "1.3", NULL};

/* clang-format off */
const struct setting settings_table[] = {
    {"gateway", "name", "dlepgw", FIXED, PLAIN(text, name),
     "Names the feed and the control socket"},
    {"gateway", "io", "dpdk", FIXED, NAMED(choice, backend, backends),
     "DPDK and our own TCP, or kernel sockets"},
    {"gateway", "user", "", FIXED, PLAIN(text, user),
     "The user to become, from root, once the ports are open"},
    {"gateway", "group", "", FIXED, PLAIN(text, group),
     "The group that may read the feed and use the control socket"},
    {"log", "level", "info", LIVE, NAMED(choice, log_level, log_level_names),
     "The least severe lines to write"},

    {"workers", "count", "1", FIXED, RANGE(count, workers, 1, IO_MAX_WORKERS),
     "Threads that share the sessions"},
    {"workers", "cpus", "", FIXED, PLAIN(cpus, cpus),
     "CPUs for the workers, such as 2,4-6; by default the last allowed ones"},
    {"workers", "spin", "off", FIXED, PLAIN(switch, spin),
     "Poll without ever sleeping, for the least latency"},

    {"dlep", "discovery", "on", FIXED | PORT, PLAIN(switch, policy.discovery),
     "Send Peer Discovery and follow offers"},
    {"dlep", "discovery-interval", "5s", LIVE,
     RANGE(duration, tuning.discovery_interval_ns, NS_PER_S, HOUR_NS),
     "Between Peer Discovery signals"},
    {"dlep", "heartbeat-interval", "5s", FIXED, RANGE(duration, heartbeat_ns, NS_PER_S, HOUR_NS),
     "Between our heartbeats"},
    {"dlep", "port", "854", FIXED | MODEM, RANGE(count, policy.port, 1, UINT16_MAX),
     "The UDP port of discovery, and the TCP port where none is named"},
    {"dlep", "group4", DLEP_GROUP4, FIXED | PORT, RANGE(group, policy.group4, 4, 0),
     "The IPv4 group of discovery; empty for none"},
    {"dlep", "group6", DLEP_GROUP6, FIXED | PORT, RANGE(group, policy.group6, 6, 0),
     "The IPv6 group of discovery; empty for none"},
    {"dlep", "peer-type", "dlepgw", FIXED, PLAIN(text, peer_type),
     "How we describe ourselves to modems"},
    {"dlep", "tolerate", "", MODEM, NAMED(flags, policy.tolerances, dlep_tolerance_names),
     "Departures from RFC 8175 to accept"},
    {"dlep", "extensions", "multi-hop,link-id,latency-range", MODEM,
     NAMED(flags, policy.offer.extensions, dlep_extension_names),
     "The extensions to offer"},
    {"dlep", "private-extensions", "", MODEM, PLAIN(privates, policy.offer.privates),
     "Further ones, whose items go to consumers: each EXTENSION:ITEM:NAME:TYPE"},
    {"dlep", "connect-rate", "5000", LIVE, RANGE(count, connect_rate, 1, 1000000),
     "New connections a second"},
    {"dlep", "connect-timeout", "5s", LIVE,
     RANGE(duration, connect_timeout_ns, 100 * NS_PER_MS, MINUTE_NS),
     "For the TCP and TLS handshakes together"},
    {"dlep", "init-timeout", "10s", FIXED,
     RANGE(duration, init_timeout_ns, 100 * NS_PER_MS, HOUR_NS),
     "For the Session Initialization Response"},
    {"dlep", "request-timeout", "5s", LIVE,
     RANGE(duration, request_timeout_ns, NS_PER_MS, HOUR_NS),
     "How long a control client waits for a modem's answer"},
    {"dlep", "reconnect-min", "500ms", LIVE,
     RANGE(duration, reconnect_min_ns, 10 * NS_PER_MS, HOUR_NS),
     "The first wait before another attempt; it doubles, and up to half is taken off at random"},
    {"dlep", "reconnect-max", "8s", LIVE,
     RANGE(duration, reconnect_max_ns, 10 * NS_PER_MS, HOUR_NS),
     "The longest such wait"},

    {"access", "allow", "", PORT, PLAIN(prefixes, policy.allow),
     "Prefixes of the modems to connect to; empty for all"},
    {"access", "deny", "", PORT, PLAIN(prefixes, policy.deny),
     "Prefixes of modems never to connect to; wins over allow"},
    {"access", "hold-down", "1m", LIVE, RANGE(duration, hold_down_ns, 0, 24 * HOUR_NS),
     "How long to ignore the offers of a host that keeps failing"},
    {"access", "hold-down-after", "5", LIVE, RANGE(count, hold_down_after, 1, 1000),
     "Failed initializations in a row that start a hold-down"},
    {"access", "ignore", "", MODEM, PLAIN(macs, policy.ignore),
     "Destinations to answer with Not Interested: MACs, or their first bytes"},
    {"access", "min-prefix4", "0", MODEM, RANGE(count, policy.min_prefix4, 0, 32),
     "Leave out shorter IPv4 subnets from modems without the Secured Medium flag"},
    {"access", "min-prefix6", "0", MODEM, RANGE(count, policy.min_prefix6, 0, 128),
     "The same for IPv6 subnets"},

    {"tls", "mode", "prefer", MODEM, NAMED(choice, policy.tls_mode, tls_modes),
     "Use TLS never, where an offer has it, or always"},
    {"tls", "verify", "on", MODEM, PLAIN(switch, policy.tls.verify),
     "Verify the modem's certificate"},
    {"tls", "ca", "", MODEM, PLAIN(path, policy.tls.ca),
     "PEM file of the authorities to trust; by default the system's"},
    {"tls", "peer-name", "", MODEM, PLAIN(text, policy.tls.peer_name),
     "The name that the modem's certificate must carry; by default its address"},
    {"tls", "certificate", "", MODEM, PLAIN(path, policy.tls.certificate),
     "PEM file of our certificate chain"},
    {"tls", "key", "", MODEM, PLAIN(path, policy.tls.key),
     "PEM file of its private key"},
    {"tls", "psk-identity", "", MODEM, PLAIN(text, policy.tls.psk_identity),
     "The identity of our pre-shared key"},
    {"tls", "psk-file", "", MODEM, PLAIN(path, policy.tls.psk_file),
     "File that holds that key in hex"},
    {"tls", "min-version", "1.2", MODEM,
     NAMED(choice, policy.tls.min_version, settings_tls_versions),
     "The oldest version to accept"},

    {"dampening", "enabled", "on", LIVE, PLAIN(switch, tuning.dampening),
     "Withhold destinations that flap"},
    {"dampening", "penalty", "1000", LIVE, RANGE(count, tuning.flaps.penalty, 1, 1000000),
     "Added by each Down"},
    {"dampening", "suppress", "2000", LIVE, RANGE(count, tuning.flaps.suppress, 1, 1000000),
     "Above this penalty an Up is withheld"},
    {"dampening", "reuse", "1000", LIVE, RANGE(count, tuning.flaps.reuse, 1, 1000000),
     "Under this penalty it is published again"},
    {"dampening", "half-life", "5s", LIVE,
     RANGE(duration, tuning.flaps.half_life_ns, 10 * NS_PER_MS, 24 * HOUR_NS),
     "Of the penalty"},
    {"dampening", "max-suppress", "20s", LIVE,
     RANGE(duration, tuning.flaps.max_suppress_ns, 10 * NS_PER_MS, 24 * HOUR_NS),
     "The longest that an Up is withheld after the last Down"},

    {"hysteresis", "enabled", "on", LIVE, PLAIN(switch, tuning.hysteresis),
     "Hold back small changes of metrics"},
    {"hysteresis", "rate", "10%", LIVE, PLAIN(percent, tuning.bands.rate_bp),
     "The change of a data rate that is published at once"},
    {"hysteresis", "latency", "10%", LIVE, PLAIN(percent, tuning.bands.latency_bp),
     "The same for latency"},
    {"hysteresis", "quality", "5", LIVE, RANGE(count, tuning.bands.quality, 0, 100),
     "The same for link quality, in points"},
    {"hysteresis", "resources", "5", LIVE, RANGE(count, tuning.bands.resources, 0, 100),
     "The same for resources, in points"},
    {"hysteresis", "settle", "10s", LIVE, RANGE(duration, tuning.settle_ns, 0, 24 * HOUR_NS),
     "When a smaller change is published all the same"},

    {"feed", "batch-delay", "1ms", LIVE, RANGE(duration, tuning.batch_delay_ns, 0, 10 * NS_PER_S),
     "The longest that a busy worker gathers changes into one batch"},
    {"feed", "ring-size", "16", FIXED, RANGE(count, ring_mib, 1, 1024),
     "MiB of changes, for each worker, that a consumer may fall behind before it must resync"},

    {"metrics", "listen", "off", FIXED, RANGE(endpoint, metrics_listen, METRICS_PORT, 0),
     "Where to serve /metrics and /health over HTTP, such as 127.0.0.1:9854"},
    {"metrics", "telemetry", "off", FIXED, PLAIN(switch, telemetry),
     "Serve the counters on DPDK's telemetry socket"},

    {"limits", "modems", "16384", FIXED, RANGE(count, max_modems, 1, 1000000),
     "Sessions"},
    {"limits", "destinations", "2000000", FIXED, RANGE(count, max_destinations, 1, 100000000),
     "Destinations in all"},
    {"limits", "destinations-per-modem", "100000", LIVE,
     RANGE(count, tuning.max_destinations_per_modem, 1, 100000000),
     "Destinations of one session"},
    {"limits", "addresses-per-destination", "256", FIXED,
     RANGE(count, tuning.max_addresses, 0, FEED_MAX_ADDRESSES),
     "Addresses and subnets of one destination, or of a modem itself"},
    {"limits", "pending-connects", "1024", LIVE, RANGE(count, max_pending_connects, 1, 1000000),
     "Connections whose session has not opened yet"},
    {"limits", "flap-history", "1000000", FIXED, RANGE(count, max_flap_history, 1, 100000000),
     "Destinations whose penalty each worker remembers, at 16 bytes each"},
};
/* clang-format on */

const size_t settings_table_size = ARRAY_SIZE(settings_table);
