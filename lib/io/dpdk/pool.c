/* Pools of mbufs, and mbufs as the buffers of a frame port. */
#include "io/dpdk/nic.h"

#include <rte_errno.h>
#include <sys/mman.h>

#define CACHE_MBUFS 256
/* What one worker can hold: a cache at its fullest, a received burst and a staged one. */
#define WORKER_MBUFS (2 * CACHE_MBUFS + 2 * FRAME_BURST)
#define HUGE_PAGE_BYTES (2 * MIB)
#define MIN_FRAME_BYTES (RTE_ETHER_MIN_LEN - RTE_ETHER_CRC_LEN)

struct pool_name {
    char text[RTE_MEMPOOL_NAMESIZE];
};

static struct pool_name name_of(const struct dpdk_pool *pool)
{
    struct pool_name name;

    snprintf(name.text, sizeof(name.text), "%" PRIxPTR, (uintptr_t)pool);
    return name;
}

/*
 * All queues share one pool. An mbuf goes to the cache of the thread that frees it, so with a pool
 * for each queue, every worker would in time strand a cacheful of each pool.
 */
static unsigned mbufs_needed(const struct dpdk_port *port)
{
    unsigned workers = port->dpdk->config->workers, queues = port->port.queue_count;
    /* Besides the workers, the thread that stops the device has a cache. */
    unsigned count = workers * WORKER_MBUFS + 2 * CACHE_MBUFS;

    /* The other drivers copy, so their rings hold none of these. */
    if (port->kind >= DPDK_PCI)
        count += queues * (NIC_RX_DESCRIPTORS + NIC_TX_DESCRIPTORS);
    return count + (workers - 1) * (FRAME_RING_IN + FRAME_RING_OUT);
}

/* Without huge pages the EAL's memory is shared, and Linux gives that no transparent ones. */
static bool populate(struct dpdk_pool *pool)
{
    const struct rte_mempool *mbufs = pool->mbufs;
    size_t object_bytes = mbufs->header_size + mbufs->elt_size + mbufs->trailer_size;
    size_t bytes = RTE_ALIGN_CEIL(mbufs->size * object_bytes, HUGE_PAGE_BYTES);
    void *memory = mmap(NULL, bytes + HUGE_PAGE_BYTES, PROT_READ | PROT_WRITE,
                        MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);

    if (memory == MAP_FAILED)
        return false;
    pool->memory = memory;
    pool->memory_bytes = bytes + HUGE_PAGE_BYTES;
    memory = RTE_PTR_ALIGN_CEIL(memory, HUGE_PAGE_BYTES);
    madvise(memory, bytes, MADV_HUGEPAGE);
    return rte_mempool_populate_iova(pool->mbufs, memory, (uintptr_t)memory, bytes, NULL, NULL) ==
           (int)mbufs->size;
}

static bool create(struct dpdk_pool *pool, unsigned count, unsigned size)
{
    pool->mbufs = rte_mempool_create_empty(name_of(pool).text, count, size, CACHE_MBUFS,
                                           sizeof(struct rte_pktmbuf_pool_private), SOCKET_ID_ANY,
                                           RTE_MEMPOOL_F_NO_IOVA_CONTIG);
    if (!pool->mbufs || rte_mempool_set_ops_byname(pool->mbufs, "ring_mp_mc", NULL) != 0)
        return false;
    rte_pktmbuf_pool_init(pool->mbufs, NULL);
    if (!populate(pool))
        return false;
    rte_mempool_obj_iter(pool->mbufs, rte_pktmbuf_init, NULL);
    return true;
}

static bool open_pool(struct dpdk_pool *pool, const struct dpdk_port *port)
{
    unsigned room = RTE_PKTMBUF_HEADROOM + port->room_bytes;

    if (port->kind < DPDK_PCI)
        return create(pool, mbufs_needed(port), sizeof(struct rte_mbuf) + room);
    pool->mbufs = rte_pktmbuf_pool_create(name_of(pool).text, mbufs_needed(port), CACHE_MBUFS, 0,
                                          room, rte_eth_dev_socket_id(port->id));
    return pool->mbufs;
}

struct rte_mempool *dpdk_pool_open(struct dpdk_port *port, struct error *error)
{
    /* The pool is kept when its port is probed anew: other workers still use it. */
    if (port->pool.mbufs || open_pool(&port->pool, port))
        return port->pool.mbufs;
    if (port->kind >= DPDK_PCI)
        memory_ran_out(port->dpdk, "packet buffers", error);
    else
        error_format(error, "no memory for packet buffers: %s", rte_strerror(rte_errno));
    return NULL;
}

void dpdk_pool_close(struct dpdk_pool *pool)
{
    rte_mempool_free(pool->mbufs);
    if (pool->memory)
        munmap(pool->memory, pool->memory_bytes);
    *pool = (struct dpdk_pool){0};
}

/*
 * NONE is virtio's word for a frame from its own host, whose checksum was never filled in. Most
 * drivers leave the IP header's unknown for IPv6, and lib/net then checks the frame.
 */
static bool checksums_good(uint64_t flags)
{
    uint64_t ip = flags & RTE_MBUF_F_RX_IP_CKSUM_MASK, l4 = flags & RTE_MBUF_F_RX_L4_CKSUM_MASK;

    if (l4 == RTE_MBUF_F_RX_L4_CKSUM_NONE)
        return ip != RTE_MBUF_F_RX_IP_CKSUM_BAD;
    return l4 == RTE_MBUF_F_RX_L4_CKSUM_GOOD && ip == RTE_MBUF_F_RX_IP_CKSUM_GOOD;
}

void dpdk_describe(void *const *buffers, struct net_frame *frames, unsigned count)
{
    for (unsigned i = 0; i < count; i++) {
        const struct rte_mbuf *mbuf = buffers[i];

        frames[i] = (struct net_frame){
            .data = rte_pktmbuf_mtod(mbuf, const uint8_t *),
            .length = mbuf->data_len,
            .checksums_good = checksums_good(mbuf->ol_flags),
        };
        rte_prefetch0(frames[i].data);
    }
}

void *dpdk_allocate(struct frame_port *common, unsigned queue UNUSED, size_t length, uint8_t **data)
{
    struct dpdk_port *port = dpdk_port_of(common);
    struct rte_mbuf *mbuf = rte_pktmbuf_alloc(port->pool.mbufs);

    if (unlikely(!mbuf))
        return NULL;
    *data = rte_pktmbuf_mtod(mbuf, uint8_t *);
    /* Not every NIC pads for itself. */
    if (length < MIN_FRAME_BYTES) {
        memset(*data, 0, MIN_FRAME_BYTES);
        length = MIN_FRAME_BYTES;
    }
    mbuf->pkt_len = mbuf->data_len = length;
    return mbuf;
}

void dpdk_release(void **buffers, unsigned count)
{
    rte_pktmbuf_free_bulk((struct rte_mbuf **)buffers, count);
}
