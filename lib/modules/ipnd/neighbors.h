/*
 * IPND in the gateway. Only worker 0 receives datagrams, so it runs all of it. The neighbours have
 * a `struct links` of their own, where each port is a modem that is never published: so they are
 * dampened like destinations, and can take nothing from those.
 *
 *   neighbors.c           what is heard, put into the table; and the loop
 *   neighbors_beacons.c   what is sent, and to whom
 *   neighbors_counters.c  its part of the counters
 *   neighbors_settings.c  the kinds of value that only its settings have
 *   reach.c               what the modems of all workers tell it
 */
#pragma once

#include "gateway/worker.h"
#include "modules/ipnd/address_counts.h"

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
struct neighbors_rules {
    struct mail mail;
    struct tuning tuning;
    struct policy policies[]; /* by interface */
};

#define NEIGHBORS_SEQUENCES 16384

/* A group or the broadcast address on one port, or a listed neighbour. */
struct target {
    struct timer timer;
    struct neighbors *neighbors;
    struct ip_endpoint to;
    unsigned interface; /* a listed neighbour's is found anew for each beacon */
    struct ipnd_audience audience;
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

    struct worker *worker;
    struct io_system *io;
    struct address_counts *reach;
    const struct ipnd_settings *settings;
    struct neighbors_rules *rules;
    uint8_t services[IPND_OWN_SERVICES_MAX];
    struct target *targets;
    unsigned target_count;
    struct pace probes;
    uint16_t sequences[NEIGHBORS_SEQUENCES]; /* of probes, by their address's hash */
    unsigned port_count;
    struct neighbors_port ports[];
};

/* Worker 0's, after its io is open. */
struct neighbors *neighbors_open(struct worker *worker, const struct worker_setup *setup,
                                 struct error *error);

/* Takes NULL. */
void neighbors_close(struct neighbors *neighbors);

/* The worker's turn, after its timers. True if it did any work. */
bool neighbors_work(struct neighbors *neighbors);
uint64_t neighbors_next_ns(struct neighbors *neighbors);

void neighbors_interface_changed(struct neighbors *neighbors, unsigned interface, bool up);

/* Ends all neighbours, and neither hears nor sends from then on. */
void neighbors_stop(struct neighbors *neighbors);

/* For the control thread; NULL without memory. It goes to worker 0 as MAIL_NEIGHBORS_RULES. */
struct neighbors_rules *neighbors_rules_new(const struct settings *settings);
void neighbors_follow(struct neighbors *neighbors, struct neighbors_rules *rules);

/* REQUEST_DATA, or REQUEST_CLEAR_PENALTY for all neighbours. It posts the answer. */
void neighbors_request(struct neighbors *neighbors, struct request *request);

/* Visits the counters and gauges, which are all zero for NULL. For any thread. */
void neighbors_counters(const struct neighbors *neighbors,
                        void (*visit)(void *context, const struct counter_info *info,
                                      uint64_t value, bool gauge),
                        void *context);

/* neighbors_beacons.c */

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
