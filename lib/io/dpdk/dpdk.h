/* The DPDK provider of frame ports: what its files share. */
#pragma once

#include "io/rte.h"

#include <net/if.h>
#include <rte_ethdev.h>

#include "io/frames/port.h"

#define DPDK_DEVARGS_MAX (IO_PORT_MAX + 128)

enum dpdk_kind {
    DPDK_LINUX, /* af_packet, with or without AF_XDP beside it */
    DPDK_MEMIF,
    DPDK_PCI,
    DPDK_OTHER, /* any other virtual device */
};

struct dpdk_pool {
    struct rte_mempool *mbufs;
    void *memory; /* NULL when the EAL provides it */
    size_t memory_bytes;
};

/* Each kind of port starts its own struct with this one. */
struct dpdk_port {
    struct frame_port port;
    struct dpdk *dpdk;
    enum dpdk_kind kind;
    const char *name; /* as the user wrote it */
    bool probed;
    uint16_t id;
    uint16_t room_bytes;     /* that an mbuf must have for a frame */
    uint16_t rx_descriptors; /* of each queue */
    uint8_t rss_key[UINT8_MAX];
    uint64_t missed;       /* the device's count when last read */
    uint64_t read_ns;      /* when to read it next */
    struct dpdk_pool pool; /* of all its queues */
};

struct dpdk {
    struct frame_provider provider;
    const struct io_config *config;
    struct frame_system *system;
    struct eal_log *log;
    struct memif_monitor *monitor;
    pthread_mutex_t bus_lock; /* DPDK has none around probing and removing devices */
    unsigned huge_mib;        /* that were free before the EAL started */
};

static inline struct dpdk_port *dpdk_port_of(struct frame_port *port)
{
    return container_of(port, struct dpdk_port, port);
}

/* devargs.c */
enum dpdk_kind dpdk_kind_of(const char *port);
/* Copies the value of `key` in device arguments. False when it is not there. */
bool dpdk_argument(const char *devargs, const char *key, char *value, size_t capacity);

/* eal_log.c */
/* From now until eal_log_settle, whatever DPDK's libraries print goes to our log too. */
struct eal_log *eal_log_open(struct log *log);
void eal_log_settle(struct eal_log *log);
/* DPDK's threads live on and may log, so this only detaches our log. */
void eal_log_close(struct eal_log *log);
/* Returns and forgets DPDK's first error since the last call, or else gives `fallback`. */
struct error eal_log_take_error(struct eal_log *log, const char *fallback);

/* eal.c */
bool eal_start(struct dpdk *dpdk, struct error *error);

/* device.c */
/* A zeroed port of `size` bytes that has no device yet. */
void *dpdk_port_new(struct dpdk *dpdk, const char *name, size_t size,
                    const struct frame_port_ops *ops);
/* Probes the device and sets its queues up. A port that has no MAC yet takes the device's. */
bool dpdk_port_probe(struct dpdk_port *port, const char *devargs, struct error *error);
bool dpdk_port_start(struct dpdk_port *port, struct error *error);
void dpdk_port_remove(struct dpdk_port *port);
/* Reads the device's count of lost frames, unless it just did. True if it read. */
bool dpdk_port_read_drops(struct dpdk_port *port, uint64_t now_ns);
unsigned dpdk_port_receive(struct frame_port *port, unsigned queue, void **buffers, unsigned max);
unsigned dpdk_port_transmit(struct frame_port *port, unsigned queue, void **buffers,
                            unsigned count);
void dpdk_port_close(struct frame_port *port);

/* nic.c */
/* A PCI NIC, or a virtual device that needs no special care. */
struct frame_port *dpdk_nic_open(struct dpdk *dpdk, const char *name, struct error *error);

/* pool.c */
/* Opens the port's pool, unless it has one, and returns it; or NULL. */
struct rte_mempool *dpdk_pool_open(struct dpdk_port *port, struct error *error);
void dpdk_pool_close(struct dpdk_pool *pool);
void dpdk_describe(void *const *buffers, struct net_frame *frames, unsigned count);
void *dpdk_allocate(struct frame_port *port, unsigned queue, size_t length, uint8_t **data);
void dpdk_release(void **buffers, unsigned count);

/* linux.c */
/* The checks that need no EAL, so that the usual mistakes are told at once. */
bool dpdk_linux_check(const struct io_config *config, const char *name, struct error *error);
struct frame_port *dpdk_linux_open(struct dpdk *dpdk, const char *name, struct error *error);
/* Once it is attached, and so has all of its addresses. */
bool dpdk_linux_start(struct frame_port *port, struct error *error);

/* memif.c */
struct frame_port *dpdk_memif_open(struct dpdk *dpdk, const char *name, struct error *error);
/* Once all ports are attached, and before they are closed. */
bool dpdk_memif_start(struct dpdk *dpdk, struct error *error);
void dpdk_memif_stop(struct dpdk *dpdk);
