/* The checks that all back ends share, and the dispatch to them. */
#include "io/backend.h"

#define VLAN_MAX 4094

const char *io_port_unprefixed(const char *port)
{
    static const char *const prefixes[] = {IO_XDP_PREFIX, IO_PACKET_PREFIX};

    for (size_t i = 0; i < ARRAY_SIZE(prefixes); i++) {
        if (strncmp(port, prefixes[i], strlen(prefixes[i])) == 0)
            return port + strlen(prefixes[i]);
    }
    return port;
}

static bool check_interface(const struct io_config *config, unsigned index, struct error *error)
{
    const struct io_interface_config *interface = &config->interfaces[index];

    if (interface->vlan > VLAN_MAX)
        return error_set(error, "VLAN %u is not between 1 and %u", interface->vlan, VLAN_MAX);
    if (interface->address_count > IO_MAX_ADDRESSES)
        return error_set(error, "more than %u addresses", IO_MAX_ADDRESSES);
    if (interface->host_count > 0 && interface->address_count == 0)
        return error_set(error, "a range of hosts needs an address to start from");
    for (unsigned i = 0; i < interface->address_count; i++) {
        if (!ip_addr_is_unicast(&interface->addresses[i].addr))
            return error_set(error, "%s is not the address of a host",
                             ip_prefix_text(&interface->addresses[i]).text);
    }
    for (unsigned i = 0; i < index; i++) {
        const struct io_interface_config *other = &config->interfaces[i];

        if (other->vlan == interface->vlan && strcmp(other->port, interface->port) == 0)
            return error_set(error, "given twice; name each port and VLAN once");
    }
    return true;
}

bool io_config_check(const struct io_config *config, struct error *error)
{
    if (config->workers < 1 || config->workers > IO_MAX_WORKERS)
        return error_set(error, "the number of workers must be from 1 to %u", IO_MAX_WORKERS);
    if (config->interface_count < 1 || config->interface_count > IO_MAX_INTERFACES)
        return error_set(error, "the number of interfaces must be from 1 to %u", IO_MAX_INTERFACES);
    for (unsigned i = 0; i < config->interface_count; i++) {
        if (!check_interface(config, i, error))
            return error_prefix(error, "interface %s", config->interfaces[i].name);
    }
    return true;
}

bool io_config_has_host(const struct io_interface_config *interface, const struct ip_addr *addr)
{
    const struct ip_addr *first = &interface->addresses[0].addr;

    return addr->words[0] == first->words[0] &&
           be64toh(addr->words[1]) - be64toh(first->words[1]) < interface->host_count;
}

void io_counters_add(void *sum, const void *counters, size_t size)
{
    for (size_t i = 0; i < size / sizeof(uint64_t); i++)
        ((uint64_t *)sum)[i] += counter_read((const uint64_t *)counters + i);
}

void io_counters_visit(const struct counter_info *infos, const void *counters, size_t size,
                       io_counter_fn *visit, void *context)
{
    for (size_t i = 0; i < size / sizeof(uint64_t); i++)
        visit(context, &infos[i], ((const uint64_t *)counters)[i]);
}

void io_system_close(struct io_system *system)
{
    if (system)
        system->ops->system_close(system);
}

void io_system_counters(struct io_system *system, io_counter_fn *visit, void *context)
{
    system->ops->system_counters(system, visit, context);
}

uint64_t io_system_capabilities(const struct io_system *system)
{
    return system->capabilities;
}

bool io_system_on_link(struct io_system *system, unsigned interface, const struct ip_addr *addr)
{
    return ip_addr_is_unicast(addr) &&
           !io_config_has_host(&system->config->interfaces[interface], addr) &&
           system->ops->system_on_link(system, interface, addr);
}

struct io *io_open(struct io_system *system, unsigned worker, struct timers *timers,
                   const struct io_events *events, void *context, struct error *error)
{
    struct io common = {
        .ops = system->ops,
        .system = system,
        .worker = worker,
        .timers = timers,
        .events = events,
        .context = context,
        .now_ns = timers->tick * TIMER_TICK_NS,
    };

    if (worker >= system->config->workers) {
        error_format(error, "there is no worker %u", worker);
        return NULL;
    }
    return system->ops->open(&common, error);
}

void io_close(struct io *io)
{
    if (io)
        io->ops->close(io);
}

void io_thread_enter(struct io *io)
{
    if (io->ops->thread_enter)
        io->ops->thread_enter(io);
}

void io_thread_leave(struct io *io)
{
    if (io->ops->thread_leave)
        io->ops->thread_leave(io);
}

unsigned io_poll(struct io *io, uint64_t now_ns)
{
    io->now_ns = now_ns;
    return io->ops->poll(io);
}

void io_flush(struct io *io)
{
    io->ops->flush(io);
}

void io_wait(struct io *io, uint64_t deadline_ns)
{
    if (!io->system->config->spin)
        io->ops->wait(io, deadline_ns);
}

void io_wake(struct io *io)
{
    io->ops->wake(io);
}

bool io_lingering(const struct io *io)
{
    return io->ops->lingering(io);
}

struct stream *io_connect(struct io *io, const struct io_connect *connect, enum stream_end *why)
{
    return io->ops->connect(io, connect, why);
}

bool io_listen(struct io *io, unsigned interface, uint16_t port, io_accept_fn *accept,
               void *context, struct error *error)
{
    const struct io_config *config = io->system->config;

    if (config->workers > 1)
        return error_set(error, "listening for connections needs exactly one worker");
    return io->ops->listen(io, interface, port, accept, context, error) ||
           error_prefix(error, "cannot listen on TCP port %u of %s", port,
                        config->interfaces[interface].name);
}

struct io_socket *io_socket_open(struct io *io, unsigned interface, uint16_t port,
                                 io_datagram_fn *received, void *context, struct error *error)
{
    struct io_socket common = {io, interface, port, received, context, false};
    struct io_socket *socket = NULL;

    if (io->worker == 0)
        socket = io->ops->socket_open(&common, error);
    else
        error_format(error, "only worker 0 has datagram sockets");
    if (!socket)
        error_prefix(error, "cannot open UDP port %u of %s", port,
                     io->system->config->interfaces[interface].name);
    return socket;
}

bool io_socket_join(struct io_socket *socket, const struct ip_addr *group, struct error *error)
{
    struct io *io = socket->io;

    if (!ip_addr_is_multicast(group))
        return error_set(error, "%s is not a multicast group", ip_addr_text(group).text);
    return io->ops->socket_join(socket, group, error) ||
           error_prefix(error, "cannot join %s on %s", ip_addr_text(group).text,
                        io->system->config->interfaces[socket->interface].name);
}

void io_socket_skip_macs(struct io_socket *socket)
{
    socket->skips_macs = true;
}

bool io_socket_send(struct io_socket *socket, const struct io_datagram *datagram)
{
    return socket->io->ops->socket_send(socket, datagram);
}
