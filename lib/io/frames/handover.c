/*
 * Frames that cross between workers.
 *
 * A connection belongs to worker `local port % workers`. On a port with RSS we also pick the local
 * port so that the hash leads to that worker's queue, and only ARP, ND and datagrams cross. On a
 * port with one queue, worker 0 receives and sends for all. Our XDP program knows the rule, and
 * picks the queue by it.
 *
 * Each ring has one producer and one consumer, so a preempted worker holds nobody up. A producer
 * raises the consumer's `mail` flag, and rings are not looked at without it.
 */
#include "io/rte.h"

#include <rte_ring.h>
#include <stdlib.h>

#include "io/frames/loop.h"
#include "io/frames/rss.h"

#define RSS_RING 512
/* Each note costs the other workers a cache miss. */
#define DRAINED_NOTE_NS (100 * NS_PER_US)

static unsigned worker_count(const struct frame_port *port)
{
    return port->system->system.config->workers;
}

/*
 * The ring from one worker to another, or NULL. It holds received frames if `from` has a queue, and
 * otherwise frames to send.
 */
static struct rte_ring **ring_between(const struct frame_port *port, unsigned from, unsigned to)
{
    return &port->rings[to * worker_count(port) + from];
}

static unsigned ring_size(const struct frame_port *port, unsigned from, unsigned to)
{
    if (from == to)
        return 0;
    if (from == 0 && (port->queue_count == 1 || port->rss_table_size == 0))
        return FRAME_RING_IN;
    if (port->queue_count > 1)
        return RSS_RING;
    return to == 0 ? FRAME_RING_OUT : 0;
}

bool handover_open(struct frame_port *port)
{
    unsigned workers = worker_count(port);

    port->rings = calloc((size_t)workers * workers, sizeof(*port->rings));
    for (unsigned i = 0; port->rings && i < workers * workers; i++) {
        unsigned from = i % workers, to = i / workers, size = ring_size(port, from, to);
        struct rte_ring **ring = ring_between(port, from, to);

        if (size == 0)
            continue;
        *ring = alloc_lines(rte_ring_get_memsize(size));
        if (!*ring)
            return false;
        rte_ring_init(*ring, "handover", size, RING_F_SP_ENQ | RING_F_SC_DEQ);
    }
    return port->rings;
}

void handover_close(struct frame_port *port)
{
    unsigned workers = worker_count(port);

    for (unsigned i = 0; port->rings && i < workers * workers; i++) {
        unsigned from = i % workers, count;
        struct rte_ring *ring = *ring_between(port, from, i / workers);
        void *buffers[FRAME_BURST];

        while (ring && (count = rte_ring_sc_dequeue_burst(ring, buffers, FRAME_BURST, NULL))) {
            unsigned sent =
                from < port->queue_count ? 0 : port->ops->transmit(port, 0, buffers, count);

            port->ops->release(buffers + sent, count - sent);
        }
        free(ring);
    }
    free(port->rings);
}

bool handover_steers_to(const struct frame_port *port, unsigned worker,
                        const struct ip_endpoint *local, const struct ip_endpoint *remote)
{
    return local->port % worker_count(port) == worker &&
           (port->queue_count == 1 || port->rss_table_size == 0 ||
            rss_queue(rss_hash(remote, local), port->rss_table_size, port->queue_count) == worker);
}

/* All workers share a lone queue, and the frames of all but one must also fit a ring of ours. */
struct net_room handover_room(const struct frame_port *port, unsigned worker)
{
    unsigned sharers = port->queue_count == 1 ? worker_count(port) : 1;
    struct net_room room = {(port->room.frames + sharers - 1) / sharers,
                            port->room.joined_bytes / sharers};

    if (worker >= port->queue_count)
        room.frames = min_u64(room.frames ?: UINT32_MAX, FRAME_RING_IN - 1);
    return room;
}

void handover_note_drained(struct frame_port *port, uint64_t now_ns)
{
    if (now_ns - port->drained_ns >= DRAINED_NOTE_NS)
        __atomic_store_n(&port->drained_ns, now_ns, __ATOMIC_RELEASE);
}

bool handover_drained(const struct frame_loop *loop, struct frame_lane *lane)
{
    uint64_t drained_ns = __atomic_load_n(&lane->port->drained_ns, __ATOMIC_ACQUIRE);

    if (drained_ns == lane->drained_ns ||
        !rte_ring_empty(*ring_between(lane->port, 0, loop->io.worker)))
        return false;
    lane->drained_ns = drained_ns;
    return true;
}

static void post_mail(struct frame_worker *worker)
{
    /* An exchange, as in handover_collect, so that each sees the rings as the other left them. */
    if (!__atomic_exchange_n(&worker->mail, true, __ATOMIC_ACQ_REL))
        waker_wake(&worker->waker);
}

/* Waiting for a slow worker would hold up all the others, so its frames are dropped instead. */
static void pass(struct frame_loop *loop, struct frame_port *port, unsigned to, void *buffer)
{
    struct frame_worker_counters *counters = &loop->shared->counters;

    if (buffer && rte_ring_sp_enqueue(*ring_between(port, loop->io.worker, to), buffer) == 0) {
        counter_inc(&counters->port_handovers);
        return;
    }
    counter_inc(&counters->port_handover_drops);
    port->ops->release(&buffer, buffer != NULL);
}

static void pass_copies(struct frame_loop *loop, struct frame_port *port,
                        const struct net_frame *frame)
{
    size_t length = min_u64(frame->length, NET_MTU_MIN + NET_LINK_HEADER_MAX);

    for (unsigned to = 0; to < loop->workers; to++) {
        uint8_t *data;

        if (to == loop->io.worker)
            continue;

        void *copy = port->ops->allocate(port, loop->io.worker, length, &data);

        if (copy)
            memcpy(data, frame->data, length);
        pass(loop, port, to, copy);
    }
}

unsigned handover_sort(struct frame_loop *loop, struct frame_port *port, void **buffers,
                       struct net_frame *frames, unsigned count)
{
    uint64_t addressees = 0;
    unsigned kept = 0;

    for (unsigned i = 0; i < count; i++) {
        uint16_t local_port;
        enum net_class class = net_classify(frames[i].data, frames[i].length, &local_port);
        unsigned owner = class == NET_CLASS_TCP ? local_port % loop->workers : 0;

        if (unlikely(class == NET_CLASS_NEIGHBOUR)) {
            pass_copies(loop, port, &frames[i]);
            addressees = UINT64_MAX;
            owner = loop->io.worker;
        }
        if (owner == loop->io.worker) {
            buffers[kept] = buffers[i];
            frames[kept++] = frames[i];
        } else {
            pass(loop, port, owner, buffers[i]);
            addressees |= UINT64_C(1) << owner;
        }
    }
    for (unsigned to = 0; addressees && to < loop->workers; to++) {
        if (addressees >> to & 1 && to != loop->io.worker)
            post_mail(&loop->system->workers[to]);
    }
    return kept;
}

unsigned handover_transmit(struct frame_loop *loop, struct frame_port *port, void **buffers,
                           unsigned count)
{
    unsigned sent =
        rte_ring_sp_enqueue_burst(*ring_between(port, loop->io.worker, 0), buffers, count, NULL);

    if (sent > 0)
        post_mail(&loop->system->workers[0]);
    return sent;
}

static unsigned collect_input(struct frame_loop *loop, struct frame_port *port,
                              struct rte_ring *ring)
{
    void *buffers[FRAME_BURST];
    struct net_frame frames[FRAME_BURST];
    unsigned count = rte_ring_sc_dequeue_burst(ring, buffers, FRAME_BURST, NULL);

    if (count > 0) {
        port->ops->describe(buffers, frames, count);
        net_input(loop->net, port->number, frames, count);
        port->ops->release(buffers, count);
    }
    return count;
}

static unsigned collect_output(struct frame_loop *loop, struct frame_lane *lane,
                               struct rte_ring *ring)
{
    if (lane->staged_count == FRAME_BURST)
        frame_lane_send(loop, lane);

    unsigned count = rte_ring_sc_dequeue_burst(ring, lane->staged + lane->staged_count,
                                               FRAME_BURST - lane->staged_count, NULL);

    lane->staged_count += count;
    return count;
}

unsigned handover_collect(struct frame_loop *loop)
{
    unsigned handled = 0;
    bool more = false;

    (void)__atomic_exchange_n(&loop->shared->mail, false, __ATOMIC_ACQ_REL);
    for (unsigned i = 0; i < loop->system->port_count; i++) {
        struct frame_lane *lane = &loop->lanes[i];
        unsigned first = lane->next_relayed++;

        for (unsigned turn = 0; turn < loop->workers; turn++) {
            unsigned from = (first + turn) % loop->workers;
            struct rte_ring *ring = *ring_between(lane->port, from, loop->io.worker);

            if (!ring)
                continue;
            handled += from < lane->port->queue_count ? collect_input(loop, lane->port, ring)
                                                      : collect_output(loop, lane, ring);
            more |= !rte_ring_empty(ring);
        }
    }
    if (more)
        (void)__atomic_exchange_n(&loop->shared->mail, true, __ATOMIC_ACQ_REL);
    return handled;
}
