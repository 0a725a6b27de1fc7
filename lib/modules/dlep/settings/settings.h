/* The settings of DLEP and draft 14. table.c declares them, and policy.c resolves their scopes. */
#pragma once

#include "dlep/draft14/dialect.h"
#include "dlep/profile.h"
#include "gateway/scopes.h"
#include "io/tls.h"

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
struct dlep_policy {
    uint32_t profile; /* enum dlep_profile; what it stands for is in the other fields */
    uint32_t tolerances;
    struct policy_origin origin;
    struct dlep_offer offer;
    uint32_t session_metrics; /* enum session_metrics */
    uint32_t protocol;        /* enum modem_protocol */
    bool discovery;
    uint16_t port;
    struct ip_addr group4, group6;
    /* Copies of settings that lie elsewhere, as they are for that modem. */
    struct access_policy access;
    uint32_t tls_mode;
};

/* Apart from the policy, since these often differ for each modem and a session needs none. */
struct tls_settings {
    char peer_name[TLS_PEER_NAME_MAX + 1];
    bool verify, uses_expired_crl;
    uint32_t min_version; /* in tls_version_names */
    /* These last ones say which files are read. */
    uint32_t mode; /* enum tls_mode */
    char psk_identity[SETTINGS_TEXT_MAX];
    char ca[SETTINGS_TEXT_MAX];
    char certificate[SETTINGS_TEXT_MAX];
    char key[SETTINGS_TEXT_MAX];
    char psk_file[SETTINGS_TEXT_MAX];
};

extern const char *const tls_version_names[];

/* All are fixed. Its limits come on top of the gateway's. */
struct draft14_settings {
    bool enabled, heartbeats, announce_credit;
    struct ip_addr group4, group6;
    struct dlep_dialect_config dialect; /* see dlep_settings_dialect */
    uint64_t credit_grant;
    uint32_t max_modems, max_destinations, max_pending_connects, max_flap_history;
};

struct dlep_settings {
    struct dlep_policy policy;
    struct tls_settings tls;
    char peer_type[SETTINGS_TEXT_MAX];
    uint64_t heartbeat_ns;
    uint32_t connect_rate;
    uint64_t connect_timeout_ns, init_timeout_ns, request_timeout_ns;
    uint64_t reconnect_min_ns, reconnect_max_ns;
    uint64_t hold_down_ns;
    uint32_t hold_down_after;
    uint64_t discovery_interval_ns;
    uint32_t max_pending_connects;
    struct draft14_settings draft14;
};

extern const struct settings_part dlep_settings_part;

static inline const struct dlep_settings *dlep_settings_of(const struct settings *settings)
{
    return settings_of(settings, &dlep_settings_part);
}

/* What the tables and the feed must hold, for both protocols together. */
static inline uint32_t dlep_all_modems(const struct settings *settings)
{
    const struct draft14_settings *draft14 = &dlep_settings_of(settings)->draft14;

    return settings->max_modems + (draft14->enabled ? draft14->max_modems : 0);
}

static inline uint32_t dlep_all_destinations(const struct settings *settings)
{
    const struct draft14_settings *draft14 = &dlep_settings_of(settings)->draft14;

    return settings->max_destinations + (draft14->enabled ? draft14->max_destinations : 0);
}

/* Draft 14's parameters, with the heartbeat interval rounded up to seconds. */
struct dlep_dialect_config dlep_settings_dialect(const struct dlep_settings *settings);

/* types.c */
extern const struct setting_type setting_addresses, setting_privates, setting_experiments;
