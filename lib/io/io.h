/*
 * Streams and datagrams for event loops, over DPDK and lib/net or over kernel sockets.
 *
 * An io_system holds the process's ports. Each worker thread has one struct io, and only that
 * thread calls it unless a function says otherwise. Its loop is:
 *
 *     io_poll(io, now_ns);  timers_run(timers, now_ns);  io_flush(io);  and when idle, io_wait()
 *
 * Everything is sent with a TTL of 255, unless a datagram names another.
 */
#pragma once

#include "base/addr.h"
#include "base/counter.h"
#include "base/error.h"
#include "base/log.h"
#include "base/stream.h"
#include "base/timer.h"

#define IO_MAX_WORKERS 64
#define IO_MAX_INTERFACES 256
#define IO_MAX_ADDRESSES 8
#define IO_NAME_MAX 32
#define IO_PORT_MAX 256

enum io_backend {
    IO_BACKEND_DPDK,
    IO_BACKEND_KERNEL,
};

/* A port, or one VLAN of a port. Several interfaces may name one port. */
struct io_interface_config {
    char name[IO_NAME_MAX]; /* for people: "g0", "g0.100", "net_memif0" */
    /* A Linux interface with or without a prefix, a PCI address, or DPDK device arguments. */
    char port[IO_PORT_MAX];
    uint16_t vlan; /* zero for untagged. The kernel back end uses Linux's interface PORT.VLAN */
    /*
     * Our own addresses. DPDK adds an IPv6 link-local one, unless one is given. The kernel back
     * end uses those that the interface holds, and refuses one here that it does not hold.
     */
    struct ip_prefix addresses[IO_MAX_ADDRESSES];
    unsigned address_count;
    /*
     * For a fleet of modems: we are also this many hosts in a row, from addresses[0] on. With the
     * kernel back end the caller's network must deliver them locally (`ip route add local`).
     */
    uint32_t host_count;
};

struct io_config {
    enum io_backend backend;
    const char *name; /* of this instance; sets DPDK's files apart from another's */
    unsigned workers;
    const struct io_interface_config *interfaces; /* an interface's number is its place here */
    unsigned interface_count;
    uint32_t max_streams;       /* for each worker */
    bool listens_any_ttl;       /* also under 255. The kernel back end's listeners always do */
    bool spin;                  /* io_wait never sleeps */
    bool telemetry;             /* DPDK opens its socket; see telemetry.h */
    char *const *eal_arguments; /* the user's own; they win over the defaults */
    unsigned eal_argument_count;
    struct log *log;
};

/* Before the name of a Linux interface, each forces one way to it. */
#define IO_XDP_PREFIX "xdp:"
#define IO_PACKET_PREFIX "packet:"

const char *io_port_unprefixed(const char *port);

struct io_system;
struct io;
struct io_socket;

/* Leaves the calling thread's CPU affinity as it was. `config` must outlive the system. */
struct io_system *io_system_open(const struct io_config *config, struct error *error);

/* After every io_close. */
void io_system_close(struct io_system *system);

/* Visits each counter, summed over workers and ports. Any thread may call it. */
typedef void io_counter_fn(void *context, const struct counter_info *info, uint64_t value);
void io_system_counters(struct io_system *system, io_counter_fn *visit, void *context);

/*
 * The Linux capabilities, a bit each, with which a Linux interface that disappears is opened again.
 * Nothing else needs any once the sockets are open. AF_XDP's are left out, as they amount to root.
 */
uint64_t io_system_capabilities(const struct io_system *system);

/* Whether `addr` can be a neighbour on that interface, and is not ours. Any thread may call it. */
bool io_system_on_link(struct io_system *system, unsigned interface, const struct ip_addr *addr);

struct io_events {
    /*
     * The interface gained or lost its link or a usable address; each starts down. On a loss of
     * link its streams have ended with STREAM_END_LINK_DOWN before this call.
     */
    void (*interface_changed)(void *context, unsigned interface, bool up);
};

/* The loop of one worker. One thread may open it, with its sockets, and hand it to another. */
struct io *io_open(struct io_system *system, unsigned worker, struct timers *timers,
                   const struct io_events *events, void *context, struct error *error);

/* Resets the streams that remain, without events, and frees the loop's sockets. */
void io_close(struct io *io);

/* The first and last calls of the thread that runs the loop. */
void io_thread_enter(struct io *io);
void io_thread_leave(struct io *io);

/*
 * Handles one bounded burst of input, and sets the time for the calls that follow. Returns how
 * many frames or socket events it handled: zero means that the loop has run dry.
 */
unsigned io_poll(struct io *io, uint64_t now_ns);

/* Sends what was written since the last flush, and the acknowledgements that are due. */
void io_flush(struct io *io);

/*
 * Returns by the deadline, or sooner when there may be input or io_wake was called. Where a port
 * cannot interrupt, it spins at first and then naps, for longer the longer nothing arrives.
 */
void io_wait(struct io *io, uint64_t deadline_ns);

/* Ends the current or the next io_wait. Any thread may call it. */
void io_wake(struct io *io);

/*
 * Whether closed streams are still sending their last bytes. With DPDK worker 0 may carry the other
 * workers' frames, so it also lingers until they have called io_thread_leave.
 */
bool io_lingering(const struct io *io);

struct io_connect {
    unsigned interface;
    struct ip_endpoint remote;
    bool any_ttl; /* accept segments whose TTL is under 255 */
    const struct stream_events *events;
    void *owner;
    enum stream_pool pool;
    /* Nothing else will notice a dead peer, so give up on it as soon as lib/net always does. */
    bool is_unwatched;
};

/*
 * Starts a connection whose segments will reach this worker. It sets no time limit of its own
 * under a minute. NULL, with the reason in *why, when it cannot even start.
 */
struct stream *io_connect(struct io *io, const struct io_connect *connect, enum stream_end *why);

/*
 * An established connection for a listener. Return true after setting the stream's `events` and
 * `owner`, or false to reset it. `connected` is not called.
 */
typedef bool io_accept_fn(void *context, struct stream *stream, const struct ip_endpoint *local,
                          const struct ip_endpoint *remote);

/* Listens on all of the interface's addresses and hosts. Needs a system of one worker. */
bool io_listen(struct io *io, unsigned interface, uint16_t port, io_accept_fn *accept,
               void *context, struct error *error);

struct io_datagram {
    struct ip_endpoint source;
    struct ip_endpoint destination;
    struct span payload;
    uint64_t source_mac; /* received only; zero when it is not known */
    /*
     * Sent only. If not zero, the destination is a neighbour with this MAC, even if it is on none
     * of our subnets. Linux takes no MAC: it asks by ARP, and for IPv6 it needs a route.
     */
    uint64_t destination_mac;
    struct ip_addr next_hop; /* sent only: a router on the link, or none. Linux has its routes */
    uint8_t ttl;             /* zero sends 255 */
};

typedef void io_datagram_fn(void *context, unsigned interface, const struct io_datagram *datagram);

/*
 * A UDP port on one interface, for both families. Only worker 0 receives datagrams. It sends and
 * receives IPv4 broadcasts too, limited or to a subnet of the interface, but never hears its own.
 */
struct io_socket *io_socket_open(struct io *io, unsigned interface, uint16_t port,
                                 io_datagram_fn *received, void *context, struct error *error);

/* Its owner has no use for `source_mac`, which costs a question to Linux for each datagram. */
void io_socket_skip_macs(struct io_socket *socket);

/* Receives that multicast group too. Harmless where the interface lacks the group's family. */
bool io_socket_join(struct io_socket *socket, const struct ip_addr *group, struct error *error);

/*
 * Sends from the socket's port. With no source address it takes the interface's, the link-local
 * one for a link-local destination. False when it has none, or cannot queue the datagram now.
 */
bool io_socket_send(struct io_socket *socket, const struct io_datagram *datagram);
