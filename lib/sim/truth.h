/*
 * What a router should know: the modems in session, and the destinations that it has accepted.
 * It is exact once the load has stopped, sim_ready holds and the router has read all its input.
 */
#pragma once

#include <stdio.h>

#include "model/link.h"

struct sim;

/* A modem, with a `mac_length` of zero, or a destination. */
struct sim_fact {
    struct ip_addr modem;
    uint64_t mac;
    uint8_t mac_length;
    struct span link_id;
    struct link_metrics metrics;
    const struct link_address *addresses;
    uint32_t address_count;
    const char *private_metric_name; /* of the profile's private item; NULL if it has none */
    int64_t private_metric;
};

/* Equal sets of facts have equal digests, in whatever order they and their addresses come. */
struct sim_digest {
    uint64_t modems;
    uint64_t destinations;
    uint64_t sum;
};

/* A modem comes before its destinations. The fact is valid for the length of the call. */
typedef void sim_fact_fn(void *context, const struct sim_fact *fact);
void sim_truth(struct sim *sim, sim_fact_fn *visit, void *context);

struct sim_digest sim_truth_digest(struct sim *sim);

/* JSON lines like those of `dlepctl watch --once --json`. The caller checks the file's errors. */
void sim_truth_write(struct sim *sim, FILE *file);

/* A fact's term of the digest's sum. */
uint64_t sim_fact_hash(const struct sim_fact *fact);
