/*
 * The neighbour cache of both families. Connections keep a copy of their neighbour's MAC, so no
 * segment visits the cache; it updates them when the MAC changes.
 */
#pragma once

#include "net/stack.h"

#define NEIGHBOURS_SPARE 1024                 /* entries beyond one for each connection */
#define NEIGHBOUR_WAITING_BYTES_MAX (4 * MIB) /* of all datagrams that await resolution */

void neighbours_init(struct net *net, size_t max_connections);

/* Both come after the end of the connections concerned. */
void neighbours_forget_port(struct net *net, unsigned port);
void neighbours_free(struct net *net);

/*
 * Sets the connection's `mac` now or, with tcp_send_soon, when it is known; or later ends it as
 * unreachable. False when memory is out.
 */
bool neighbour_attach(struct connection *connection);
void neighbour_detach(struct connection *connection);

/* Traffic to it goes unanswered: checks the MAC, unless that was just confirmed. */
void neighbour_doubt(struct neighbour *neighbour);

/* Sends a datagram now, or keeps a copy until the neighbour is resolved. */
bool neighbour_send(struct interface *interface, const struct net_datagram *datagram);

/* How ARP or ND came to say where an address is, from the weakest claim on. */
enum neighbour_claim {
    CLAIM_BARE,     /* an advertisement that names no MAC; it only confirms its sender's */
    CLAIM_YIELDING, /* one with Override clear, as a proxy's is */
    CLAIM_ANSWER,   /* an ARP reply, which may be a proxy's too */
    CLAIM_OWN,      /* the holder speaks for itself */
    CLAIM_ASKS_US,  /* the same, in a question to us; so it is cached even if it is new */
};

void neighbour_learn(struct interface *interface, const struct ip_addr *addr, uint64_t mac,
                     enum neighbour_claim claim);
