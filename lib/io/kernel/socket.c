/* Socket addresses, and sockets that are tied to one interface. */
#include <errno.h>
#include <stdlib.h>
#include <unistd.h>

#include "io/kernel/kernel.h"

socklen_t kernel_address_from(union kernel_address *address, const struct ip_endpoint *endpoint,
                              int index)
{
    if (ip_addr_is4(&endpoint->addr)) {
        address->in4 = (struct sockaddr_in){AF_INET, .sin_port = htons(endpoint->port)};
        memcpy(&address->in4.sin_addr, ip_addr_bytes4(&endpoint->addr), IP4_LENGTH);
        return sizeof(address->in4);
    }
    address->in6 =
        (struct sockaddr_in6){AF_INET6, .sin6_port = htons(endpoint->port), .sin6_scope_id = index};
    memcpy(&address->in6.sin6_addr, endpoint->addr.bytes, IP6_LENGTH);
    return sizeof(address->in6);
}

struct ip_endpoint kernel_address_endpoint(const union kernel_address *address)
{
    if (address->any.sa_family == AF_INET)
        return (struct ip_endpoint){ip_addr_from4((const uint8_t *)&address->in4.sin_addr),
                                    ntohs(address->in4.sin_port)};
    return (struct ip_endpoint){ip_addr_from6(address->in6.sin6_addr.s6_addr),
                                ntohs(address->in6.sin6_port)};
}

int kernel_socket(int family, int type, int index)
{
    int fd = socket(family, type | SOCK_NONBLOCK | SOCK_CLOEXEC, 0);

    if (fd < 0)
        return -1;
    if (kernel_set_option(fd, SOL_SOCKET, SO_BINDTOIFINDEX, index) &&
        (family == AF_INET ? kernel_set_option(fd, IPPROTO_IP, IP_TTL, IO_TTL)
                           : kernel_set_option(fd, IPPROTO_IPV6, IPV6_UNICAST_HOPS, IO_TTL)))
        return fd;
    close(fd);
    return -1;
}

bool kernel_source_add(struct kernel_loop *loop, struct kernel_source *source, uint32_t events)
{
    struct epoll_event event = {.events = events, .data.ptr = source};

    return epoll_ctl(loop->epoll, EPOLL_CTL_ADD, source->fd, &event) == 0;
}

void kernel_source_close(struct kernel_source *source)
{
    if (source->fd >= 0)
        close(source->fd);
    source->fd = -1;
}

static bool bind_family(struct kernel_binding *binding, int family)
{
    struct kernel_source *source = &binding->sockets[family == AF_INET6].source;
    struct ip_endpoint any = {.port = binding->port};
    union kernel_address address;

    if (family == AF_INET)
        any.addr = ip_addr_from4((const uint8_t[IP4_LENGTH]){0});
    binding->sockets[family == AF_INET6].overruns = 0;
    kernel_source_close(source);
    source->fd = kernel_socket(family, binding->type,
                               binding->loop->interfaces[binding->interface].link.index);
    if (source->fd < 0)
        return errno == EAFNOSUPPORT;
    return kernel_set_option(source->fd, SOL_SOCKET, SO_REUSEADDR, true) &&
           (family == AF_INET || kernel_set_option(source->fd, IPPROTO_IPV6, IPV6_V6ONLY, true)) &&
           bind(source->fd, &address.any, kernel_address_from(&address, &any, 0)) == 0 &&
           binding->prepare(binding, source->fd, family) &&
           kernel_source_add(binding->loop, source, EPOLLIN);
}

bool kernel_binding_renew(struct kernel_binding *binding, struct error *error)
{
    if (bind_family(binding, AF_INET) && bind_family(binding, AF_INET6))
        return true;
    if (errno == EACCES)
        return error_set(error, "no permission; run as root or with CAP_NET_BIND_SERVICE");
    return error_set(error, "%m");
}

bool kernel_binding_open(struct kernel_binding *binding,
                         void (*ready)(struct kernel_loop *, struct kernel_source *, uint32_t),
                         struct error *error)
{
    for (size_t i = 0; i < ARRAY_SIZE(binding->sockets); i++)
        binding->sockets[i] = (struct kernel_bound){.source = {-1, ready}, .binding = binding};
    if (!kernel_binding_renew(binding, error)) {
        kernel_binding_free(binding);
        return false;
    }
    list_append(&binding->loop->bindings, &binding->node);
    return true;
}

void kernel_binding_free(struct kernel_binding *binding)
{
    for (size_t i = 0; i < ARRAY_SIZE(binding->sockets); i++)
        kernel_source_close(&binding->sockets[i].source);
    free(binding);
}
