/* What a back end provides to io.h. Each embeds the three structs below in its own. */
#pragma once

#include "base/alloc.h"
#include "io/io.h"

#define IO_TTL 255

/* Each is the function of io.h with the same name. */
struct io_ops {
    void (*system_close)(struct io_system *system);
    void (*system_counters)(struct io_system *system, io_counter_fn *visit, void *context);
    bool (*system_on_link)(struct io_system *system, unsigned interface,
                           const struct ip_addr *addr);
    /* `common` is the value for the new loop's struct io. */
    struct io *(*open)(const struct io *common, struct error *error);
    void (*close)(struct io *io);
    void (*thread_enter)(struct io *io); /* may be NULL */
    void (*thread_leave)(struct io *io); /* may be NULL */
    unsigned (*poll)(struct io *io);
    void (*flush)(struct io *io);
    void (*wait)(struct io *io, uint64_t deadline_ns);
    void (*wake)(struct io *io);
    bool (*lingering)(const struct io *io);
    struct stream *(*connect)(struct io *io, const struct io_connect *connect,
                              enum stream_end *why);
    bool (*listen)(struct io *io, unsigned interface, uint16_t port, io_accept_fn *accept,
                   void *context, struct error *error);
    /* `common` is the value for the new socket's struct io_socket. */
    struct io_socket *(*socket_open)(const struct io_socket *common, struct error *error);
    bool (*socket_join)(struct io_socket *socket, const struct ip_addr *group, struct error *error);
    bool (*socket_send)(struct io_socket *socket, const struct io_datagram *datagram);
};

struct io_system {
    const struct io_ops *ops;
    const struct io_config *config;
    uint64_t capabilities; /* for io_system_capabilities */
};

struct io {
    const struct io_ops *ops;
    struct io_system *system;
    unsigned worker;
    struct timers *timers;
    const struct io_events *events;
    void *context;
    uint64_t now_ns; /* of the last io_poll; before it, the time of `timers` */
};

struct io_socket {
    struct io *io;
    unsigned interface;
    uint16_t port;
    io_datagram_fn *received;
    void *context;
    bool skips_macs;
};

struct io_system *dpdk_system_open(const struct io_config *config, struct error *error);
struct io_system *kernel_system_open(const struct io_config *config, struct error *error);

/* The checks that hold for every back end. */
bool io_config_check(const struct io_config *config, struct error *error);

/* Whether `addr` is one of the interface's `host_count` hosts. */
bool io_config_has_host(const struct io_interface_config *interface, const struct ip_addr *addr);

/* For structs of counters, each `size` bytes long. */
void io_counters_add(void *sum, const void *counters, size_t size);
void io_counters_visit(const struct counter_info *infos, const void *counters, size_t size,
                       io_counter_fn *visit, void *context);

static inline void io_report_interface(struct io *io, unsigned interface, bool up)
{
    if (io->events && io->events->interface_changed)
        io->events->interface_changed(io->context, interface, up);
}
