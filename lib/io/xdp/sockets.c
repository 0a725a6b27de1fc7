/* Documentation/networking/af_xdp.rst in Linux's source describes the rings and who owns each. */
#include "io/xdp/sockets.h"

#include <errno.h>
#include <linux/bpf.h>
#include <linux/if_xdp.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <sys/socket.h>
#include <unistd.h>

#include "io/xdp/steer.h"

#define HUGE_PAGE_BYTES (2 * MIB)
/* What the receive rings hold in all: those of a port, those of a queue, and the least of one. */
#define PORT_FRAMES 32768
#define QUEUE_FRAMES_MAX 16384
#define QUEUE_FRAMES_MIN 1024
#define SOCKET_FRAMES_MIN 256
/*
 * With zero-copy the NIC receives Linux's traffic into the umem too. These chunks are beyond what
 * our rings can hold, so that traffic flows even while the gateway stands still.
 */
#define SPARE_CHUNKS 512
#define SEND_CHUNKS 512
/* Without zero-copy Linux sends 32 frames for each system call. */
#define MAX_KICKS (SEND_CHUNKS / 32)
#define MAX_CLOSERS 32
#define STATISTICS_INTERVAL_NS (200 * NS_PER_MS)

_Static_assert(STEER_MAX_FRAME_BYTES == XSK_CHUNK_BYTES - XDP_PACKET_HEADROOM,
               "a frame fills a chunk");

/* The positions run on, and wrap at 2^32. */
struct ring {
    uint32_t *producer, *consumer, *flags;
    void *entries;
    uint32_t mask;
    void *mapping;
    size_t mapping_bytes;
};

struct xsk {
    int fd;
    struct ring received, to_send; /* a worker sends on one of its sockets only */
};

struct queue {
    uint8_t *umem;
    void *mapping;
    pthread_mutex_t lock; /* over the rest; workers meet on it once for each burst */
    struct ring fill, completed;
    unsigned idle_count;
    uint64_t idle[SEND_CHUNKS];
} CACHE_ALIGNED;

struct lane {
    struct xsk *sockets; /* one for each queue */
    unsigned send_queue;
    unsigned next_queue;
    bool unsent;
    unsigned lent_count;
    struct net_frame lent[FRAME_BURST];
    uint16_t lent_queues[FRAME_BURST];
} CACHE_ALIGNED;

struct xsks {
    struct xsk_config config;
    uint32_t socket_frames, receive_chunks;
    size_t umem_bytes;
    struct queue *queues;
    uint64_t lost, statistics_ns;
    struct lane lanes[];
};

static uint32_t power_of_two_within(uint32_t number)
{
    return UINT32_C(1) << (31 - __builtin_clz(number));
}

static uint32_t ring_count(const struct ring *ring)
{
    return __atomic_load_n(ring->producer, __ATOMIC_ACQUIRE) -
           __atomic_load_n(ring->consumer, __ATOMIC_RELAXED);
}

static void advance(uint32_t *position, uint32_t count)
{
    __atomic_store_n(position, *position + count, __ATOMIC_RELEASE);
}

static bool needs_wakeup(const struct ring *ring)
{
    return __atomic_load_n(ring->flags, __ATOMIC_RELAXED) & XDP_RING_NEED_WAKEUP;
}

static uint64_t *chunk_at(const struct ring *ring, uint32_t position)
{
    return (uint64_t *)ring->entries + (position & ring->mask);
}

static struct xdp_desc *descriptor_at(const struct ring *ring, uint32_t position)
{
    return (struct xdp_desc *)ring->entries + (position & ring->mask);
}

static bool ring_open(struct ring *ring, int fd, int option, uint32_t size)
{
    struct xdp_mmap_offsets all;

    if (setsockopt(fd, SOL_XDP, option, &size, sizeof(size)) < 0 ||
        getsockopt(fd, SOL_XDP, XDP_MMAP_OFFSETS, &all, &(socklen_t){sizeof(all)}) < 0)
        return false;

    const struct {
        const struct xdp_ring_offset *offsets;
        off_t page;
        size_t entry_bytes;
    } kinds[] = {
        [XDP_RX_RING] = {&all.rx, XDP_PGOFF_RX_RING, sizeof(struct xdp_desc)},
        [XDP_TX_RING] = {&all.tx, XDP_PGOFF_TX_RING, sizeof(struct xdp_desc)},
        [XDP_UMEM_FILL_RING] = {&all.fr, XDP_UMEM_PGOFF_FILL_RING, sizeof(uint64_t)},
        [XDP_UMEM_COMPLETION_RING] = {&all.cr, XDP_UMEM_PGOFF_COMPLETION_RING, sizeof(uint64_t)},
    };
    const struct xdp_ring_offset *offsets = kinds[option].offsets;
    size_t bytes = offsets->desc + size * kinds[option].entry_bytes;
    char *at = mmap(NULL, bytes, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_POPULATE, fd,
                    kinds[option].page);

    if (at == MAP_FAILED)
        return false;
    *ring = (struct ring){
        .producer = (uint32_t *)(at + offsets->producer),
        .consumer = (uint32_t *)(at + offsets->consumer),
        .flags = (uint32_t *)(at + offsets->flags),
        .entries = at + offsets->desc,
        .mask = size - 1,
        .mapping = at,
        .mapping_bytes = bytes,
    };
    return true;
}

static void ring_close(const struct ring *ring)
{
    if (ring->mapping)
        munmap(ring->mapping, ring->mapping_bytes);
}

static bool umem_open(const struct xsks *xsks, struct queue *queue, int fd)
{
    void *mapping = mmap(NULL, xsks->umem_bytes + HUGE_PAGE_BYTES, PROT_READ | PROT_WRITE,
                         MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);

    if (mapping == MAP_FAILED)
        return false;
    queue->mapping = mapping;
    queue->umem = (uint8_t *)mapping + -(uintptr_t)mapping % HUGE_PAGE_BYTES;
    madvise(queue->umem, xsks->umem_bytes, MADV_HUGEPAGE);

    struct xdp_umem_reg umem;

    memset(&umem, 0, sizeof(umem)); /* later kernels have a field in its padding */
    umem.addr = (uintptr_t)queue->umem;
    umem.len = xsks->umem_bytes;
    umem.chunk_size = XSK_CHUNK_BYTES;
    if (setsockopt(fd, SOL_XDP, XDP_UMEM_REG, &umem, sizeof(umem)) < 0 ||
        !ring_open(&queue->fill, fd, XDP_UMEM_FILL_RING,
                   2 * power_of_two_within(xsks->receive_chunks)) ||
        !ring_open(&queue->completed, fd, XDP_UMEM_COMPLETION_RING, SEND_CHUNKS))
        return false;
    for (uint64_t i = 0; i < xsks->receive_chunks; i++)
        *chunk_at(&queue->fill, i) = i * XSK_CHUNK_BYTES;
    advance(queue->fill.producer, xsks->receive_chunks);
    for (uint64_t i = 0; i < SEND_CHUNKS; i++)
        queue->idle[queue->idle_count++] = (xsks->receive_chunks + i) * XSK_CHUNK_BYTES;
    return true;
}

static bool socket_open(struct xsks *xsks, unsigned queue, unsigned worker)
{
    struct lane *lane = &xsks->lanes[worker];
    struct xsk *xsk = &lane->sockets[queue];
    struct sockaddr_xdp address = {
        .sxdp_family = AF_XDP,
        .sxdp_flags = XDP_USE_NEED_WAKEUP | (xsks->config.copy ? XDP_COPY : 0),
        .sxdp_ifindex = xsks->config.index,
        .sxdp_queue_id = queue,
    };

    if (worker > 0) {
        address.sxdp_flags = XDP_SHARED_UMEM;
        address.sxdp_shared_umem_fd = xsks_fd(xsks, queue, 0);
    }
    xsk->fd = socket(AF_XDP, SOCK_RAW | SOCK_CLOEXEC, 0);
    return xsk->fd >= 0 && (worker > 0 || umem_open(xsks, &xsks->queues[queue], xsk->fd)) &&
           ring_open(&xsk->received, xsk->fd, XDP_RX_RING, xsks->socket_frames) &&
           (queue != lane->send_queue ||
            ring_open(&xsk->to_send, xsk->fd, XDP_TX_RING, SEND_CHUNKS)) &&
           bind(xsk->fd, (struct sockaddr *)&address, sizeof(address)) == 0;
}

static void choose_sizes(struct xsks *xsks)
{
    const struct xsk_config *config = &xsks->config;
    uint32_t queue_frames =
        min_u64(max_u64(PORT_FRAMES / config->queues.receive, QUEUE_FRAMES_MIN), QUEUE_FRAMES_MAX);

    queue_frames = max_u64(queue_frames, config->deep_frames / config->queues.receive);
    xsks->socket_frames =
        power_of_two_within(max_u64(queue_frames / config->workers, SOCKET_FRAMES_MIN));
    xsks->receive_chunks = config->workers * (xsks->socket_frames + FRAME_BURST) + SPARE_CHUNKS;
    xsks->umem_bytes = (size_t)(xsks->receive_chunks + SEND_CHUNKS) * XSK_CHUNK_BYTES;
}

static bool open_all(struct xsks *xsks)
{
    const struct xsk_config *config = &xsks->config;
    const unsigned queues = config->queues.receive;

    xsks->queues = alloc_lines(queues * sizeof(*xsks->queues));
    if (!xsks->queues)
        return false;
    for (unsigned i = 0; i < queues; i++)
        pthread_mutex_init(&xsks->queues[i].lock, NULL);
    for (unsigned i = 0; i < config->workers; i++) {
        struct lane *lane = &xsks->lanes[i];

        lane->send_queue = i % min_u64(queues, config->queues.send);
        lane->sockets = alloc_lines(queues * sizeof(*lane->sockets));
        if (!lane->sockets)
            return false;
        for (unsigned j = 0; j < queues; j++)
            lane->sockets[j].fd = -1;
        for (unsigned j = 0; j < queues; j++) {
            if (!socket_open(xsks, j, i))
                return false;
        }
    }
    return true;
}

struct xsks *xsks_open(const struct xsk_config *config, struct error *error)
{
    struct xsks *xsks = alloc_lines(sizeof(*xsks) + config->workers * sizeof(*xsks->lanes));

    if (!xsks) {
        error_format(error, "out of memory");
        return NULL;
    }
    xsks->config = *config;
    choose_sizes(xsks);
    if (open_all(xsks))
        return xsks;

    int failure = errno;

    if (failure == EBUSY)
        error_format(error, "the interface is busy: another gateway or program has an AF_XDP "
                            "socket on it");
    else if (failure == ENOBUFS)
        error_format(error,
                     "AF_XDP may not lock its %zu MiB of buffers in memory; raise `ulimit -l`, or "
                     "grant CAP_IPC_LOCK",
                     (size_t)(config->queues.receive * xsks->umem_bytes / MIB + 1));
    else
        error_format(error, "cannot open an AF_XDP socket: %m");
    xsks_close(xsks);
    errno = failure;
    return NULL;
}

struct closer {
    const struct xsks *xsks;
    unsigned next; /* atomic */
};

static void *close_sockets(void *argument)
{
    struct closer *closer = argument;
    const struct xsk_config *config = &closer->xsks->config;

    for (unsigned i; (i = __atomic_fetch_add(&closer->next, 1, __ATOMIC_RELAXED)) <
                     config->workers * config->queues.receive;) {
        const struct xsk *sockets = closer->xsks->lanes[i % config->workers].sockets;
        const struct xsk *xsk = sockets ? &sockets[i / config->workers] : NULL;

        if (xsk && xsk->fd >= 0) {
            ring_close(&xsk->received);
            ring_close(&xsk->to_send);
            close(xsk->fd);
        }
    }
    return NULL;
}

/* Each close waits some 15 ms for the other CPUs, but many can wait together. */
static void close_sockets_together(const struct xsks *xsks)
{
    unsigned wanted = min_u64(xsks->config.workers * xsks->config.queues.receive - 1, MAX_CLOSERS);
    struct closer closer = {xsks, 0};
    pthread_t threads[MAX_CLOSERS];
    unsigned count = 0;

    while (count < wanted && pthread_create(&threads[count], NULL, close_sockets, &closer) == 0)
        count++;
    close_sockets(&closer);
    while (count > 0)
        pthread_join(threads[--count], NULL);
}

void xsks_close(struct xsks *xsks)
{
    if (!xsks)
        return;
    for (unsigned i = 0; xsks->queues && i < xsks->config.queues.receive; i++) {
        struct queue *queue = &xsks->queues[i];

        /* A mapped ring would keep its socket open. Linux has its own hold on the umem's pages. */
        ring_close(&queue->fill);
        ring_close(&queue->completed);
        if (queue->mapping)
            munmap(queue->mapping, xsks->umem_bytes + HUGE_PAGE_BYTES);
        pthread_mutex_destroy(&queue->lock);
    }
    close_sockets_together(xsks);
    for (unsigned i = 0; i < xsks->config.workers; i++)
        free(xsks->lanes[i].sockets);
    free(xsks->queues);
    free(xsks);
}

int xsks_fd(const struct xsks *xsks, unsigned queue, unsigned worker)
{
    return xsks->lanes[worker].sockets[queue].fd;
}

bool xsks_are_zero_copy(const struct xsks *xsks)
{
    struct xdp_options options = {0};

    getsockopt(xsks_fd(xsks, 0, 0), SOL_XDP, XDP_OPTIONS, &options, &(socklen_t){sizeof(options)});
    return options.flags & XDP_OPTIONS_ZEROCOPY;
}

uint32_t xsks_room(const struct xsks *xsks)
{
    return xsks->socket_frames;
}

/* True if frames are left that Linux will not send until it is asked again. */
static bool kick(const struct xsk *xsk)
{
    for (unsigned i = 0; i < MAX_KICKS; i++) {
        uint32_t waiting = ring_count(&xsk->to_send);

        if (waiting == 0 || !needs_wakeup(&xsk->to_send) ||
            sendto(xsk->fd, NULL, 0, MSG_DONTWAIT, NULL, 0) == 0)
            return false;
        if (ring_count(&xsk->to_send) == waiting)
            break;
    }
    return true;
}

/* The fill ring has a place for every chunk, so it is never full. */
static void take_back(struct xsks *xsks, struct lane *lane)
{
    for (unsigned i = 0; i < lane->lent_count;) {
        unsigned number = lane->lent_queues[i], count = 0;
        struct queue *queue = &xsks->queues[number];

        pthread_mutex_lock(&queue->lock);
        for (uint32_t at = *queue->fill.producer;
             i < lane->lent_count && lane->lent_queues[i] == number; i++, count++)
            *chunk_at(&queue->fill, at + count) =
                (uint64_t)(lane->lent[i].data - queue->umem) & -(uint64_t)XSK_CHUNK_BYTES;
        advance(queue->fill.producer, count);
        pthread_mutex_unlock(&queue->lock);
    }
    lane->lent_count = 0;
}

static void lend(const struct queue *queue, unsigned number, struct lane *lane, unsigned max)
{
    const struct xsk *xsk = &lane->sockets[number];
    uint32_t count = min_u64(ring_count(&xsk->received), max - lane->lent_count);
    uint32_t at = *xsk->received.consumer;

    if (count == 0) {
        if (unlikely(needs_wakeup(&queue->fill)))
            recvfrom(xsk->fd, NULL, 0, MSG_DONTWAIT, NULL, NULL);
        return;
    }
    for (uint32_t i = 0; i < count; i++) {
        const struct xdp_desc *descriptor = descriptor_at(&xsk->received, at + i);
        const uint8_t *data = queue->umem + descriptor->addr;

        __builtin_prefetch(data);
        lane->lent_queues[lane->lent_count] = number;
        lane->lent[lane->lent_count++] =
            (struct net_frame){.data = data, .length = descriptor->len};
    }
    advance(xsk->received.consumer, count);
}

unsigned xsks_receive(struct xsks *xsks, unsigned worker, unsigned max,
                      const struct net_frame **frames)
{
    const unsigned queues = xsks->config.queues.receive;
    struct lane *lane = &xsks->lanes[worker];

    take_back(xsks, lane);
    if (unlikely(lane->unsent))
        lane->unsent = kick(&lane->sockets[lane->send_queue]);
    for (unsigned i = 0; i < queues && lane->lent_count < max; i++) {
        unsigned number = lane->next_queue;

        lane->next_queue = number + 1 == queues ? 0 : number + 1;
        lend(&xsks->queues[number], number, lane, max);
    }
    *frames = lane->lent;
    return lane->lent_count;
}

static unsigned take_idle_chunks(struct queue *queue, uint64_t *chunks, unsigned wanted)
{
    pthread_mutex_lock(&queue->lock);

    uint32_t completed = ring_count(&queue->completed), at = *queue->completed.consumer;

    for (uint32_t i = 0; i < completed; i++)
        queue->idle[queue->idle_count++] = *chunk_at(&queue->completed, at + i);
    advance(queue->completed.consumer, completed);

    unsigned count = min_u64(wanted, queue->idle_count);

    for (unsigned i = 0; i < count; i++)
        chunks[i] = queue->idle[--queue->idle_count];
    pthread_mutex_unlock(&queue->lock);
    return count;
}

unsigned xsks_transmit(struct xsks *xsks, unsigned worker, const struct net_frame *frames,
                       unsigned count)
{
    struct lane *lane = &xsks->lanes[worker];
    struct queue *queue = &xsks->queues[lane->send_queue];
    const struct xsk *xsk = &lane->sockets[lane->send_queue];
    uint32_t at = *xsk->to_send.producer;
    uint64_t chunks[FRAME_BURST];

    count = min_u64(count, SEND_CHUNKS - ring_count(&xsk->to_send));
    count = take_idle_chunks(queue, chunks, count);
    for (unsigned i = 0; i < count; i++) {
        memcpy(queue->umem + chunks[i], frames[i].data, frames[i].length);
        *descriptor_at(&xsk->to_send, at + i) =
            (struct xdp_desc){.addr = chunks[i], .len = frames[i].length};
    }
    advance(xsk->to_send.producer, count);
    lane->unsent = kick(xsk);
    return count;
}

uint64_t xsks_check(struct xsks *xsks, uint64_t now_ns)
{
    uint64_t before = xsks->lost;

    /* Their worker may have gone to sleep. */
    for (unsigned i = 0; i < xsks->config.workers; i++)
        kick(&xsks->lanes[i].sockets[xsks->lanes[i].send_queue]);
    if (now_ns < xsks->statistics_ns)
        return 0;
    xsks->statistics_ns = now_ns + STATISTICS_INTERVAL_NS;
    xsks->lost = 0;
    for (unsigned i = 0; i < xsks->config.workers; i++) {
        for (unsigned j = 0; j < xsks->config.queues.receive; j++) {
            struct xdp_statistics counts = {0};

            getsockopt(xsks_fd(xsks, j, i), SOL_XDP, XDP_STATISTICS, &counts,
                       &(socklen_t){sizeof(counts)});
            xsks->lost += counts.rx_dropped + counts.rx_ring_full;
        }
    }
    return xsks->lost - before;
}
