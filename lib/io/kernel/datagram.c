/* A UDP port on one interface, as a socket for each family. */
#include <errno.h>
#include <stdlib.h>

#include "io/kernel/kernel.h"
#include "io/netlink.h"

#define DATAGRAMS_PER_POLL 64
#define MAX_GROUPS 8
/* One discovery signal brings an offer from every modem at once. */
#define SOCKET_BUFFER_BYTES (16 * MIB)

struct udp {
    struct kernel_binding binding;
    struct io_socket socket;
    unsigned group_count;
    struct ip_addr groups[MAX_GROUPS];
};

union control {
    struct cmsghdr header;
    uint8_t bytes[CMSG_SPACE(sizeof(struct in6_pktinfo)) + 2 * CMSG_SPACE(sizeof(int))];
};

static const struct kernel_link *link_of(const struct udp *udp)
{
    return &udp->binding.loop->interfaces[udp->binding.interface].link;
}

static void read_control(struct kernel_bound *bound, struct msghdr *message,
                         struct io_datagram *datagram)
{
    for (struct cmsghdr *at = CMSG_FIRSTHDR(message); at; at = CMSG_NXTHDR(message, at)) {
        const uint8_t *data = CMSG_DATA(at);
        bool is4 = at->cmsg_level == IPPROTO_IP;
        uint32_t number;

        memcpy(&number, data, sizeof(number));
        if (at->cmsg_level == SOL_SOCKET) {
            counter_add(&bound->binding->loop->counters->udp_overruns, number - bound->overruns);
            bound->overruns = number;
        } else if (at->cmsg_type == (is4 ? IP_TTL : IPV6_HOPLIMIT)) {
            datagram->ttl = number;
        } else if (is4) {
            datagram->destination.addr =
                ip_addr_from4(data + offsetof(struct in_pktinfo, ipi_addr));
        } else {
            datagram->destination.addr = ip_addr_from6(data);
        }
    }
}

/* Linux hands every broadcast back to its sender. */
static bool is_echo(const struct kernel_link *link, const struct io_datagram *datagram)
{
    const struct ip_addr *to = &datagram->destination.addr;
    bool ours = false;

    if (!ip_addr_is4(to) || datagram->source.port != datagram->destination.port)
        return false;

    bool broadcast = load_be32(ip_addr_bytes4(to)) == INADDR_BROADCAST;

    for (unsigned i = 0; i < link->address_count; i++) {
        const struct ip_prefix *own = &link->addresses[i];

        ours |= ip_addr_equal(&own->addr, &datagram->source.addr);
        broadcast |= ip_prefix_contains(own, to) && !ip_prefix_has_host(own, to);
    }
    return ours && broadcast;
}

static void udp_ready(struct kernel_loop *loop, struct kernel_source *source,
                      uint32_t events UNUSED)
{
    struct kernel_bound *bound = container_of(source, struct kernel_bound, source);
    struct udp *udp = container_of(bound->binding, struct udp, binding);

    for (unsigned i = 0; i < DATAGRAMS_PER_POLL; i++) {
        union kernel_address from = {0};
        union control control;
        struct iovec payload = {loop->buffer, sizeof(loop->buffer)};
        struct msghdr message = {&from, sizeof(from), &payload, 1, &control, sizeof(control), 0};
        ssize_t length = recvmsg(source->fd, &message, 0);

        if (length < 0)
            return;

        struct io_datagram datagram = {
            .source = kernel_address_endpoint(&from),
            .destination.port = udp->socket.port,
            .payload = {loop->buffer, length},
        };

        read_control(bound, &message, &datagram);
        if (is_echo(link_of(udp), &datagram))
            continue;
        if (!udp->socket.skips_macs)
            datagram.source_mac =
                netlink_get_neighbour(loop->netlink, link_of(udp)->index, &datagram.source.addr);
        counter_inc(&loop->counters->udp_received);
        udp->socket.received(udp->socket.context, udp->socket.interface, &datagram);
    }
}

static bool join(const struct udp *udp, int fd, const struct ip_addr *group)
{
    struct group_req request = {.gr_interface = link_of(udp)->index};
    union kernel_address address;
    socklen_t length = kernel_address_from(&address, &(struct ip_endpoint){*group, 0}, 0);

    memcpy(&request.gr_group, &address, length);
    /* EINVAL and ENODEV: the interface has no IPv6, or is away and joins when it returns. */
    return setsockopt(fd, ip_addr_is4(group) ? IPPROTO_IP : IPPROTO_IPV6, MCAST_JOIN_GROUP,
                      &request, sizeof(request)) == 0 ||
           errno == EINVAL || errno == ENODEV;
}

static bool prepare_udp(struct kernel_binding *binding, int fd, int family)
{
    static const struct {
        int name4, name6, value;
    } options[] = {
        {IP_PKTINFO, IPV6_RECVPKTINFO, true},
        {IP_RECVTTL, IPV6_RECVHOPLIMIT, true},
        {IP_FREEBIND, IPV6_FREEBIND, true},
        {IP_MULTICAST_TTL, IPV6_MULTICAST_HOPS, IO_TTL},
        {IP_MULTICAST_LOOP, IPV6_MULTICAST_LOOP, false},
        {IP_MULTICAST_ALL, IPV6_MULTICAST_ALL, false},
    };
    const struct udp *udp = container_of(binding, struct udp, binding);
    bool is4 = family == AF_INET;
    bool good = kernel_set_option(fd, SOL_SOCKET, SO_RXQ_OVFL, true) &&
                kernel_set_option(fd, SOL_SOCKET, SO_BROADCAST, true);

    /* Without the privilege to force a size, we get as much as net.core.[rw]mem_max allows. */
    if (!kernel_set_option(fd, SOL_SOCKET, SO_RCVBUFFORCE, SOCKET_BUFFER_BYTES))
        kernel_set_option(fd, SOL_SOCKET, SO_RCVBUF, SOCKET_BUFFER_BYTES);
    if (!kernel_set_option(fd, SOL_SOCKET, SO_SNDBUFFORCE, SOCKET_BUFFER_BYTES))
        kernel_set_option(fd, SOL_SOCKET, SO_SNDBUF, SOCKET_BUFFER_BYTES);
    for (size_t i = 0; good && i < ARRAY_SIZE(options); i++)
        good = kernel_set_option(fd, is4 ? IPPROTO_IP : IPPROTO_IPV6,
                                 is4 ? options[i].name4 : options[i].name6, options[i].value);
    for (unsigned i = 0; good && i < udp->group_count; i++)
        good = kernel_family(&udp->groups[i]) != family || join(udp, fd, &udp->groups[i]);
    return good;
}

struct io_socket *kernel_udp_open(const struct io_socket *common, struct error *error)
{
    struct udp *udp = malloc(sizeof(*udp));

    if (!udp) {
        error_format(error, "out of memory");
        return NULL;
    }
    *udp = (struct udp){
        .binding = {.loop = kernel_loop_of(common->io),
                    .interface = common->interface,
                    .port = common->port,
                    .type = SOCK_DGRAM,
                    .prepare = prepare_udp},
        .socket = *common,
    };
    return kernel_binding_open(&udp->binding, udp_ready, error) ? &udp->socket : NULL;
}

static int fd_for(const struct udp *udp, const struct ip_addr *addr)
{
    return udp->binding.sockets[!ip_addr_is4(addr)].source.fd;
}

bool kernel_udp_join(struct io_socket *socket, const struct ip_addr *group, struct error *error)
{
    struct udp *udp = container_of(socket, struct udp, socket);

    for (unsigned i = 0; i < udp->group_count; i++) {
        if (ip_addr_equal(&udp->groups[i], group))
            return true;
    }
    if (udp->group_count == MAX_GROUPS)
        return error_set(error, "a port joins at most %u groups", MAX_GROUPS);
    if (fd_for(udp, group) >= 0 && !join(udp, fd_for(udp, group), group))
        return error_set(error, "%m");
    udp->groups[udp->group_count++] = *group;
    return true;
}

/* Appends an item to the message's control data. */
static void add_control(struct msghdr *message, int level, int type, const void *data,
                        size_t length)
{
    struct cmsghdr header = {CMSG_LEN(length), level, type};
    uint8_t *at = (uint8_t *)message->msg_control + message->msg_controllen;

    memcpy(at, &header, sizeof(header));
    memcpy(at + CMSG_LEN(0), data, length);
    message->msg_controllen += CMSG_SPACE(length);
}

static void write_control(struct msghdr *message, const struct ip_addr *source, int index, int ttl)
{
    if (ip_addr_is4(source)) {
        struct in_pktinfo info = {.ipi_ifindex = index};

        memcpy(&info.ipi_spec_dst, ip_addr_bytes4(source), IP4_LENGTH);
        add_control(message, IPPROTO_IP, IP_PKTINFO, &info, sizeof(info));
        add_control(message, IPPROTO_IP, IP_TTL, &ttl, sizeof(ttl));
    } else {
        struct in6_pktinfo info = {.ipi6_ifindex = index};

        memcpy(&info.ipi6_addr, source->bytes, IP6_LENGTH);
        add_control(message, IPPROTO_IPV6, IPV6_PKTINFO, &info, sizeof(info));
        add_control(message, IPPROTO_IPV6, IPV6_HOPLIMIT, &ttl, sizeof(ttl));
    }
}

/* As in lib/net, a port that has only a link-local address uses it beyond its subnets too. */
static const struct ip_addr *source_for(const struct kernel_link *link,
                                        const struct io_datagram *datagram)
{
    static const struct ip_addr link_local = {.bytes = {0xfe, 0x80}};
    const struct ip_addr *to = &datagram->destination.addr, *best = kernel_link_source(link, to);
    bool has_hop = datagram->destination_mac || !ip_addr_is_none(&datagram->next_hop);

    return !best && has_hop && !ip_addr_is4(to) ? kernel_link_source(link, &link_local) : best;
}

bool kernel_udp_send(struct io_socket *socket, const struct io_datagram *datagram)
{
    const struct udp *udp = container_of(socket, struct udp, socket);
    const struct kernel_link *link = link_of(udp);
    const struct ip_addr *source = &datagram->source.addr;

    if (ip_addr_is_none(source))
        source = source_for(link, datagram);
    if (!source || !link->running)
        return false;

    union kernel_address to;
    union control control = {.bytes = {0}};
    struct iovec payload = {(void *)datagram->payload.data, datagram->payload.length};
    struct msghdr message = {
        .msg_name = &to,
        .msg_namelen = kernel_address_from(&to, &datagram->destination, link->index),
        .msg_iov = &payload,
        .msg_iovlen = 1,
        .msg_control = &control,
    };

    write_control(&message, source, link->index, datagram->ttl ? datagram->ttl : IO_TTL);

    struct kernel_counters *counters = udp->binding.loop->counters;
    int flags = datagram->destination_mac ? MSG_DONTROUTE : 0;
    bool sent = sendmsg(fd_for(udp, source), &message, flags) >= 0;

    counter_inc(sent ? &counters->udp_sent : &counters->udp_send_failed);
    return sent;
}
