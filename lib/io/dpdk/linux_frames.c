/* How a Linux port's frames move: by the packet socket alone, or by AF_XDP and that socket. */
#include "io/dpdk/linux.h"

#include <stdlib.h>
#include <sys/epoll.h>
#include <unistd.h>

/* A buffer with this bit points to the net_frame of a frame in a umem. Any other is an mbuf. */
#define IN_UMEM ((uintptr_t)1)

unsigned linux_packet_receive(struct frame_port *common, unsigned queue UNUSED, void **buffers,
                              unsigned max)
{
    struct linux_port *port = linux_of(common);

    return likely(port->packet.fd >= 0) ? packet_receive(&port->packet, &port->base, buffers, max)
                                        : 0;
}

unsigned linux_packet_transmit(struct frame_port *common, unsigned queue UNUSED, void **buffers,
                               unsigned count)
{
    struct linux_port *port = linux_of(common);

    if (unlikely(!frame_port_is_up(common)))
        return 0;
    return packet_transmit(&port->packet, &port->base, buffers, count);
}

static void let_go(struct shared_xdp *shared)
{
    if (shared && __atomic_sub_fetch(&shared->holders, 1, __ATOMIC_ACQ_REL) == 0) {
        xdp_close(shared->xdp);
        free(shared);
    }
}

bool linux_watch(struct linux_port *port, unsigned worker, int fd, struct error *error)
{
    if (port->epolls[worker] < 0)
        port->epolls[worker] = epoll_create1(EPOLL_CLOEXEC);
    return epoll_ctl(port->epolls[worker], EPOLL_CTL_ADD, fd,
                     &(struct epoll_event){.events = EPOLLIN}) == 0 ||
           error_set(error, "cannot wait for the port's sockets: %m");
}

bool linux_share_xdp(struct linux_port *port, struct xdp *xdp, struct error *error)
{
    const unsigned workers = port->base.dpdk->config->workers;
    struct shared_xdp *old = port->xdp, *shared = xdp ? malloc(sizeof(*shared)) : NULL;
    bool good = !xdp || shared || error_set(error, "out of memory");

    for (unsigned i = 0; good && xdp && i < xdp->queue_count * workers; i++)
        good =
            linux_watch(port, i % workers, xsks_fd(xdp->sockets, i / workers, i % workers), error);
    if (!good) {
        xdp_close(xdp);
        free(shared);
        return false;
    }
    if (shared)
        *shared = (struct shared_xdp){xdp, 1};
    pthread_mutex_lock(&port->lock);
    __atomic_store_n(&port->xdp, shared, __ATOMIC_RELAXED);
    pthread_mutex_unlock(&port->lock);
    let_go(old);
    return true;
}

void linux_close_xdp(struct linux_port *port)
{
    /* Generic mode slows Linux's traffic, and coming back to it bounces no link. */
    if (port->xdp && port->xdp->xdp->mode == PROGRAM_GENERIC)
        program_detach(&port->netdev, PROGRAM_GENERIC);
    for (unsigned i = 0; i < IO_MAX_WORKERS; i++) {
        let_go(port->held[i]);
        if (port->epolls[i] >= 0)
            close(port->epolls[i]);
    }
    linux_share_xdp(port, NULL, NULL);
}

/* Only between bursts, when the worker has no frame of the old umem. */
static void renew_hold(struct linux_port *port, unsigned worker)
{
    let_go(port->held[worker]);
    pthread_mutex_lock(&port->lock);
    port->held[worker] = port->xdp;
    if (port->xdp)
        __atomic_add_fetch(&port->xdp->holders, 1, __ATOMIC_RELAXED);
    pthread_mutex_unlock(&port->lock);
}

/* A frame that may be handed to another worker must leave the umem. All but a few are TCP. */
static bool stays_here(const struct net_frame *frame, unsigned worker, unsigned workers)
{
    uint16_t local_port;

    return workers == 1 ||
           (net_classify(frame->data, frame->length, &local_port) == NET_CLASS_TCP &&
            local_port % workers == worker);
}

static void *copy_out(struct frame_port *port, unsigned worker, const struct net_frame *frame)
{
    uint8_t *data;
    struct rte_mbuf *mbuf = dpdk_allocate(port, worker, frame->length, &data);

    if (!mbuf) {
        counter_inc(&port->system->workers[worker].counters.port_handover_drops);
        return NULL;
    }
    mbuf->pkt_len = mbuf->data_len = frame->length; /* without the padding for a NIC */
    memcpy(data, frame->data, frame->length);
    return mbuf;
}

unsigned linux_xdp_receive(struct frame_port *common, unsigned worker, void **buffers, unsigned max)
{
    struct linux_port *port = linux_of(common);
    const struct net_frame *frames;

    if (unlikely(port->held[worker] != __atomic_load_n(&port->xdp, __ATOMIC_RELAXED)))
        renew_hold(port, worker);

    const struct shared_xdp *held = port->held[worker];
    /* Neither source can starve the other. */
    unsigned count = worker == 0 ? linux_packet_receive(common, 0, buffers, max / 2) : 0;
    unsigned lent = held ? xsks_receive(held->xdp->sockets, worker, max - count, &frames) : 0;

    for (unsigned i = 0; i < lent; i++) {
        buffers[count] = likely(stays_here(&frames[i], worker, common->queue_count))
                             ? (void *)((uintptr_t)&frames[i] | IN_UMEM)
                             : copy_out(common, worker, &frames[i]);
        count += buffers[count] != NULL;
    }
    return count;
}

void linux_xdp_describe(void *const *buffers, struct net_frame *frames, unsigned count)
{
    for (unsigned i = 0; i < count; i++) {
        if (likely((uintptr_t)buffers[i] & IN_UMEM))
            frames[i] = *(const struct net_frame *)((uintptr_t)buffers[i] - IN_UMEM);
        else
            dpdk_describe(&buffers[i], &frames[i], 1);
    }
}

/* A frame in a umem goes back at its worker's next burst. */
void linux_xdp_release(void **buffers, unsigned count)
{
    for (unsigned i = 0; i < count; i++) {
        if (unlikely(!((uintptr_t)buffers[i] & IN_UMEM)))
            dpdk_release(&buffers[i], 1);
    }
}

unsigned linux_xdp_transmit(struct frame_port *common, unsigned worker, void **buffers,
                            unsigned count)
{
    struct linux_port *port = linux_of(common);
    const struct shared_xdp *held = port->held[worker];
    struct net_frame frames[FRAME_BURST];

    /* The first frames after a link comes up precede the burst that would renew the hold. */
    if (unlikely(!held || held != __atomic_load_n(&port->xdp, __ATOMIC_RELAXED))) {
        pthread_mutex_lock(&port->lock);
        count = linux_packet_transmit(common, 0, buffers, count);
        pthread_mutex_unlock(&port->lock);
        return count;
    }
    if (unlikely(!frame_port_is_up(common)))
        return 0;
    dpdk_describe(buffers, frames, count);
    count = xsks_transmit(held->xdp->sockets, worker, frames, count);
    dpdk_release(buffers, count);
    return count;
}
