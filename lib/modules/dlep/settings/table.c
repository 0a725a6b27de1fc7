/* Each setting's name, default, range and scopes, and what they must agree on. */
#include "base/text.h"
#include "dlep/dlep.h"
#include "modules/dlep/settings/policy.h"

#define LIVE 0
#define FIXED SETTING_FIXED
#define COMMON SETTING_COMMON
#define PORT SETTING_FOR_PORT
#define MODEM SETTING_FOR_MODEM
#define PROFILE (MODEM | SETTING_IN_PRESET)
#define TLS (MODEM | SETTING_FULL_KEY)

#define PLAIN(type, field) SETTING_PLAIN(struct dlep_settings, field, type)
#define RANGE(type, field, min, max) SETTING_RANGE(struct dlep_settings, field, type, min, max)
#define NAMED(type, field, names) SETTING_NAMED(struct dlep_settings, field, type, names)

static const char *const tls_modes[] = {"off", "prefer", "require", NULL};
static const char *const session_metrics[] = {"override", "defaults", NULL};
static const char *const protocols[] = {"auto", "dlep", "draft14", NULL};
const char *const tls_version_names[] = {"1.2", "1.3", NULL};

/* clang-format off */
static const struct setting rows[] = {
    {"dlep", "discovery", "on", COMMON | FIXED | PORT, PLAIN(switch, policy.discovery),
     "Send Peer Discovery and follow offers"},
    {"dlep", "discovery-interval", "5s", LIVE,
     RANGE(duration, discovery_interval_ns, NS_PER_S, NS_PER_HOUR),
     "Time between Peer Discovery signals"},
    {"dlep", "heartbeat-interval", "5s", COMMON | FIXED, RANGE(duration, heartbeat_ns, NS_PER_S, NS_PER_HOUR),
     "Time between the gateway's heartbeats"},
    {"dlep", "port", "854", FIXED | MODEM, RANGE(count, policy.port, 1, UINT16_MAX),
     "The UDP port of discovery, and the TCP port where none is named"},
    {"dlep", "group4", DLEP_GROUP4, FIXED | PORT, RANGE(group, policy.group4, 4, 0),
     "IPv4 discovery group; empty for none"},
    {"dlep", "group6", DLEP_GROUP6, FIXED | PORT, RANGE(group, policy.group6, 6, 0),
     "IPv6 discovery group; empty for none"},
    {"dlep", "peer-type", "dlepgw", FIXED, PLAIN(text, peer_type),
     "The Peer Type text sent to modems"},
    {"dlep", "profile", "none", COMMON | MODEM | SETTING_PRESET, NAMED(choice, policy.profile, dlep_profile_names),
     "A known modem; it sets tolerate, private-extensions and session-metrics"},
    {"dlep", "tolerate", "", COMMON | PROFILE, NAMED(flags, policy.tolerances, dlep_tolerance_names),
     "Departures from RFC 8175 to accept"},
    {"dlep", "extensions", "multi-hop,link-id,latency-range", COMMON | MODEM,
     NAMED(flags, policy.offer.extensions, dlep_extension_names),
     "The extensions to offer"},
    {"dlep", "private-extensions", "", PROFILE, PLAIN(privates, policy.offer.privates),
     "Private items to publish as attributes, such as 65521:65411:snr:signed"},
    {"dlep", "session-metrics", "override", PROFILE,
     NAMED(choice, policy.session_metrics, session_metrics),
     "Whether a Session Update's metrics replace those that a destination reported itself"},
    {"dlep", "own-addresses", "", MODEM, PLAIN(addresses, policy.offer.addresses),
     "The router's addresses and subnets, sent in each Session Initialization"},
    {"dlep", "heartbeat-threshold", SETTING_TEXT_OF(DLEP_MIN_HEARTBEAT_THRESHOLD), MODEM,
     RANGE(count, policy.offer.heartbeat_threshold, DLEP_MIN_HEARTBEAT_THRESHOLD, 100),
     "Heartbeats that a modem must miss in a row for its session to end"},
    {"dlep", "protocol", "auto", MODEM, NAMED(choice, policy.protocol, protocols),
     "What a configured modem speaks; auto is draft14 on draft14.port, and otherwise dlep"},
    {"dlep", "connect-rate", "5000", LIVE, RANGE(count, connect_rate, 1, 1000000),
     "New connections per second"},
    {"dlep", "connect-timeout", "5s", LIVE,
     RANGE(duration, connect_timeout_ns, 100 * NS_PER_MS, NS_PER_MINUTE),
     "Time allowed for the TCP and TLS handshakes together"},
    {"dlep", "init-timeout", "10s", FIXED,
     RANGE(duration, init_timeout_ns, 100 * NS_PER_MS, NS_PER_HOUR),
     "Time allowed for the Session Initialization Response"},
    {"dlep", "request-timeout", "5s", LIVE,
     RANGE(duration, request_timeout_ns, NS_PER_MS, NS_PER_HOUR),
     "How long a control client waits for a modem's answer"},
    {"dlep", "reconnect-min", "500ms", LIVE,
     RANGE(duration, reconnect_min_ns, 10 * NS_PER_MS, NS_PER_HOUR),
     "The first wait before reconnecting; it doubles, and is cut by up to half at random"},
    {"dlep", "reconnect-max", "8s", LIVE,
     RANGE(duration, reconnect_max_ns, 10 * NS_PER_MS, NS_PER_HOUR),
     "The longest wait before reconnecting"},

    {"draft14", "enabled", "off", FIXED, PLAIN(switch, draft14.enabled),
     "Also serve modems of draft-ietf-manet-dlep-14"},
    {"draft14", "port", "22222", FIXED, RANGE(count, draft14.dialect.port, 1, UINT16_MAX),
     "The UDP port of discovery, and the TCP port where none is named"},
    {"draft14", "group4", DRAFT14_GROUP4, FIXED, RANGE(group, draft14.group4, 4, 0),
     "IPv4 discovery group; empty for none"},
    {"draft14", "group6", DRAFT14_GROUP6, FIXED, RANGE(group, draft14.group6, 6, 0),
     "IPv6 discovery group; empty for none"},
    {"draft14", "version", "1.0", FIXED, NAMED(choice, draft14.dialect.version, dlep_version_names),
     "The version to send; both are accepted"},
    {"draft14", "heartbeats", "on", FIXED, PLAIN(switch, draft14.heartbeats),
     "Send heartbeats at dlep.heartbeat-interval, rounded up to seconds; off declares 0"},
    {"draft14", "max-silence", "0s", FIXED,
     RANGE(duration, draft14.dialect.max_silence_ns, 0, NS_PER_DAY),
     "End a session that is silent this long, whatever interval it declared; 0s for no limit"},
    {"draft14", "credit", "on", FIXED, PLAIN(switch, draft14.dialect.credit),
     "Offer credit windowing"},
    {"draft14", "credit-grant", "1000000", FIXED, RANGE(count, draft14.credit_grant, 1, UINT64_MAX),
     "Bytes that we grant to a new destination, and for each Credit Request"},
    {"draft14", "announce-credit", "off", FIXED, PLAIN(switch, draft14.announce_credit),
     "Ask for credit windowing in our own Destination Ups"},
    {"draft14", "experiments", "", FIXED, PLAIN(experiments, draft14.dialect.experiments),
     "Experiments to announce, and their items to publish, such as stats:32:snr:signed"},
    {"draft14", "signal-codes", "0-15", FIXED, PLAIN(codes, draft14.dialect.signal_codes),
     "Signal types, in the order of the draft's Table 1"},
    {"draft14", "item-codes", "0-25", FIXED, PLAIN(codes, draft14.dialect.item_codes),
     "Data item types, in the order of Table 2 and then of section 9.2"},
    {"draft14", "status-codes", "0-6", FIXED, PLAIN(codes, draft14.dialect.status_codes),
     "Status codes, in the order of section 8.2"},
    {"draft14", "credit-code", "1", FIXED, RANGE(count, draft14.dialect.credit_code, 0, UINT8_MAX),
     "The extension type of credit windowing"},
    {"draft14", "max-modems", "4096", FIXED, RANGE(count, draft14.max_modems, 1, 1000000),
     "Sessions, on top of limits.modems"},
    {"draft14", "max-destinations", "500000", FIXED,
     RANGE(count, draft14.max_destinations, 1, 100000000),
     "Destinations in all, on top of limits.destinations"},
    {"draft14", "max-pending-connects", "256", FIXED,
     RANGE(count, draft14.max_pending_connects, 1, 1000000),
     "Connections whose session has not opened yet, on top of limits.pending-connects"},
    {"draft14", "max-flap-history", "250000", FIXED,
     RANGE(count, draft14.max_flap_history, 1, 100000000),
     "Penalties that each worker remembers, on top of limits.flap-history"},

    {"access", "hold-down", "1m", LIVE, RANGE(duration, hold_down_ns, 0, NS_PER_DAY),
     "How long to ignore the offers of a host that keeps failing"},
    {"access", "hold-down-after", "5", LIVE, RANGE(count, hold_down_after, 1, 1000),
     "Failed initializations in a row that start a hold-down"},

    {"tls", "mode", "prefer", COMMON | TLS, NAMED(choice, tls.mode, tls_modes),
     "Use TLS never, where an offer has it, or always"},
    {"tls", "verify", "on", TLS, PLAIN(switch, tls.verify),
     "Verify the modem's certificate"},
    {"tls", "ca", "", COMMON | TLS, PLAIN(path, tls.ca),
     "PEM file of the authorities to trust and their revocation lists; by default the system's"},
    {"tls", "allow-expired-crl", "off", TLS, PLAIN(switch, tls.uses_expired_crl),
     "Use an outdated revocation list, instead of refusing its authority's certificates"},
    {"tls", "peer-name", "", TLS, PLAIN(text, tls.peer_name),
     "The name that the modem's certificate must carry; by default its address"},
    {"tls", "certificate", "", TLS, PLAIN(path, tls.certificate),
     "PEM file of our certificate chain"},
    {"tls", "key", "", TLS, PLAIN(path, tls.key),
     "PEM file of that certificate's private key"},
    {"tls", "psk-identity", "", TLS, PLAIN(text, tls.psk_identity),
     "The identity of our pre-shared key"},
    {"tls", "psk-file", "", TLS, PLAIN(path, tls.psk_file),
     "File that holds the pre-shared key in hex"},
    {"tls", "min-version", "1.2", TLS,
     NAMED(choice, tls.min_version, tls_version_names),
     "The oldest TLS version to accept"},

    {"limits", "pending-connects", "1024", LIVE, RANGE(count, max_pending_connects, 1, 1000000),
     "Connections whose session has not opened yet"},
};
/* clang-format on */

static bool check_draft14(const struct settings *settings, struct error *error)
{
    const struct draft14_settings *draft14 = &dlep_settings_of(settings)->draft14;
    const struct dlep_privates *items = &draft14->dialect.experiments.items;
    struct dlep_policy policy;

    for (unsigned port = 0; draft14->enabled && port < settings->port_count; port++) {
        policy_resolve(settings, (struct settings_place){.port = port}, &policy);
        if (policy.port == draft14->dialect.port)
            return error_set(error, "draft14.port (%u) is also dlep.port on %s; change one",
                             policy.port, settings->ports[port].name);
    }
    for (size_t i = 0; i < items->count; i++)
        if (memchr(draft14->dialect.item_codes, items->entries[i].item % DRAFT14_CODES,
                   DRAFT14_ITEMS))
            return error_set(error, "draft14.experiments: the item of %s is in draft14.item-codes",
                             items->entries[i].name);
    return true;
}

static bool check(const struct settings *settings, struct error *error)
{
    const struct dlep_settings *own = dlep_settings_of(settings);

    if (own->reconnect_min_ns > own->reconnect_max_ns)
        return error_set(error, "dlep.reconnect-min (%s) is above dlep.reconnect-max (%s)",
                         text_duration(own->reconnect_min_ns).text,
                         text_duration(own->reconnect_max_ns).text);
    return check_draft14(settings, error);
}

static bool try_out(const struct settings *settings, struct error *error)
{
    struct policies *policies = policies_open(settings, NULL, error);
    const bool good = policies;

    policies_close(policies);
    return good;
}

const struct settings_part dlep_settings_part = {
    rows, ARRAY_SIZE(rows), sizeof(struct dlep_settings), check, try_out, policy_lay_profile};

struct dlep_dialect_config dlep_settings_dialect(const struct dlep_settings *settings)
{
    struct dlep_dialect_config config = settings->draft14.dialect;

    if (settings->draft14.heartbeats)
        config.heartbeat_ns = (settings->heartbeat_ns + NS_PER_S - 1) / NS_PER_S * NS_PER_S;
    return config;
}
