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
    bool is4 = family == AF_INET, good = kernel_set_option(fd, SOL_SOCKET, SO_RXQ_OVFL, true);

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

/* Returns the length of the control data. */
static size_t write_source(union control *control, const struct ip_addr *source, int index)
{
    struct in_pktinfo info4 = {.ipi_ifindex = index};
    struct in6_pktinfo info6 = {.ipi6_ifindex = index};
    bool is4 = ip_addr_is4(source);
    size_t length = is4 ? sizeof(info4) : sizeof(info6);

    memcpy(&info4.ipi_spec_dst, ip_addr_bytes4(source), IP4_LENGTH);
    memcpy(&info6.ipi6_addr, source->bytes, IP6_LENGTH);
    control->header.cmsg_len = CMSG_LEN(length);
    control->header.cmsg_level = is4 ? IPPROTO_IP : IPPROTO_IPV6;
    control->header.cmsg_type = is4 ? IP_PKTINFO : IPV6_PKTINFO;
    memcpy(control->bytes + CMSG_LEN(0), is4 ? (void *)&info4 : &info6, length);
    return CMSG_SPACE(length);
}

bool kernel_udp_send(struct io_socket *socket, const struct io_datagram *datagram)
{
    const struct udp *udp = container_of(socket, struct udp, socket);
    const struct kernel_link *link = link_of(udp);
    const struct ip_addr *source = &datagram->source.addr;

    if (ip_addr_is_none(source))
        source = kernel_link_source(link, &datagram->destination.addr);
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
        .msg_controllen = write_source(&control, source, link->index),
    };
    struct kernel_counters *counters = udp->binding.loop->counters;
    bool sent = sendmsg(fd_for(udp, source), &message, 0) >= 0;

    counter_inc(sent ? &counters->udp_sent : &counters->udp_send_failed);
    return sent;
}
