/*
 * The back end over lib/net, as a provider of frame ports sees it.
 *
 * Worker N alone uses queue N of a port. A frame lives in one of the provider's buffers, which any
 * worker may describe, release, or pass to another.
 */
#pragma once

#include <pthread.h>

#include "io/backend.h"
#include "io/waker.h"
#include "net/net.h"

#define FRAME_MAX_PORTS 32
#define FRAME_BURST 64
/* The frames that may wait between the worker of a port's only queue and each other worker. */
#define FRAME_RING_IN 2048
#define FRAME_RING_OUT 512
/* How often worker 0 calls a port's `check`. */
#define FRAME_CHECK_NS (20 * NS_PER_MS)

#define FRAME_MTU_BITS 16

/* One thread writes each. */
#define FRAME_PORT_COUNTERS(X)                                               \
    X(port_overruns, "Frames lost because a port's receive ring was full")   \
    X(port_frames_cut, "Frames lost because they were larger than a buffer") \
    X(port_link_losses, "Times that a port lost its link")

#define FRAME_WORKER_COUNTERS(X)                                                  \
    X(port_send_stalls, "Times that frames had to wait for room in a send ring")  \
    X(port_send_drops, "Frames that were still waiting when their link was lost") \
    X(port_handovers, "Received frames passed on to another worker")              \
    X(port_handover_drops, "Received frames lost because their worker fell behind")

struct frame_port_counters {
    FRAME_PORT_COUNTERS(COUNTER_FIELD)
};

struct frame_worker_counters {
    FRAME_WORKER_COUNTERS(COUNTER_FIELD)
};

struct frame_port;

struct frame_port_ops {
    unsigned (*receive)(struct frame_port *port, unsigned queue, void **buffers, unsigned max);
    void (*describe)(void *const *buffers, struct net_frame *frames, unsigned count);
    /* A buffer of `length` bytes at *data that suits that queue, or NULL. For any worker. */
    void *(*allocate)(struct frame_port *port, unsigned queue, size_t length, uint8_t **data);
    /* Takes over as many buffers as it returns, from the first on. It never blocks. */
    unsigned (*transmit)(struct frame_port *port, unsigned queue, void **buffers, unsigned count);
    void (*release)(void **buffers, unsigned count);
    /* For a port that receives only what is ours. Either may be NULL. */
    bool (*admit_udp_port)(struct frame_port *port, uint16_t number, struct error *error);
    bool (*admit_group)(struct frame_port *port, const struct ip_addr *group, struct error *error);
    /* Looks after the link and the counters. May be NULL. */
    void (*check)(struct frame_port *port, uint64_t now_ns);
    void (*close)(struct frame_port *port);
};

struct frame_port {
    const struct frame_port_ops *ops;
    uint64_t mac; /* once attached, these two change only through frame_port_set_mac_and_mtu */
    uint16_t mtu;
    struct net_room room; /* of each receive queue */
    bool unfinished_checksums;
    bool shared_with_kernel; /* which may hold the link-local address that the MAC suggests */
    unsigned queue_count;    /* one, or with RSS as many as there are workers */
    unsigned rss_table_size; /* zero if no hash of ours picks the queue */
    int fd;                  /* readable when the only queue has frames, or -1; worker 0's */
    const int *queue_fds;    /* in its place, one for each queue; or NULL */

    /* Set by frame_system_attach. */
    struct frame_system *system;
    unsigned number;
    struct rte_ring **rings; /* see handover.c */
    struct io_tap *tap;      /* NULL but during a capture; atomic */
    uint32_t link_changes;   /* odd while the link is up */
    uint8_t lent;            /* as net_set_lent takes it; atomic */
    uint64_t mac_and_mtu;    /* the MAC above the MTU's bits, once either has changed; atomic */

    /* When worker 0 last emptied the only queue, for the others; atomic, and kept up coarsely. */
    uint64_t drained_ns CACHE_ALIGNED;

    struct frame_port_counters counters CACHE_ALIGNED;
};

struct frame_provider {
    void (*thread_enter)(void);
    void (*thread_leave)(void);
    /* Closes the ports with frame_system_close_ports, and frees itself. */
    void (*close)(struct frame_provider *provider, struct frame_system *system);
};

/* What outlives a worker's loop, or is shared with other threads. */
struct frame_worker {
    struct waker waker;
    bool mail;    /* another worker has put frames in a ring for this one */
    bool running; /* between io_thread_enter and io_thread_leave */
    struct frame_worker_counters counters CACHE_ALIGNED;
    struct net *net;           /* under the system's lock; NULL while there is no loop */
    struct net_counters ended; /* of earlier loops; under the lock */
} CACHE_ALIGNED;

struct frame_system {
    struct io_system system;
    struct frame_provider *provider; /* NULL on virtual time, where nothing sleeps */
    struct hash_key key;
    struct net_interface_config *interfaces;
    unsigned port_count;
    const char *port_names[FRAME_MAX_PORTS];
    struct frame_port *ports[FRAME_MAX_PORTS];
    pthread_mutex_t lock;
    struct frame_worker workers[];
};

static inline struct frame_system *frame_system_of(const struct io_system *system)
{
    return container_of(system, struct frame_system, system);
}

/*
 * A system that knows its ports' names. The caller attaches each port before any io_open, and
 * closes it with io_system_close, which also closes `provider`.
 */
struct frame_system *frame_system_open(const struct io_config *config, const struct hash_key *key,
                                       struct frame_provider *provider, struct error *error);

/* Takes the port over, even when it returns false for lack of memory. Its link starts down. */
bool frame_system_attach(struct frame_system *system, unsigned number, struct frame_port *port);

void frame_system_close_ports(struct frame_system *system);

/* Tells the workers. Always from the same thread, which may be any. */
void frame_port_set_link(struct frame_port *port, bool up);

/* The same, for an attached port. It does nothing if neither has changed. */
void frame_port_set_mac_and_mtu(struct frame_port *port, uint64_t mac, uint16_t mtu);

/* Which of the addresses that the port has borrowed may be used now; see net_set_lent. */
void frame_port_set_lent(struct frame_port *port, uint8_t lent);

static inline bool frame_port_is_up(const struct frame_port *port)
{
    return __atomic_load_n(&port->link_changes, __ATOMIC_RELAXED) & 1;
}
