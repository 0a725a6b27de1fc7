/* The back end over epoll and Linux's own sockets: what its files share. */
#pragma once

#include <net/if.h>
#include <netinet/in.h>
#include <pthread.h>
#include <sys/epoll.h>

#include "base/map.h"
#include "base/queue.h"
#include "io/backend.h"
#include "io/waker.h"

/* The most that one stream delivers in a poll. It also holds any datagram. */
#define KERNEL_READ_BYTES (64 * KIB)
/* Of the addresses that an interface holds; the configured ones always count. */
#define KERNEL_MAX_ADDRESSES 32

#define KERNEL_COUNTERS(X)                                                        \
    X(socket_reads, "Reads from TCP sockets that returned data")                  \
    X(socket_writes, "Writes to TCP sockets")                                     \
    X(tcp_bytes_received, "Bytes read from TCP sockets")                          \
    X(tcp_bytes_sent, "Bytes written to TCP sockets")                             \
    X(tcp_low_ttl, "Connections ended for a TTL under 255")                       \
    X(tcp_low_ttl_ignored, "Segments with a TTL under 255 and a wrong sequence")  \
    X(tcp_no_resources, "Connections refused for lack of memory, files or ports") \
    X(udp_received, "Datagrams received")                                         \
    X(udp_sent, "Datagrams sent")                                                 \
    X(udp_send_failed, "Datagrams that the kernel would not send")                \
    X(udp_overruns, "Datagrams lost because a socket's receive buffer was full")

struct kernel_counters {
    KERNEL_COUNTERS(COUNTER_FIELD)
} CACHE_ALIGNED;

/* A Linux interface as last seen. */
struct kernel_link {
    int index; /* zero while it does not exist */
    bool running;
    unsigned address_count;
    struct ip_prefix addresses[KERNEL_MAX_ADDRESSES]; /* the usable ones */
};

struct kernel_system {
    struct io_system system;
    struct kernel_counters counters[IO_MAX_WORKERS];
    pthread_mutex_t lock;
    struct kernel_link links[]; /* under the lock, for io_system_on_link */
};

struct kernel_loop;

/* What an epoll event points to. */
struct kernel_source {
    int fd; /* -1 once closed */
    void (*ready)(struct kernel_loop *loop, struct kernel_source *source, uint32_t events);
};

/* The sockets of a listener or a UDP port. They are made anew when their interface returns. */
struct kernel_binding {
    struct list node;
    struct kernel_loop *loop;
    unsigned interface;
    uint16_t port;
    int type; /* SOCK_STREAM or SOCK_DGRAM */
    struct kernel_bound {
        struct kernel_source source;
        struct kernel_binding *binding;
        uint32_t overruns;
    } sockets[2]; /* IPv4 and IPv6 */
    /* Prepares a socket that has just been bound. False with errno set. */
    bool (*prepare)(struct kernel_binding *binding, int fd, int family);
};

struct kernel_interface {
    struct kernel_link link;
    bool lost; /* the news said so, whatever its state is by now */
    struct list streams;
};

struct kernel_loop {
    struct io io;
    struct kernel_counters *counters;
    int epoll;
    int netlink;
    struct kernel_source news;
    bool rescan;
    struct ttl_watch *ttl_watch; /* NULL without the privilege */
    struct list bindings;
    struct list unsent;  /* streams to write at the next flush */
    struct list closing; /* streams that were given up, the oldest first */
    struct list retired; /* streams to free once no event can point to them */
    uint32_t stream_count;
    uint32_t lingering_count;
    size_t backlog[STREAM_POOLS];
    struct waker waker CACHE_ALIGNED;
    uint8_t buffer[KERNEL_READ_BYTES] CACHE_ALIGNED;
    struct kernel_interface interfaces[];
};

enum kernel_stream_state {
    KERNEL_STREAM_CONNECTING,
    KERNEL_STREAM_OPEN,
    KERNEL_STREAM_LINGERING, /* given up, with bytes to send */
    KERNEL_STREAM_SHUT,      /* given up and all sent; waits for the peer to finish */
    KERNEL_STREAM_RETIRED,
};

/* What ttl.c knows about an outgoing stream whose peer must use a TTL of 255. */
struct ttl_guard {
    struct map_node node;
    struct ip_endpoint remote;
    uint16_t local_port;
    bool watched;
    bool answered;     /* by a SYN-ACK with a TTL of 255, which gave the two numbers below */
    bool answered_low; /* by one with less */
    uint32_t first_received, first_sent; /* the sequence numbers of the two SYNs */
    uint64_t give_up_ns;
};

struct kernel_stream {
    struct stream stream;
    struct kernel_source source;
    struct kernel_loop *loop;
    enum kernel_stream_state state;
    uint32_t interest; /* as told to epoll */
    bool paused;
    bool blocked; /* the socket took less than it was given */
    int failure;  /* an errno from a write, held back until the input has been delivered */
    unsigned interface;
    enum stream_pool pool;
    struct queue output;
    struct list unsent, closing;
    struct list node; /* in its interface, or retired */
    struct timer timer;
    struct ttl_guard guard;
};

union kernel_address {
    struct sockaddr any;
    struct sockaddr_in in4;
    struct sockaddr_in6 in6;
};

static inline struct kernel_loop *kernel_loop_of(const struct io *io)
{
    return container_of(io, struct kernel_loop, io);
}

static inline bool kernel_set_option(int fd, int level, int name, int value)
{
    return setsockopt(fd, level, name, &value, sizeof(value)) == 0;
}

static inline int kernel_family(const struct ip_addr *addr)
{
    return ip_addr_is4(addr) ? AF_INET : AF_INET6;
}

/* links.c */
bool kernel_links_check(struct kernel_system *system, struct error *error);
void kernel_links_news(struct kernel_loop *loop, struct kernel_source *source, uint32_t events);
void kernel_links_rescan(struct kernel_loop *loop);
bool kernel_on_link(struct io_system *system, unsigned interface, const struct ip_addr *addr);
/* Our best address for talking to `remote`, or NULL. */
const struct ip_addr *kernel_link_source(const struct kernel_link *link,
                                         const struct ip_addr *remote);

/* socket.c */
socklen_t kernel_address_from(union kernel_address *address, const struct ip_endpoint *endpoint,
                              int index);
struct ip_endpoint kernel_address_endpoint(const union kernel_address *address);
/* A non-blocking socket on that Linux interface with a TTL of 255, or -1 with errno set. */
int kernel_socket(int family, int type, int index);
bool kernel_source_add(struct kernel_loop *loop, struct kernel_source *source, uint32_t events);
void kernel_source_close(struct kernel_source *source);
/*
 * `binding` starts an allocation, which is freed on failure or else with the loop. The caller has
 * set all but `node` and `sockets`.
 */
bool kernel_binding_open(struct kernel_binding *binding,
                         void (*ready)(struct kernel_loop *, struct kernel_source *, uint32_t),
                         struct error *error);
bool kernel_binding_renew(struct kernel_binding *binding, struct error *error);
void kernel_binding_free(struct kernel_binding *binding);

/* stream.c */
/* Takes over `fd`, and closes it on failure. */
struct kernel_stream *kernel_stream_open(struct kernel_loop *loop, unsigned interface, int fd,
                                         enum kernel_stream_state state);
void kernel_stream_established(struct kernel_stream *stream);
/* Resets the connection, and tells the owner if there still is one. */
void kernel_stream_end(struct kernel_stream *stream, enum stream_end why, const char *detail);
void kernel_stream_discard(struct kernel_stream *stream);
enum stream_end kernel_stream_end_of(int failure);
void kernel_streams_flush(struct kernel_loop *loop);
void kernel_streams_free_retired(struct kernel_loop *loop);

/* connect.c */
struct stream *kernel_connect(struct io *io, const struct io_connect *request,
                              enum stream_end *why);
bool kernel_listen(struct io *io, unsigned interface, uint16_t port, io_accept_fn *accept,
                   void *context, struct error *error);

/* datagram.c */
struct io_socket *kernel_udp_open(const struct io_socket *common, struct error *error);
bool kernel_udp_join(struct io_socket *socket, const struct ip_addr *group, struct error *error);
bool kernel_udp_send(struct io_socket *socket, const struct io_datagram *datagram);
