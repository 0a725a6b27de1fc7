/*
 * A gateway that changes at random, and a consumer that checks each event against the stream's
 * rules. A record's fields prove each other, so the consumer needs no access to the gateway.
 */
#pragma once

#include "base/rand.h"
#include "fixture.h"

#define MODEL_WORKERS 3
#define MODEL_HOSTS 8
#define MODEL_KEYS 24
#define MODEL_KEYS_PER_MAC 3 /* one without a link identifier, and two with */
#define MODEL_EIDS 3

/* Of a modem, a link or a neighbour. */
struct life {
    uint64_t id; /* zero while it is down */
    uint64_t revision;
};

struct state {
    struct life modems[MODEL_HOSTS];
    struct life links[MODEL_HOSTS][MODEL_KEYS];
    struct life neighbors[MODEL_HOSTS][MODEL_EIDS];
};

struct model {
    struct rand rand;
    struct feed *feed;
    unsigned first_worker, workers;
    unsigned first_host, hosts;
    uint64_t clock; /* gives ids, revisions and commit times */
    uint64_t changes;
    struct state truth;
    unsigned worker_of[MODEL_HOSTS];
    uint32_t modem_slot[MODEL_HOSTS];
    uint32_t link_slot[MODEL_HOSTS][MODEL_KEYS];
    uint64_t address_seed[MODEL_HOSTS][MODEL_KEYS];
    bool modem_taken[MODEL_WORKERS][MODEL_HOSTS];
    bool link_taken[MODEL_WORKERS][MODEL_HOSTS * MODEL_KEYS];
    unsigned neighbor_worker[MODEL_HOSTS][MODEL_EIDS];
    uint32_t neighbor_slot[MODEL_HOSTS][MODEL_EIDS];
    bool neighbor_taken[MODEL_WORKERS][MODEL_HOSTS * MODEL_EIDS];
};

void model_change(struct model *model);
void model_commit(struct model *model);

struct consumer {
    struct dlepfeed *reader;
    struct state told;
    struct state last; /* as `told`, but kept after a Down */
    bool synced;
    uint64_t counts[DLEPFEED_NEIGHBOR_DOWN + 1];
};

/* Reads and checks one batch, and returns its size. */
int consumer_read(struct consumer *consumer, int capacity, int timeout_ms);

/* Reads all that is ready. Then the events, and the reader's view, must add up to `truth`. */
void consumer_expect(struct consumer *consumer, const struct state *truth);
