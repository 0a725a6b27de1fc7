/* A key that is written during a listing comes twice, so none is final before the listing ends. */
#include "remote/snapshot.h"

#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>

#include "nats/listing.h"
#include "nats/requests.h"

/* More writes than this, beyond a few for each key, show that it will never catch up. */
#define SPARE_WRITES 1000000
#define WRITES_PER_KEY 4

struct snapshot_key *snapshot_find(const struct snapshot *snapshot, struct span name)
{
    uint64_t hash = hash_bytes(&snapshot->hash_key, name.data, name.length);

    map_for_each_match(node, &snapshot->map, hash) {
        struct snapshot_key *key = container_of(node, struct snapshot_key, node);

        if (span_equal(key->name, name))
            return key;
    }
    return NULL;
}

static void forget(struct snapshot *snapshot, struct snapshot_key *key)
{
    snapshot->bytes -= sizeof(*key) + key->name.length + key->value.length;
    map_remove(&snapshot->map, &key->node);
    free(key);
}

static bool take_key(void *context, const struct listed_key *listed, struct error *error)
{
    struct snapshot *snapshot = context;
    struct span name = listed->key, value = listed->value ? *listed->value : span_of_string("");
    struct snapshot_key *key = snapshot_find(snapshot, name);
    size_t size = sizeof(*key) + name.length + value.length;

    if (key)
        forget(snapshot, key);
    key = snapshot->bytes + size <= SNAPSHOT_MAX_BYTES ? malloc(size) : NULL;
    if (!key || !map_insert(&snapshot->map, &key->node,
                            hash_bytes(&snapshot->hash_key, name.data, name.length))) {
        free(key);
        return error_set(error, "it is too large to hold; ask one gateway with --gateway");
    }

    struct writer bytes = writer_on(key->bytes, name.length + value.length);

    writer_bytes(&bytes, name.data, name.length);
    writer_bytes(&bytes, value.data, value.length);
    key->name = (struct span){key->bytes, name.length};
    key->value = span_after(span_of_writer(&bytes), name.length);
    key->age_ns = listed->age_ns;
    snapshot->bytes += size;
    return true;
}

static int compare_names(const void *first, const void *second)
{
    struct span a = (*(struct snapshot_key *const *)first)->name;
    struct span b = (*(struct snapshot_key *const *)second)->name;

    return memcmp(a.data, b.data, min_u64(a.length, b.length))
               ?: (a.length > b.length) - (a.length < b.length);
}

static bool sort(struct snapshot *snapshot, struct error *error)
{
    snapshot->keys = calloc(snapshot->map.count + 1, sizeof(struct snapshot_key *));
    if (!snapshot->keys)
        return error_set(error, "out of memory");
    map_for_each(node, &snapshot->map) {
        struct snapshot_key *key = container_of(node, struct snapshot_key, node);

        if (key->value.length > 0)
            snapshot->keys[snapshot->count++] = key;
    }
    qsort(snapshot->keys, snapshot->count, sizeof(struct snapshot_key *), compare_names);
    return true;
}

bool snapshot_take(struct snapshot *snapshot, struct connection *connection,
                   const struct options *options, const char *filter, struct error *error)
{
    struct jetstream_bucket bucket;
    struct listing listing = {
        .client = &connection->client, .bucket = &bucket, .visit = take_key, .context = snapshot};
    char inbox[NATS_SUBJECT_MAX];
    struct error cause;
    bool good = true;

    snapshot->hash_key = hash_key_random();
    jetstream_bucket_init(&bucket, options->bucket ?: REQUESTS_DEFAULT_BUCKET, options->domain);
    snprintf(inbox, sizeof(inbox), "%s.%" PRIu64, connection->inbox,
             connection->client.last_subscription);
    listing_start(&listing, filter, inbox);
    while (good && (listing.failed || !listing.drained)) {
        good =
            listing_step(&listing, &cause) && connection_wait(connection, listing.due_ns, &cause);
        if (listing.delivered > SPARE_WRITES + WRITES_PER_KEY * snapshot->map.count)
            good = error_set(&cause, "the bucket changes faster than it can be read from here");
    }
    listing_stop(&listing);
    return good ? sort(snapshot, error) : error_set(error, "%s", cause.text);
}

void snapshot_free(struct snapshot *snapshot)
{
    map_for_each(node, &snapshot->map)
        forget(snapshot, container_of(node, struct snapshot_key, node));
    map_free(&snapshot->map);
    free(snapshot->keys);
}
