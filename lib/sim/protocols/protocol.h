/*
 * What a fleet does differently if it speaks a protocol without DLEP's sessions. A hook that is
 * NULL leaves DLEP's behaviour. A protocol that was left out of the build has no entry.
 */
#pragma once

#include "sim/scenario/command.h"

struct sim_modem;
struct sim_destination;

struct sim_protocol {
    uint16_t default_port;

    /* In the place of discovery and the listener. `close` may come twice, or after a failure. */
    bool (*open)(struct sim *sim, struct io *io, struct error *error);
    void (*close)(struct sim *sim);
    /* Refuse a command that the protocol cannot carry out: after its verb, and when it is whole. */
    bool (*check_verb)(const struct sim_command *command, struct error *error);
    bool (*check_command)(const struct sim_command *command, struct error *error);

    /* For a fleet with destinations. */
    void (*restrict_metrics)(struct link_metrics *metrics);
    /* Has the destination reported as it is now. No response follows. */
    void (*report)(struct sim_destination destination);
    /* It starts again at `offline_until_ns`. Gracefully, it first has the router forget it. */
    void (*stop)(struct sim_modem *modem, bool gracefully);
    bool (*is_down)(const struct sim_modem *modem); /* the router has switched it off */
    bool (*is_busy)(const struct sim_modem *modem); /* it has changes to send */

    /* For a fleet without. Each stands in for its namesake in sim.h, truth.h or a scenario. */
    bool (*step)(struct sim *sim);
    uint64_t (*deadline)(const struct sim *sim);
    bool (*ready)(const struct sim *sim);
    enum sim_outcome (*sync)(struct sim_script *script, const struct sim *sim);
    uint64_t (*sync_ns)(const struct sim *sim);
    void (*node_stats)(const struct sim *sim, struct sim_node_stats *stats);
    void (*write_truth)(const struct sim *sim, FILE *file);
};

extern const struct sim_protocol *const sim_protocols[LINK_PROTOCOLS];
