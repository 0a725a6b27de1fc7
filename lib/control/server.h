/* The control socket: it carries each client's bytes, and never waits for a client. */
#pragma once

#include <poll.h>

#include "gateway/gateway.h"

/* Or half of the files that the process may open, if that is less. */
#define SERVER_MAX_CLIENTS 6144
#define SERVER_MAX_FDS (SERVER_MAX_CLIENTS + 1)
/* A client that leaves output unread for this long is dropped. */
#define SERVER_STUCK_NS (60 * NS_PER_S)

struct server;

/* The gateway holds the name by then, so a socket that is there is a dead one's. */
struct server *server_open(struct gateway *gateway, struct error *error);

/* For root, before it becomes `user`, who can then remove the socket. */
bool server_give(struct server *server, uid_t user, struct error *error);

/* Removes the socket. Takes NULL. */
void server_close(struct server *server);

/*
 * Does a slice of each client's work, and lists what to wait for in up to SERVER_MAX_FDS entries.
 * Returns how many, and brings *deadline_ns forward to when it must run again.
 */
size_t server_step(struct server *server, uint64_t now_ns, struct pollfd *fds,
                   uint64_t *deadline_ns);

/* Takes in what poll found on those entries. */
void server_input(struct server *server, const struct pollfd *fds, uint64_t now_ns);
