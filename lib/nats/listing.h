/*
 * Reads the keys of a bucket that match a filter, in the order of their writes, and goes on with
 * later writes until it is stopped. It pulls a batch at a time, sized to the path, because a server
 * drops a client whose share it cannot send within its write_deadline.
 */
#pragma once

#include "nats/jetstream.h"

struct listed_key {
    struct span key;
    const struct span *value; /* NULL for a deletion */
    uint64_t sequence;
    uint64_t age_ns; /* when the listing began, by the server's clock */
};

/* A key's later visit overrides an earlier. False ends the listing as a failure. */
typedef bool listing_visitor(void *context, const struct listed_key *key, struct error *error);

struct listing {
    /* The caller sets these, and zero for the rest, before listing_start. */
    struct nats_client *client;
    const struct jetstream_bucket *bucket;
    listing_visitor *visit;
    void *context;
    const char *server; /* whose copy to read, if the cluster can be brought to it; or NULL */

    /* The caller may read these. */
    bool drained;      /* the server that it reads from had nothing more */
    uint64_t heard_ns; /* from that server */
    uint64_t due_ns;   /* for listing_step */

    char inbox[NATS_SUBJECT_MAX / 2], filter[NATS_SUBJECT_MAX / 2];
    char consumer[NATS_NAME_MAX]; /* empty until the server has made one */
    uint64_t subscription;
    char pull[sizeof("18446744073709551615")]; /* the last token of the latest pull's inbox */
    uint64_t began_wall_ns, pulled_ns, pulls, delivered;
    uint32_t batch, max_batch, awaited;
    uint32_t misses; /* consumers that were made on other servers */
    bool saw_end;    /* in the last batch */
    bool failed;
    struct error failure;
};

/* `filter` is a key with wildcards. Answers come to subjects under `inbox`, which must be new. */
void listing_start(struct listing *listing, const char *filter, const char *inbox);

/* Call it after nats_receive, unless enough has been read. */
bool listing_step(struct listing *listing, struct error *error);

/* Harmless on one that is all zero, or stopped. */
void listing_stop(struct listing *listing);
