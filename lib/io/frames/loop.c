/* A worker's loop: bursts from the ports into its net, and the net's frames back to the ports. */
#include "io/frames/loop.h"

#include <stdlib.h>

#include "base/clock.h"

/* After its last input a loop spins for a while; then it sleeps, or naps for a part of its rest. */
#define SPIN_NS (50 * NS_PER_US)
#define NAP_SHARE 16
#define NAP_MIN_NS (20 * NS_PER_US)
#define NAP_MAX_NS (2 * NS_PER_MS)
/* Some drivers return only this many at a time, however full their ring is. */
#define DRIVER_BURST (FRAME_BURST / 2)

static unsigned transmit(struct frame_port *port, unsigned queue, void **buffers, unsigned count)
{
    struct io_tap *tap = __atomic_load_n(&port->tap, __ATOMIC_ACQUIRE);

    if (unlikely(tap))
        return tap_transmit(tap, queue, buffers, count);
    return port->ops->transmit(port, queue, buffers, count);
}

void frame_lane_send(struct frame_loop *loop, struct frame_lane *lane)
{
    struct frame_port *port = lane->port;
    unsigned count = lane->staged_count;
    unsigned sent = lane->has_queue ? transmit(port, loop->io.worker, lane->staged, count)
                                    : handover_transmit(loop, port, lane->staged, count);

    lane->staged_count -= sent;
    if (likely(sent == count))
        return;
    memmove(lane->staged, lane->staged + sent, lane->staged_count * sizeof(*lane->staged));
    if (frame_port_is_up(port)) {
        counter_inc(&loop->shared->counters.port_send_stalls);
    } else {
        counter_add(&loop->shared->counters.port_send_drops, lane->staged_count);
        port->ops->release(lane->staged, lane->staged_count);
        lane->staged_count = 0;
    }
}

static uint8_t *lend(void *context, unsigned number, size_t length)
{
    struct frame_loop *loop = context;
    struct frame_lane *lane = &loop->lanes[number];
    uint8_t *data;

    if (lane->staged_count == FRAME_BURST)
        frame_lane_send(loop, lane);
    if (unlikely(lane->staged_count == FRAME_BURST))
        return NULL;

    void *buffer =
        lane->port->ops->allocate(lane->port, lane->has_queue ? loop->io.worker : 0, length, &data);

    if (unlikely(!buffer))
        return NULL;
    lane->staged[lane->staged_count++] = buffer;
    return data;
}

static void interface_changed(void *context, unsigned interface, bool up)
{
    io_report_interface(&((struct frame_loop *)context)->io, interface, up);
}

static void conflict(void *context, unsigned interface, enum net_conflict kind,
                     const struct ip_addr *addr, uint64_t mac)
{
    const struct io_config *config = ((struct frame_loop *)context)->io.system->config;
    const char *name = config->interfaces[interface].name;

    if (kind == NET_CONFLICT_ADDRESS)
        log_warning(config->log, "%s: the host %s also uses our address %s; change one of them",
                    name, mac_text(mac, EUI48_LENGTH).text, ip_addr_text(addr).text);
    else if (kind == NET_CONFLICT_MAC)
        log_warning(config->log,
                    "%s: the host %s sends from our MAC %s and is ignored; give one of the two "
                    "another MAC",
                    name, ip_addr_text(addr).text, mac_text(mac, EUI48_LENGTH).text);
    else
        log_warning(config->log,
                    "%s: another host also uses our address %s, and from our own MAC %s; stop the "
                    "second gateway, or look for a loop",
                    name, ip_addr_text(addr).text, mac_text(mac, EUI48_LENGTH).text);
}

static bool steers_here(void *context, unsigned interface, const struct ip_endpoint *local,
                        const struct ip_endpoint *remote)
{
    const struct frame_loop *loop = context;

    return handover_steers_to(loop->lanes[loop->system->interfaces[interface].port].port,
                              loop->io.worker, local, remote);
}

static struct net *open_net(struct frame_loop *loop)
{
    static const struct net_hooks hooks = {lend, interface_changed, conflict, steers_here};
    const struct frame_system *system = loop->system;
    const struct io_config *config = system->system.config;
    struct net_interface_config *interfaces = calloc(config->interface_count, sizeof(*interfaces));
    struct net_config setup = {
        .interfaces = interfaces,
        .interface_count = config->interface_count,
        .key = {system->key.k0 + loop->io.worker, system->key.k1},
        .max_connections = config->max_streams,
        .secondary = loop->io.worker > 0,
        .listens_any_ttl = config->listens_any_ttl,
    };

    if (!interfaces)
        return NULL;
    for (unsigned i = 0; i < config->interface_count; i++) {
        interfaces[i] = system->interfaces[i];
        interfaces[i].room = handover_room(system->ports[interfaces[i].port], loop->io.worker);
    }

    struct net *net = net_create(&setup, &hooks, loop, loop->io.timers, loop->io.now_ns);

    free(interfaces);
    return net;
}

struct io *frame_loop_open(const struct io *common, struct error *error)
{
    const struct io_config *config = common->system->config;
    struct frame_system *system = frame_system_of(common->system);
    struct frame_loop *loop =
        alloc_lines(sizeof(*loop) + system->port_count * sizeof(*loop->lanes));

    if (loop) {
        loop->io = *common;
        loop->system = system;
        loop->shared = &system->workers[common->worker];
        loop->workers = config->workers;
        loop->check_ns = common->worker == 0 ? 0 : NEVER;
        list_init(&loop->sockets);
        for (unsigned i = 0; i < system->port_count; i++) {
            loop->lanes[i].port = system->ports[i];
            loop->lanes[i].has_queue = common->worker < system->ports[i]->queue_count;
        }
        loop->net = open_net(loop);
    }
    if (!loop || !loop->net) {
        error_format(error, "out of memory for the network stack");
        free(loop);
        return NULL;
    }
    pthread_mutex_lock(&system->lock);
    loop->shared->net = loop->net;
    pthread_mutex_unlock(&system->lock);
    return &loop->io;
}

static void send_staged(struct frame_loop *loop)
{
    for (unsigned i = 0; i < loop->system->port_count; i++) {
        if (loop->lanes[i].staged_count > 0)
            frame_lane_send(loop, &loop->lanes[i]);
    }
}

void frame_loop_close(struct io *io)
{
    struct frame_loop *loop = frame_loop_of(io);

    pthread_mutex_lock(&loop->system->lock);
    io_counters_add(&loop->shared->ended, net_counters(loop->net), sizeof(struct net_counters));
    loop->shared->net = NULL;
    pthread_mutex_unlock(&loop->system->lock);
    net_destroy(loop->net);
    send_staged(loop);
    for (unsigned i = 0; i < loop->system->port_count; i++)
        loop->lanes[i].port->ops->release(loop->lanes[i].staged, loop->lanes[i].staged_count);
    frame_sockets_free(loop);
    free(loop);
}

void frame_loop_enter(struct io *io)
{
    struct frame_loop *loop = frame_loop_of(io);

    if (loop->system->provider) {
        loop->system->provider->thread_enter();
        __atomic_store_n(&loop->shared->running, true, __ATOMIC_RELAXED);
    }
}

void frame_loop_leave(struct io *io)
{
    struct frame_loop *loop = frame_loop_of(io);

    if (loop->system->provider) {
        __atomic_store_n(&loop->shared->running, false, __ATOMIC_RELAXED);
        waker_wake(&loop->system->workers[0].waker);
        loop->system->provider->thread_leave();
    }
}

static void check_ports(struct frame_loop *loop)
{
    loop->check_ns = NEVER;
    for (unsigned i = 0; i < loop->system->port_count; i++) {
        struct frame_port *port = loop->lanes[i].port;

        if (port->ops->check) {
            port->ops->check(port, loop->io.now_ns);
            loop->check_ns = loop->io.now_ns + FRAME_CHECK_NS;
        }
    }
}

/* A link that went and came back since the last poll still ends its streams. */
static void follow_link(struct frame_loop *loop, struct frame_lane *lane, uint32_t changes)
{
    bool was_up = lane->link_changes & 1;

    lane->link_changes = changes;
    if (was_up)
        net_set_link(loop->net, lane->port->number, false);
    if (changes & 1)
        net_set_link(loop->net, lane->port->number, true);
}

static void follow_mac_and_mtu(struct frame_loop *loop, struct frame_lane *lane)
{
    uint64_t both = __atomic_load_n(&lane->port->mac_and_mtu, __ATOMIC_RELAXED);

    if (likely(both == lane->mac_and_mtu))
        return;
    lane->mac_and_mtu = both;
    net_set_mac_and_mtu(loop->net, lane->port->number, both >> FRAME_MTU_BITS, (uint16_t)both);
}

static void follow_lent(struct frame_loop *loop, struct frame_lane *lane)
{
    uint8_t lent = __atomic_load_n(&lane->port->lent, __ATOMIC_RELAXED);

    if (likely(lent == lane->lent))
        return;
    lane->lent = lent;
    net_set_lent(loop->net, lane->port->number, lent);
}

static unsigned receive_burst(struct frame_loop *loop, struct frame_port *port)
{
    void *buffers[FRAME_BURST];
    struct net_frame frames[FRAME_BURST];
    unsigned received = port->ops->receive(port, loop->io.worker, buffers, FRAME_BURST);
    unsigned ours = received;

    if (received == 0)
        return 0;
    port->ops->describe(buffers, frames, received);

    struct io_tap *tap = __atomic_load_n(&port->tap, __ATOMIC_ACQUIRE);

    if (unlikely(tap))
        tap_received(tap, loop->io.worker, frames, received);
    if (loop->workers > 1)
        ours = handover_sort(loop, port, buffers, frames, received);
    net_input(loop->net, port->number, frames, ours);
    port->ops->release(buffers, ours);
    return received;
}

static unsigned read_queue(struct frame_loop *loop, struct frame_port *port)
{
    unsigned received = receive_burst(loop, port);

    if (received != FRAME_BURST && received != DRIVER_BURST) {
        net_drained(loop->net, port->number);
        if (port->queue_count < loop->workers)
            handover_note_drained(port, loop->io.now_ns);
    }
    return received;
}

unsigned frame_loop_poll(struct io *io)
{
    struct frame_loop *loop = frame_loop_of(io);
    unsigned handled = 0;

    net_set_time(loop->net, io->now_ns);
    if (unlikely(io->now_ns >= loop->check_ns))
        check_ports(loop);
    for (unsigned i = 0; i < loop->system->port_count; i++) {
        struct frame_lane *lane = &loop->lanes[i];
        uint32_t changes = __atomic_load_n(&lane->port->link_changes, __ATOMIC_ACQUIRE);

        follow_mac_and_mtu(loop, lane);
        follow_lent(loop, lane);
        if (unlikely(changes != lane->link_changes))
            follow_link(loop, lane, changes);
        if (lane->has_queue)
            handled += read_queue(loop, lane->port);
        else if (handover_drained(loop, lane))
            net_drained(loop->net, lane->port->number);
    }
    if (__atomic_load_n(&loop->shared->mail, __ATOMIC_RELAXED))
        handled += handover_collect(loop);
    if (handled > 0)
        loop->busy_ns = io->now_ns;
    return handled;
}

void frame_loop_flush(struct io *io)
{
    struct frame_loop *loop = frame_loop_of(io);

    net_flush(loop->net);
    for (unsigned i = 0; i < loop->system->port_count; i++) {
        struct frame_lane *lane = &loop->lanes[i];
        unsigned staged = lane->staged_count;

        if (staged == 0)
            continue;
        frame_lane_send(loop, lane);
        if (lane->staged_count < staged)
            loop->busy_ns = io->now_ns;
    }
}

void frame_loop_wait(struct io *io, uint64_t deadline_ns)
{
    struct frame_loop *loop = frame_loop_of(io);
    uint64_t rest_ns = io->now_ns - loop->busy_ns;
    uint64_t nap_ns = min_u64(max_u64(rest_ns / NAP_SHARE, NAP_MIN_NS), NAP_MAX_NS);
    struct pollfd fds[FRAME_MAX_PORTS + 1];
    unsigned count = 0;
    bool nap = __atomic_load_n(&loop->shared->mail, __ATOMIC_RELAXED);

    if (!loop->system->provider || rest_ns < SPIN_NS)
        return;
    for (unsigned i = 0; i < loop->system->port_count; i++) {
        const struct frame_lane *lane = &loop->lanes[i];

        nap |= lane->staged_count > 0;
        if (!lane->has_queue || !(lane->link_changes & 1))
            continue;
        if (lane->port->queue_fds)
            fds[count++] = (struct pollfd){lane->port->queue_fds[io->worker], POLLIN, 0};
        else if (lane->port->fd >= 0)
            fds[count++] = (struct pollfd){.fd = lane->port->fd, .events = POLLIN};
        else
            nap = true;
    }
    deadline_ns = min_u64(deadline_ns, loop->check_ns);
    waker_sleep(&loop->shared->waker, fds, count,
                nap ? min_u64(deadline_ns, clock_now_ns() + nap_ns) : deadline_ns);
    /* An error on a socket would end every sleep until the port has dealt with it. */
    for (unsigned i = 0; i < count; i++) {
        if (fds[i].revents & POLLERR)
            loop->check_ns = 0;
    }
}

void frame_loop_wake(struct io *io)
{
    waker_wake(&frame_loop_of(io)->shared->waker);
}

bool frame_loop_lingering(const struct io *io)
{
    const struct frame_loop *loop = frame_loop_of(io);
    bool others_run = false;

    /* Worker 0 may be the others' only way to a port, or to ARP, so it must stop last. */
    for (unsigned i = 1; io->worker == 0 && i < loop->workers; i++)
        others_run |= __atomic_load_n(&loop->system->workers[i].running, __ATOMIC_RELAXED);
    return others_run || net_lingering(loop->net);
}
