/* A key-value bucket as JetStream keeps it: the stream KV_NAME, of the subjects $KV.NAME.KEY. */
#pragma once

#include "nats/client.h"
#include "nats/members.h"

#define JETSTREAM_MAX_REPLICAS 5
#define JETSTREAM_DELETION "KV-Operation: DEL"

/* The server's `err_code`. */
enum {
    JETSTREAM_ACCOUNT_FULL = 10002,
    JETSTREAM_SERVER_FULL = 10023,
    JETSTREAM_TOO_LARGE = 10054,
    JETSTREAM_NO_STREAM = 10059,
    JETSTREAM_STORE_FAILED = 10077,
};

struct jetstream_bucket {
    const char *name;
    char api[NATS_NAME_MAX + sizeof("$JS..API")];
    char writes[2 * NATS_NAME_MAX + sizeof("$JS..API.$KV..")]; /* what a write's key follows */
};

/* `domain` is NULL for that of the server. */
void jetstream_bucket_init(struct jetstream_bucket *bucket, const char *name, const char *domain);

/* Sends API.CALL.KV_NAME, with .CONSUMER unless that is NULL. `reply` may be NULL. */
void jetstream_call(struct nats_client *client, const struct jetstream_bucket *bucket,
                    const char *call, const char *consumer, const char *reply, const char *body);

/* Asks for a bucket as NATS's own clients make one, on disk. */
void jetstream_create(struct nats_client *client, const struct jetstream_bucket *bucket,
                      unsigned replicas, const char *reply);

/* The answer to a call, which the caller frees. Or NULL, with its `err_code` if it has one. */
struct json_object *jetstream_answer(const struct nats_message *message, uint64_t *code,
                                     struct error *error);

/* The same for a write: the sequence number under which it is stored, or zero. */
uint64_t jetstream_stored_as(const struct nats_message *message, uint64_t *code,
                             struct error *error);

/* The server that leads a stream or a consumer, by the answer about it. Empty outside a cluster. */
static inline const char *jetstream_leader(struct json_object *answer)
{
    return json_text_at(json_object_object_get(answer, "cluster"), "leader");
}

/* How long to wait before a call is made again. A server that is down loses it without a word. */
static inline uint64_t jetstream_repeat_ns(const struct nats_client *client)
{
    return 3 * NS_PER_S / 2 + 2 * client->round_trip_ns;
}
