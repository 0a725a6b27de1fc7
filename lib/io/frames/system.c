/* The system over lib/net: its ports, its interfaces' addresses, and its counters. */
#include <stdlib.h>

#include "io/frames/loop.h"

/* Where an EUI-64 has the ff:fe that was put into the middle of a MAC. */
#define LINK_LOCAL_FILLER_AT 11

void frame_system_close_ports(struct frame_system *system)
{
    for (unsigned i = 0; i < system->port_count; i++) {
        if (system->ports[i]) {
            handover_close(system->ports[i]);
            system->ports[i]->ops->close(system->ports[i]);
        }
    }
}

static void system_close(struct io_system *common)
{
    struct frame_system *system = frame_system_of(common);

    if (system->provider)
        system->provider->close(system->provider, system);
    else
        frame_system_close_ports(system);
    for (unsigned i = 0; i < common->config->workers; i++)
        waker_close(&system->workers[i].waker);
    pthread_mutex_destroy(&system->lock);
    free(system->interfaces);
    free(system);
}

static void system_counters(struct io_system *common, io_counter_fn *visit, void *context)
{
    static const struct counter_info net_infos[] = {NET_COUNTERS(COUNTER_INFO)};
    static const struct counter_info port_infos[] = {FRAME_PORT_COUNTERS(COUNTER_INFO)};
    static const struct counter_info worker_infos[] = {FRAME_WORKER_COUNTERS(COUNTER_INFO)};
    struct frame_system *system = frame_system_of(common);
    struct net_counters net = {0};
    struct frame_port_counters ports = {0};
    struct frame_worker_counters workers = {0};

    pthread_mutex_lock(&system->lock);
    for (unsigned i = 0; i < common->config->workers; i++) {
        const struct frame_worker *worker = &system->workers[i];

        io_counters_add(&workers, &worker->counters, sizeof(workers));
        io_counters_add(&net, &worker->ended, sizeof(net));
        if (worker->net)
            io_counters_add(&net, net_counters(worker->net), sizeof(net));
    }
    pthread_mutex_unlock(&system->lock);
    for (unsigned i = 0; i < system->port_count; i++)
        io_counters_add(&ports, &system->ports[i]->counters, sizeof(ports));
    io_counters_visit(port_infos, &ports, sizeof(ports), visit, context);
    io_counters_visit(worker_infos, &workers, sizeof(workers), visit, context);
    io_counters_visit(net_infos, &net, sizeof(net), visit, context);
}

static bool system_on_link(struct io_system *system, unsigned interface, const struct ip_addr *addr)
{
    return net_on_link(&frame_system_of(system)->interfaces[interface], addr);
}

static const struct io_ops frame_ops = {
    .system_close = system_close,
    .system_counters = system_counters,
    .system_on_link = system_on_link,
    .open = frame_loop_open,
    .close = frame_loop_close,
    .thread_enter = frame_loop_enter,
    .thread_leave = frame_loop_leave,
    .poll = frame_loop_poll,
    .flush = frame_loop_flush,
    .wait = frame_loop_wait,
    .wake = frame_loop_wake,
    .lingering = frame_loop_lingering,
    .connect = frame_connect,
    .listen = frame_listen,
    .socket_open = frame_socket_open,
    .socket_join = frame_socket_join,
    .socket_send = frame_socket_send,
};

static bool has_link_local(const struct ip_prefix *addresses, unsigned count)
{
    for (unsigned i = 0; i < count; i++) {
        if (ip_addr_is_link_local6(&addresses[i].addr))
            return true;
    }
    return false;
}

static bool add_interface(struct frame_system *system, unsigned number, struct error *error)
{
    const struct io_interface_config *from = &system->system.config->interfaces[number];
    struct net_interface_config *to = &system->interfaces[number];

    while (to->port < system->port_count && strcmp(system->port_names[to->port], from->port) != 0)
        to->port++;
    if (to->port == FRAME_MAX_PORTS)
        return error_set(error, "more than %u ports", FRAME_MAX_PORTS);
    if (from->address_count + !has_link_local(from->addresses, from->address_count) >
        NET_MAX_ADDRESSES)
        return error_set(error, "interface %s: more than %u addresses, with its link-local one",
                         from->name, NET_MAX_ADDRESSES);
    if (to->port == system->port_count)
        system->port_names[system->port_count++] = from->port;
    to->vlan = from->vlan;
    to->host_count = from->host_count;
    to->address_count = from->address_count;
    memcpy(to->addresses, from->addresses, from->address_count * sizeof(*from->addresses));
    return true;
}

struct frame_system *frame_system_open(const struct io_config *config, const struct hash_key *key,
                                       struct frame_provider *provider, struct error *error)
{
    struct frame_system *system =
        alloc_lines(sizeof(*system) + config->workers * sizeof(*system->workers));

    if (!system) {
        error_format(error, "out of memory");
        return NULL;
    }
    system->system = (struct io_system){.ops = &frame_ops, .config = config};
    system->key = *key;
    system->interfaces = calloc(config->interface_count, sizeof(*system->interfaces));
    pthread_mutex_init(&system->lock, NULL);

    bool good = system->interfaces || error_set(error, "out of memory");

    for (unsigned i = 0; i < config->workers; i++) {
        system->workers[i].waker.fd = -1;
        good = good && (!provider || waker_open(&system->workers[i].waker, error));
    }
    for (unsigned i = 0; good && i < config->interface_count; i++)
        good = add_interface(system, i, error);
    if (!good) {
        system_close(&system->system);
        return NULL;
    }
    system->provider = provider;
    return system;
}

/* It is the same at each start, and differs from the kernel's and from another instance's. */
static struct ip_prefix own_link_local(const struct frame_port *port, const char *instance)
{
    struct ip_prefix prefix = net_link_local(port->mac);

    if (port->shared_with_kernel)
        store_be16(prefix.addr.bytes + LINK_LOCAL_FILLER_AT,
                   hash_bytes(&(struct hash_key){0}, instance, strlen(instance)) & INT16_MAX);
    return prefix;
}

bool frame_system_attach(struct frame_system *system, unsigned number, struct frame_port *port)
{
    const struct io_config *config = system->system.config;

    system->ports[number] = port;
    port->system = system;
    port->number = number;
    for (unsigned i = 0; i < config->interface_count; i++) {
        struct net_interface_config *interface = &system->interfaces[i];

        if (interface->port != number)
            continue;
        interface->mac = port->mac;
        interface->mtu = port->mtu;
        interface->unfinished_checksums = port->unfinished_checksums;
        if (!has_link_local(interface->addresses, interface->address_count))
            interface->addresses[interface->address_count++] =
                own_link_local(port, config->name ?: "");
    }
    return handover_open(port);
}

static void wake_workers(struct frame_system *system)
{
    for (unsigned i = 0; i < system->system.config->workers; i++)
        waker_wake(&system->workers[i].waker);
}

void frame_port_set_mac_and_mtu(struct frame_port *port, uint64_t mac, uint16_t mtu)
{
    if (mac == port->mac && mtu == port->mtu)
        return;

    const struct io_config *config = port->system->system.config;
    const char *name = port->system->port_names[port->number];

    if (mac != port->mac)
        log_info(config->log, "%s: our MAC is now %s", name, mac_text(mac, EUI48_LENGTH).text);
    if (mtu != port->mtu)
        log_line(config->log, mtu < port->mtu ? LOG_LEVEL_WARNING : LOG_LEVEL_INFO,
                 "%s: the MTU is now %u%s", name, mtu,
                 mtu < port->mtu ? "; modems with open sessions may still send larger frames" : "");
    port->mac = mac;
    port->mtu = mtu;
    __atomic_store_n(&port->mac_and_mtu, mac << FRAME_MTU_BITS | mtu, __ATOMIC_RELAXED);
    wake_workers(port->system);
}

void frame_port_set_lent(struct frame_port *port, uint8_t lent)
{
    if (__atomic_exchange_n(&port->lent, lent, __ATOMIC_RELAXED) != lent)
        wake_workers(port->system);
}

void frame_port_set_link(struct frame_port *port, bool up)
{
    if (frame_port_is_up(port) == up)
        return;
    counter_add(&port->counters.port_link_losses, !up);
    /* A worker that sees the link up must also see the queues that were set up for it. */
    __atomic_store_n(&port->link_changes, port->link_changes + 1, __ATOMIC_RELEASE);
    wake_workers(port->system);
}
