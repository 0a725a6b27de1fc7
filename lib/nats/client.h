/*
 * A NATS client for an event loop. No call blocks, and each step of a handshake has a deadline of
 * its own, so a long path is no obstacle and a stalled one is given up. libnats offers neither:
 * it does TLS on a blocking socket, and waits in a publish for room.
 *
 * It never connects again by itself, and a subscription ends with its connection. The program
 * must ignore SIGPIPE, which OpenSSL's writes can raise.
 */
#pragma once

#include "nats/transport.h"
#include "nats/wire.h"

#define NATS_MAX_SUBSCRIPTIONS 4
#define NATS_SUBJECT_MAX 2048 /* with the terminator; two fit a server's usual control line */

/* The message is valid until it returns. It may call anything here but nats_disconnect. */
typedef void nats_handler(void *context, const struct nats_message *message);

/* The server's words when it denies a subject and keeps the connection. */
typedef void nats_denial_handler(void *context, struct span text);

enum nats_phase {
    NATS_DISCONNECTED,
    NATS_AWAITING_INFO,
    NATS_AWAITING_PONG,
    NATS_CONNECTED,
};

struct nats_client {
    /* The caller sets these before nats_init. */
    const struct nats_access *access;
    const char *name;
    uint64_t patience_ns; /* for each step of the handshake */
    nats_denial_handler *denied;
    void *context;

    /* The caller may read these. */
    enum nats_phase phase;
    struct nats_url url; /* of the current server, or the last */
    unsigned server;     /* that one's index in `access` */
    uint64_t now_ns;     /* as nats_connect or nats_receive was last told */
    uint64_t deadline_ns;
    uint64_t round_trip_ns; /* of the handshake's last step */
    size_t max_payload;
    bool rejected; /* the last failure was of credentials or certificates */

    struct transport transport;
    struct nats_secrets secrets;
    bool out_of_memory;
    uint64_t last_subscription;
    struct nats_subscription {
        uint64_t number; /* zero if it is free */
        nats_handler *handle;
        void *context;
    } subscriptions[NATS_MAX_SUBSCRIPTIONS];
};

/* Checks that the credentials can be read. It connects to nothing. */
bool nats_init(struct nats_client *client, struct error *error);
void nats_free(struct nats_client *client);

static inline unsigned nats_next_server(const struct nats_client *client)
{
    return (client->server + 1) % client->access->server_count;
}

/* Starts on the next server in turn. When this, nats_receive or nats_flush fails, disconnect. */
bool nats_connect(struct nats_client *client, uint64_t now_ns, struct error *error);
void nats_disconnect(struct nats_client *client);

/* Call it when nats_pollfd is ready, and by `deadline_ns`. It runs the handlers. */
bool nats_receive(struct nats_client *client, uint64_t now_ns, struct error *error);

/* Call it before waiting. */
bool nats_flush(struct nats_client *client, struct error *error);

static inline struct pollfd nats_pollfd(const struct nats_client *client)
{
    return transport_pollfd(&client->transport);
}

/* Bytes that have been published and are not yet with the kernel. */
static inline size_t nats_backlog(const struct nats_client *client)
{
    return client->transport.output.length;
}

/* Returns its number, which is never used again. */
uint64_t nats_subscribe(struct nats_client *client, const char *subject, nats_handler *handle,
                        void *context);

/* Harmless for one that has ended. */
void nats_unsubscribe(struct nats_client *client, uint64_t number);

/*
 * `reply` and `header`, which is "Name: value", may be NULL. With the header, the body must be
 * within `max_payload`, or the server hangs up. While there is no connection it does nothing.
 */
void nats_publish(struct nats_client *client, const char *subject, const char *reply,
                  const char *header, struct span body);
