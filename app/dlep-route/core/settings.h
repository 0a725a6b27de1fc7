/* dlep-route's settings. */
#pragma once

#include "feed/path.h"
#include "policy/choice.h"
#include "policy/cost.h"
#include "policy/filter.h"
#include "settings/schema.h"

#define SETTINGS_SECTIONS_MAX 1024 /* of each kind */
#define SETTINGS_INTERFACE_MAX 16
#define SETTINGS_PREFIX_MAX 3
#define SETTINGS_SOCKET_MAX 96
#define SETTINGS_TEMPLATE_MAX 1024
#define DSCP_COUNT 64

struct station {
    uint64_t mac;
    uint64_t length;
};

/* Each kind of named section is a list of these, and uses only its own members. */
struct section {
    char name[SETTINGS_TEXT_MAX];
    struct ip_addr modem;                   /* [modem ADDRESS%PORT]; either may be missing */
    char interface[SETTINGS_INTERFACE_MAX]; /* for that modem's data */
    struct station radio, router;           /* [radio MAC] */
    char prefix[SETTINGS_PREFIX_MAX];       /* [interface NAME] */
};

struct sections {
    size_t count;
    struct section *items;
};

enum frr_daemon {
    FRR_OSPFD,
    FRR_OSPF6D,
    FRR_ISISD,
    FRR_DAEMON_COUNT,
};

extern const char *const frr_daemon_names[FRR_DAEMON_COUNT + 1];

struct route_settings {
    char gateway[FEED_NAME_MAX + 1];
    uint64_t grace_ns;
    uint32_t log_level;
    uint8_t protocol;
    struct {
        bool is_enabled, has_hosts;
        uint32_t table, metric, limit;
        struct choice_policy choice;
        struct filter_policy filter;
    } routes;
    struct peer_settings {
        bool is_enabled;
        char prefix[SETTINGS_PREFIX_MAX];
        uint32_t limit;
        uint64_t linger_ns;
    } peers;
    struct cost_policy costs;
    struct {
        uint32_t daemons; /* a bit for each enum frr_daemon */
        char directory[SETTINGS_SOCKET_MAX - sizeof("/ospf6d.vty")];
        char templates[FRR_DAEMON_COUNT][SETTINGS_TEMPLATE_MAX];
    } frr;
    struct {
        bool is_enabled;
        char socket[SETTINGS_SOCKET_MAX];
        char file[SETTINGS_TEXT_MAX];
        char template[SETTINGS_TEMPLATE_MAX];
    } bird;
    struct shaping_settings {
        bool is_enabled;
        uint32_t share_bp, limit;
        uint64_t queue_ns;
        uint64_t expedited, assured; /* a bit for each DSCP */
    } shaping;
    struct sections modems, radios, interfaces;
};

extern const struct schema route_schema;

void route_settings_init(struct route_settings *settings);
void route_settings_free(struct route_settings *settings);

/* What no single value shows. */
bool route_settings_check(const struct route_settings *settings, struct error *error);

/* sections.c */

#define SECTION_KINDS 3
extern const struct schema_scope section_kinds[SECTION_KINDS];
extern const struct setting_type setting_peer_prefix;

/* Whether it is a name that Linux, nftables, FRR and BIRD all take as one word. */
bool interface_name_is_plain(const char *name);

const char *settings_data_interface(const struct route_settings *settings,
                                    const struct ip_addr *modem, const char *port);
struct station settings_router_behind(const struct route_settings *settings, struct station radio);
const char *settings_peer_prefix(const struct route_settings *settings, const char *interface);
