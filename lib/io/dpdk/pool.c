/* Pools of mbufs, and mbufs as the buffers of a frame port. */
#include "io/dpdk/dpdk.h"

#include <rte_errno.h>
#include <sys/mman.h>

#define CACHE_MBUFS 256
/* What one worker can hold: a cache at its fullest, a received burst and a staged one. */
#define WORKER_MBUFS (2 * CACHE_MBUFS + 2 * FRAME_BURST)
#define HUGE_PAGE_BYTES (2 * MIB)
#define XDP_CHUNK_BYTES 4096
#define MIN_FRAME_BYTES (RTE_ETHER_MIN_LEN - RTE_ETHER_CRC_LEN)

static unsigned mbufs_needed(const struct dpdk_port *port)
{
    unsigned others = port->dpdk->config->workers - 1;
    unsigned count = WORKER_MBUFS + CACHE_MBUFS;

    /* af_packet and memif copy, so their rings hold no mbufs. AF_XDP has four rings. */
    if (port->kind == DPDK_AF_XDP)
        count += 2 * (DPDK_RX_DESCRIPTORS + DPDK_TX_DESCRIPTORS);
    else if (port->kind >= DPDK_PCI)
        count += DPDK_RX_DESCRIPTORS + DPDK_TX_DESCRIPTORS;
    if (port->port.queue_count > 1)
        return count + FRAME_RING_IN;
    return count + others * (WORKER_MBUFS + FRAME_RING_IN + FRAME_RING_OUT);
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

static bool open_in_own_memory(struct dpdk_pool *pool, const struct dpdk_port *port,
                               const char *name)
{
    unsigned size = sizeof(struct rte_mbuf) + RTE_PKTMBUF_HEADROOM + port->room_bytes;
    unsigned flags = RTE_MEMPOOL_F_NO_IOVA_CONTIG;

    /* A NIC writes straight into AF_XDP's mbufs, so each must fill one page exactly. */
    if (port->kind == DPDK_AF_XDP) {
        size = XDP_CHUNK_BYTES - RTE_CACHE_LINE_ROUNDUP(sizeof(struct rte_mempool_objhdr));
        flags |= RTE_MEMPOOL_F_NO_SPREAD;
    }
    pool->mbufs =
        rte_mempool_create_empty(name, mbufs_needed(port), size, CACHE_MBUFS,
                                 sizeof(struct rte_pktmbuf_pool_private), SOCKET_ID_ANY, flags);
    if (!pool->mbufs || rte_mempool_set_ops_byname(pool->mbufs, "ring_mp_mc", NULL) != 0)
        return false;
    rte_pktmbuf_pool_init(pool->mbufs, NULL);
    if (!populate(pool))
        return false;
    rte_mempool_obj_iter(pool->mbufs, rte_pktmbuf_init, NULL);
    return true;
}

bool dpdk_pool_open(struct dpdk_port *port, unsigned queue, struct error *error)
{
    struct dpdk_pool *pool = &port->pools[queue];
    char name[RTE_MEMPOOL_NAMESIZE];

    /* Kept when a port is probed anew, since other workers may still hold its mbufs. */
    if (pool->mbufs)
        return true;
    snprintf(name, sizeof(name), "%" PRIxPTR, (uintptr_t)pool);
    if (port->kind >= DPDK_PCI)
        pool->mbufs = rte_pktmbuf_pool_create(name, mbufs_needed(port), CACHE_MBUFS, 0,
                                              RTE_PKTMBUF_HEADROOM + port->room_bytes,
                                              rte_eth_dev_socket_id(port->id));
    else if (!open_in_own_memory(pool, port, name))
        dpdk_pool_close(pool);
    return pool->mbufs || error_set(error, "no memory for %u packet buffers: %s",
                                    mbufs_needed(port), rte_strerror(rte_errno));
}

void dpdk_pool_close(struct dpdk_pool *pool)
{
    rte_mempool_free(pool->mbufs);
    if (pool->memory)
        munmap(pool->memory, pool->memory_bytes);
    *pool = (struct dpdk_pool){0};
}

void dpdk_describe(void *const *buffers, struct net_frame *frames, unsigned count)
{
    for (unsigned i = 0; i < count; i++) {
        const struct rte_mbuf *mbuf = buffers[i];
        uint64_t flags = mbuf->ol_flags;

        frames[i] = (struct net_frame){
            .data = rte_pktmbuf_mtod(mbuf, const uint8_t *),
            .length = mbuf->data_len,
            .checksums_good =
                (flags & RTE_MBUF_F_RX_L4_CKSUM_MASK) == RTE_MBUF_F_RX_L4_CKSUM_GOOD &&
                (flags & RTE_MBUF_F_RX_IP_CKSUM_MASK) == RTE_MBUF_F_RX_IP_CKSUM_GOOD,
        };
        rte_prefetch0(frames[i].data);
    }
}

void *dpdk_allocate(struct frame_port *common, unsigned queue, size_t length, uint8_t **data)
{
    struct dpdk_port *port = dpdk_port_of(common);
    struct rte_mbuf *mbuf = rte_pktmbuf_alloc(port->pools[queue].mbufs);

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
