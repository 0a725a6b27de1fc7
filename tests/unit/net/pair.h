/* Two stacks on virtual time, joined by a seeded wire that may mistreat frames. */
#pragma once

#include "base/rand.h"
#include "net/net.h"

#define PAIR_PORT 854

enum pair_side {
    CLIENT,
    SERVER,
    SIDES,
};

/* Each in frames per thousand. */
struct faults {
    unsigned loss, duplication, reordering, corruption, no_buffer;
};

struct pair_host {
    struct pair *pair;
    struct net *net;
    struct list sent; /* frames on their way to the other side */
};

struct pair {
    struct pair_host hosts[SIDES];
    struct ip_addr server; /* the first of its hosts */
    struct faults faults;
    struct rand rand;
    uint64_t now_ns;
    uint32_t client_isn; /* of the last SYN on the wire */
    struct timers timers;
};

struct pair_config {
    uint64_t seed;
    bool ip6;
    uint16_t vlan;
    uint32_t connections; /* the server is as many hosts */
    uint32_t window;
    uint64_t start_ns;
    net_accept_fn *accept;
    void *context;
};

/* Both links are up, and all addresses usable. */
struct pair *pair_open(const struct pair_config *config);
void pair_close(struct pair *pair);

/* Flushes both sides, lets that time pass, and delivers what has arrived. */
void pair_step(struct pair *pair, uint64_t elapsed_ns);

/* To the server's host of that number. */
struct stream *pair_connect(struct pair *pair, uint32_t host, const struct stream_events *events,
                            void *owner);
