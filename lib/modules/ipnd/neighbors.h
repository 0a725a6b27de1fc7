/*
 * IPND as a module of the gateway. Only worker 0 receives datagrams, so it runs all of it. The
 * neighbours have a `struct links` of their own, where each port is a modem that is never
 * published: so they are dampened like destinations, and can take nothing from those.
 *
 *   module.c           on the control thread: its life, and reloads
 *   control.c          likewise: its command and its rows
 *   counters.c         likewise: its counters
 *   settings.c         its settings
 *   neighbors.c        what is heard, put into the table; and the worker's task
 *   beacons.c          what is sent, and to whom
 *   address_counts.c   what the modems of all workers tell it
 */
#pragma once

#include "gateway/access.h"
#include "gateway/gateway.h"
#include "modules/ipnd/address_counts.h"
#include "modules/ipnd/settings.h"

#define NEIGHBORS_COUNTERS(X)                                                         \
    X(ipnd_denied, "Datagrams on IPND's port refused by access.allow or access.deny") \
    X(ipnd_beacons_out, "Beacons sent")                                               \
    X(ipnd_probes_out, "Of those, to an address that a modem had just reported")      \
    X(ipnd_unreachable, "Beacons for one host that could not be sent")                \
    X(ipnd_lost_with_link, "Neighbours ended because the last modem lost their address")

struct neighbors_counters {
    NEIGHBORS_COUNTERS(COUNTER_FIELD)
};

/* What a reload can change. The control thread makes it, and worker 0 frees it. */
struct neighbors_config {
    struct mail mail;
    struct neighbors *neighbors;
    struct access_policy policies[]; /* by interface */
};

#define NEIGHBORS_SEQUENCES 16384

/* A group or the broadcast address on one port, or a listed neighbour. */
struct target {
    struct timer timer;
    struct neighbors *neighbors;
    struct ip_endpoint to;
    unsigned interface; /* a listed neighbour's is found anew for each beacon */
    struct ipnd_destination recipient;
    uint64_t sent_ns;
};

struct neighbors_port {
    struct links_modem modem;
    struct io_socket *socket;
    bool up;
};

/* Other threads may read the counters, and the table through table/read.h. */
struct neighbors {
    struct links links;
    struct links_quota quota;
    struct ipnd_node node;
    struct neighbors_counters counters;

    struct task task;
    struct worker *worker;
    struct address_counts *counts;
    const struct ipnd_settings *settings;
    struct neighbors_config *config;
    uint8_t services[IPND_OWN_SERVICES_MAX];
    struct target *targets;
    unsigned target_count;
    struct pace probes;
    uint16_t sequences[NEIGHBORS_SEQUENCES]; /* of probes, by their address's hash */
    unsigned port_count;
    struct neighbors_port ports[];
};

/* The control thread's side. */
struct ipnd_state {
    struct links_observer observer;
    struct address_counts *counts;
    struct neighbors *neighbors;
    struct neighbors_config *prepared; /* for a reload, or NULL */
};

enum data_direction {
    DATA_RECEIVED,
    DATA_RECEIVED_GROUP,
    DATA_SENT,
};

/* A consumer's word that data has stood in for a beacon. */
struct data_report {
    enum data_direction direction;
    int interface; /* negative if it is not named */
    struct ip_addr address;
    char eid[IPND_EID_MAX + 1]; /* may be empty */
};

extern const struct module_control ipnd_control;

void ipnd_visit_counters(const void *state, const struct counter_visitor *visitor);

/* neighbors.c */

/* Adds its task to worker 0. NULL on failure. */
struct neighbors *neighbors_open(struct gateway *gateway, struct address_counts *counts,
                                 struct error *error);

/* Once that worker is closed. Takes NULL. */
void neighbors_close(struct neighbors *neighbors);

/* For the control thread. The first is NULL without memory, and the second gives it to worker 0. */
struct neighbors_config *neighbors_config_new(const struct settings *settings);
void neighbors_post_config(struct neighbors *neighbors, struct neighbors_config *config);

/* On worker 0. Returns NULL, or why not. */
const char *neighbors_take_data(struct neighbors *neighbors, const struct data_report *data);

/* beacons.c */

bool beacons_open(struct neighbors *neighbors, struct error *error);
void beacons_close(struct neighbors *neighbors);

/* A port has come up, or gained an address. */
void beacons_start(struct neighbors *neighbors, unsigned interface);

/* Beacons an address that a modem has reported. */
void beacons_probe(struct neighbors *neighbors, const struct address_counts_news *news);

/* `interface` may be negative, for any. */
void beacons_data_sent(struct neighbors *neighbors, int interface, const struct ip_addr *to);

/* The port that is up and has that address on its link: `first` if it does. Negative for none. */
int beacons_find_port(const struct neighbors *neighbors, unsigned first,
                      const struct ip_addr *address);
