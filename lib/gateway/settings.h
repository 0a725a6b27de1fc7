/*
 * The gateway's settings. settings_table.c declares each one once; parsing, printing and the help
 * all follow from that table.
 *
 * A policy setting can be given for the gateway, a port (port.NAME.KEY), or a modem or the modems
 * of a prefix (modem.HOST.KEY), and the narrowest wins.
 */
#pragma once

#include "base/error.h"
#include "base/map.h"
#include "dlep/draft14/dialect.h"
#include "dlep/profile.h"
#include "io/io.h"
#include "ipnd/node.h"
#include "links/tuning.h"
#include "settings/schema.h"
#include "stateless/router.h"

#define SETTINGS_SETUPS_MAX 1536
#define SETTINGS_MAX_MODEM_SCOPES 100000

struct cpu_list {
    uint32_t count;
    uint16_t items[IO_MAX_WORKERS];
};

enum tls_mode {
    TLS_MODE_OFF,
    TLS_MODE_PREFER,
    TLS_MODE_REQUIRE,
};

/* Which of the two a configured modem speaks. */
enum modem_protocol {
    MODEM_PROTOCOL_BY_PORT, /* draft 14 on draft14.port, if that is enabled */
    MODEM_PROTOCOL_DLEP,
    MODEM_PROTOCOL_DRAFT14,
};

/* What the metrics of a Session Update do to the modem's destinations. */
enum session_metrics {
    SESSION_METRICS_OVERRIDE, /* they replace those of all (RFC 8175 section 12.7) */
    SESSION_METRICS_DEFAULTS, /* only those that a destination never reported itself */
};

/* Where a policy has its profile from, and the settings that one stands for. Advice goes by it. */
struct policy_origin {
    bool has_tolerate_option;   /* so a further --tolerate adds to the gateway's list */
    bool has_scoped_tolerances; /* they are a port's or a modem's, and not the gateway's */
    bool has_scoped_parts;      /* the same for any of those settings */
    /* What the narrowest of the modem's own such scopes names beside its address, or zero. */
    uint16_t port;
    char interface[IO_NAME_MAX];
};

/* How to treat a modem. Unused bytes stay zero, so that equal policies are equal memory. */
struct policy {
    uint32_t profile; /* enum dlep_profile; what it stands for is in the other fields */
    uint32_t tolerances;
    struct policy_origin origin;
    struct dlep_offer offer;
    uint32_t session_metrics; /* enum session_metrics */
    uint32_t protocol;        /* enum modem_protocol */
    bool discovery;
    uint16_t port;
    struct ip_addr group4, group6;
    struct prefix_list allow, deny;
    struct mac_list ignore;
    uint8_t min_prefix4, min_prefix6;
    uint32_t tls_mode;
    struct {
        bool verify, uses_expired_crl;
        uint32_t min_version; /* in settings_tls_versions */
        char ca[SETTINGS_TEXT_MAX];
        char certificate[SETTINGS_TEXT_MAX];
        char key[SETTINGS_TEXT_MAX];
        char psk_identity[SETTINGS_TEXT_MAX];
        char psk_file[SETTINGS_TEXT_MAX];
        char peer_name[SETTINGS_TEXT_MAX];
    } tls;
};

extern const char *const settings_tls_versions[];

/* By access.ignore. */
static inline bool policy_ignores(const struct policy *policy, const struct link_key *key)
{
    for (uint32_t i = 0; i < policy->ignore.count; i++) {
        uint64_t length = policy->ignore.items[i].length;

        if (length <= key->mac_length &&
            key->mac >> (key->mac_length - length) * 8 == policy->ignore.items[i].mac)
            return true;
    }
    return false;
}

/* By access.min-prefix4 and min-prefix6. */
static inline bool policy_finds_too_large(const struct policy *policy,
                                          const struct link_address *address)
{
    return address->prefix_length < (address->is_ip6 ? policy->min_prefix6 : policy->min_prefix4);
}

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

struct ipnd_settings {
    bool enabled;
    char eid[SETTINGS_TEXT_MAX];
    char services[2 * IPND_OWN_SERVICES_MAX];
    uint16_t port;
    struct ip_addr groups[2];
    bool broadcast;
    struct endpoint_list listed, routers;
    uint8_t ttl, unicast_ttl;
    uint64_t interval_ns, max_hold_ns;
    uint32_t misses;
    bool use_filter;
    struct ipnd_filter_shape shape;
    uint8_t hash_id;
    uint32_t max_neighbors, max_per_sender, changes_per_s, bytes_per_s, probes_per_s;
};

/* HOST[:PORT][%INTERFACE]. What is left out, as zero or empty, matches anything. */
struct modem_selector {
    struct ip_endpoint endpoint;
    char interface[IO_NAME_MAX];
};

/* A policy setting of one scope, kept as text until it is laid over a policy. */
struct override {
    struct override *next;
    const struct setting *setting;
    char value[];
};

struct port_scope {
    struct io_interface_config *config;
    struct override *overrides;
};

struct modem_scope {
    struct map_node node; /* by address */
    struct modem_selector selector;
    uint8_t host_bits; /* of a prefix, which are zero in the selector; none for one modem */
    bool connect;
    struct override *overrides;
};

/* All are fixed. Its limits come on top of the gateway's. */
struct draft14_settings {
    bool enabled, heartbeats, announce_credit;
    struct ip_addr group4, group6;
    struct dlep_dialect_config dialect; /* see settings_dialect */
    uint64_t credit_grant;
    uint32_t max_modems, max_destinations, max_pending_connects, max_flap_history;
};

struct settings {
    char name[SETTINGS_TEXT_MAX];
    uint32_t backend;
    char user[SETTINGS_TEXT_MAX];
    char group[SETTINGS_TEXT_MAX];
    uint32_t log_level;
    uint32_t workers;
    struct cpu_list cpus;
    bool spin;
    struct ip_endpoint metrics_listen; /* off with port zero */
    bool telemetry;

    char peer_type[SETTINGS_TEXT_MAX];
    uint64_t heartbeat_ns;
    uint32_t connect_rate;
    uint64_t connect_timeout_ns, init_timeout_ns, request_timeout_ns;
    uint64_t reconnect_min_ns, reconnect_max_ns;
    uint64_t hold_down_ns;
    uint32_t hold_down_after;
    uint32_t ring_mib;
    uint64_t restart_hold_ns;
    uint32_t max_modems, max_destinations, max_pending_connects, max_flap_history;
    struct tuning tuning;
    struct policy policy;
    struct draft14_settings draft14;
    struct stateless_settings stateless;
    struct ipnd_settings ipnd;

    unsigned port_count;
    struct io_interface_config ports[IO_MAX_INTERFACES];
    struct port_scope port_scopes[IO_MAX_INTERFACES];
    struct map modem_scopes;
    bool has_prefixes[IP6_LENGTH * 8 + 1]; /* among those, by their host bits */
    struct override
        *overrides; /* the gateway's profile and what goes with it, as they were given */
};

/* What the tables and the feed must hold, for all protocols together. */
static inline uint32_t settings_all_modems(const struct settings *settings)
{
    uint32_t count = settings->max_modems;

    count += settings->draft14.enabled ? settings->draft14.max_modems : 0;
    return count;
}

static inline uint32_t settings_all_destinations(const struct settings *settings)
{
    uint32_t count = settings->max_destinations;

    count += settings->draft14.enabled ? settings->draft14.max_destinations : 0;
    return count;
}

/* Draft 14's parameters, with the heartbeat interval rounded up to seconds. */
struct dlep_dialect_config settings_dialect(const struct settings *settings);

/* Its values are a struct settings. */
extern const struct schema settings_schema;

/* With every default; NULL without memory. */
struct settings *settings_new(void);
void settings_free(struct settings *settings);

/* `name` is SECTION.KEY, in any letter case but for a port's name. A later value replaces. */
bool settings_set(struct settings *settings, const char *name, const char *value,
                  struct error *error);

/* As --interface and --vlan give it. NULL on failure. */
struct io_interface_config *settings_add_port(struct settings *settings, const char *device,
                                              const char *vlan, struct error *error);
bool settings_add_addresses(struct io_interface_config *port, const char *list,
                            struct error *error);
bool settings_add_modem(struct settings *settings, const char *selector, struct error *error);

/* Finds settings that contradict each other. */
bool settings_check(const struct settings *settings, struct error *error);

/* Every effective setting, in a form that settings_set takes. `section` may hold dots. */
void settings_visit(const struct settings *settings, settings_visit_fn *visit, void *context);

/*
 * For a reload: puts back from `running` what only a restart can change, and calls `report` with
 * the name of each that differed.
 */
void settings_keep_fixed(struct settings *settings, const struct settings *running,
                         void (*report)(void *context, const char *name), void *context);

/* The port's place, or -1. */
int settings_find_port(const struct settings *settings, const char *name);

/* Whether any modem scope changes the policy for that address. */
bool settings_has_overrides(const struct settings *settings, const struct ip_addr *addr);

/* The policy of a port, or with `endpoint` that of one modem on it. */
void settings_policy(const struct settings *settings, unsigned port,
                     const struct ip_endpoint *endpoint, struct policy *policy);

/* That of a modem which no narrower scope than this one names. */
void settings_scope_policy(const struct settings *settings, unsigned port,
                           const struct modem_scope *scope, struct policy *policy);

bool modem_selector_parse(const char *text, struct modem_selector *selector, struct error *error);
bool modem_selector_matches(const struct modem_selector *selector,
                            const struct ip_endpoint *endpoint, const char *interface);

struct modem_text {
    char text[sizeof(struct addr_text) + IO_NAME_MAX + sizeof("modem  on ")];
};

struct modem_text modem_selector_text(const struct modem_selector *selector);

struct modem_text modem_scope_text(const struct modem_scope *scope);

/* "modem 192.0.2.2:854 on g0", as log lines and errors begin. */
struct modem_text modem_name(const struct ip_endpoint *endpoint, const char *interface);
