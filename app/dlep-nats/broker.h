/*
 * One gateway's keys in a bucket, over one connection. After any failure the caller disconnects,
 * connects and lists again, so nothing here retries. Keys are without the gateway's token.
 */
#pragma once

#include <nats/nats.h>

#include "base/bytes.h"
#include "options.h"

struct broker {
    const struct options *options;
    natsOptions *settings;
    natsConnection *connection; /* NULL while there is none */
    jsCtx *stream;
    kvStore *bucket;
    kvWatcher *listing; /* or NULL */
    natsInbox *inbox;
    natsSubscription *acks;
    uint32_t in_flight;
    uint64_t heard_ns; /* when the server last answered, or was first owed an answer */
    bool rejected;     /* the last failure was of credentials or certificates */
};

/* Reads the credentials. It connects to nothing. */
bool broker_init(struct broker *broker, const struct options *options, struct error *error);
void broker_free(struct broker *broker);

/* Makes the bucket if it is missing. It may take seconds. */
bool broker_connect(struct broker *broker, struct error *error);
void broker_disconnect(struct broker *broker);

/* Sends a value, or with NULL a deletion, and does not wait. */
bool broker_write(struct broker *broker, const char *key, const struct span *value,
                  struct error *error);

/* Takes the acknowledgements that have come, after waiting up to `wait_ms` for the first. */
bool broker_collect(struct broker *broker, int wait_ms, struct error *error);

/* `value` is NULL for a deletion. A key's later visit overrides an earlier. False stops it. */
typedef bool broker_visitor(const char *key, const struct span *value, void *context);

bool broker_start_listing(struct broker *broker, struct error *error);

/* Visits some more keys. `listing` becomes NULL after the last. */
bool broker_list(struct broker *broker, broker_visitor *visit, void *context, struct error *error);
