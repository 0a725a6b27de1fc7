/* The keys of the bucket that match a filter, each with its last value, in the order of their
 * names. */
#pragma once

#include "base/hash.h"
#include "base/map.h"
#include "remote/connection.h"

#define SNAPSHOT_MAX_BYTES (2048 * MIB)

struct snapshot_key {
    struct map_node node;
    uint64_t age_ns;
    struct span name, value; /* a deleted key's value is empty */
    uint8_t bytes[];
};

struct snapshot {
    struct map map;
    struct hash_key hash_key;
    size_t bytes;
    struct snapshot_key **keys;
    size_t count;
};

/* `snapshot` is all zero. Free it whether this fails or not. */
bool snapshot_take(struct snapshot *snapshot, struct connection *connection,
                   const struct options *options, const char *filter, struct error *error);

/* Or NULL. */
struct snapshot_key *snapshot_find(const struct snapshot *snapshot, struct span name);

void snapshot_free(struct snapshot *snapshot);
