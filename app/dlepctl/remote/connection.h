/* A connection to NATS for a program that has nothing else to wait for. */
#pragma once

#include "nats/client.h"
#include "options.h"

struct connection {
    struct nats_access access;
    struct nats_client client;
    struct error denial; /* empty unless the server has denied a subject */
    char inbox[sizeof("_INBOX.0123456789abcdef0123456789abcdef")];
};

/* Tries each server once. Close it whether that fails or not. */
bool connection_open(struct connection *connection, const struct options *options,
                     struct error *error);

/* Sends what is queued, waits for anything until `due_ns` at most, and runs the handlers. */
bool connection_wait(struct connection *connection, uint64_t due_ns, struct error *error);

void connection_close(struct connection *connection);
