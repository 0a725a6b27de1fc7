/* A TCP connection to one server, with TLS once it is started. No call blocks. */
#pragma once

#include <openssl/types.h>
#include <poll.h>

#include "base/queue.h"
#include "nats/resolve.h"

enum transport_phase {
    TRANSPORT_CLOSED,
    TRANSPORT_RESOLVING,
    TRANSPORT_CONNECTING,
    TRANSPORT_SECURING,
    TRANSPORT_OPEN,
};

/* All zero is a closed one. */
struct transport {
    enum transport_phase phase;
    int fd;
    struct resolved server;
    unsigned tried; /* addresses */
    SSL_CTX *context;
    SSL *tls;
    bool tls_wants_room;
    bool rejected; /* the last failure was a certificate's, ours or the server's */
    struct queue input, output;
};

/* Reads the authorities and the client's certificate, unless that has been done. */
bool transport_load_tls(struct transport *transport, const struct nats_access *access,
                        struct error *error);

bool transport_open(struct transport *transport, const struct nats_url *url, struct error *error);

/* Gives up on the address that is being tried. False if the host has no other. */
bool transport_try_next(struct transport *transport, struct error *error);

/* The server's certificate must name `host`. */
bool transport_start_tls(struct transport *transport, const char *host, struct error *error);

/* Carries a handshake on, or adds to `input`. What came before a failure is in `input` too. */
bool transport_receive(struct transport *transport, struct error *error);

/* Sends as much of `output` as the socket takes. */
bool transport_send(struct transport *transport, struct error *error);

struct pollfd transport_pollfd(const struct transport *transport);

/* With `discard`, the kernel gives up what it has not yet delivered. */
void transport_close(struct transport *transport, bool discard);
void transport_free(struct transport *transport);
