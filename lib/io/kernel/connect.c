/* Opens TCP connections, actively and passively. */
#include <errno.h>
#include <netinet/tcp.h>
#include <stdlib.h>
#include <unistd.h>

#include "io/kernel/ttl.h"

#define ACCEPTS_PER_POLL 64
#define LISTEN_BACKLOG 65535     /* Linux cuts it to net.core.somaxconn */
#define UNACKNOWLEDGED_MS 160000 /* left to itself, Linux tries for a quarter of an hour */

struct listener {
    struct kernel_binding binding;
    io_accept_fn *accept;
    void *context;
};

static bool start_connect(struct kernel_stream *stream, const struct io_connect *request,
                          const struct ip_addr *source, int index)
{
    int fd = stream->source.fd;
    union kernel_address local, remote;
    socklen_t length = kernel_address_from(&local, &(struct ip_endpoint){*source, 0}, index);

    kernel_address_from(&remote, &request->remote, index);
    /* Left to connect(), a port need only be unique for its peer. */
    return kernel_set_option(fd, IPPROTO_IP, IP_BIND_ADDRESS_NO_PORT, true) &&
           kernel_set_option(fd, IPPROTO_TCP, TCP_NODELAY, true) &&
           (!request->is_unwatched ||
            kernel_set_option(fd, IPPROTO_TCP, TCP_USER_TIMEOUT, UNACKNOWLEDGED_MS)) &&
           bind(fd, &local.any, length) == 0 &&
           (request->any_ttl || ttl_guard_prepare(stream, &request->remote)) &&
           (connect(fd, &remote.any, length) == 0 || errno == EINPROGRESS) &&
           (request->any_ttl || ttl_guard_start(stream));
}

struct stream *kernel_connect(struct io *io, const struct io_connect *request, enum stream_end *why)
{
    struct kernel_loop *loop = kernel_loop_of(io);
    const struct kernel_link *link = &loop->interfaces[request->interface].link;
    const struct ip_addr *source = kernel_link_source(link, &request->remote.addr);

    if (!link->running || !source) {
        *why = link->running ? STREAM_END_UNREACHABLE : STREAM_END_LINK_DOWN;
        return NULL;
    }

    int fd = kernel_socket(kernel_family(source), SOCK_STREAM, link->index);

    *why = STREAM_END_NO_RESOURCES;
    if (fd < 0) {
        counter_inc(&loop->counters->tcp_no_resources);
        return NULL;
    }

    struct kernel_stream *stream =
        kernel_stream_open(loop, request->interface, fd, KERNEL_STREAM_CONNECTING);

    if (!stream)
        return NULL;
    if (!start_connect(stream, request, source, link->index)) {
        *why = kernel_stream_end_of(errno);
        kernel_stream_discard(stream);
        return NULL;
    }
    stream->pool = request->pool;
    stream->stream.events = request->events;
    stream->stream.owner = request->owner;
    return &stream->stream;
}

static void offer(struct listener *listener, int fd, const union kernel_address *peer)
{
    struct kernel_stream *stream = kernel_stream_open(
        listener->binding.loop, listener->binding.interface, fd, KERNEL_STREAM_OPEN);
    union kernel_address address = {0};

    if (!stream)
        return;
    getsockname(fd, &address.any, &(socklen_t){sizeof(address)});

    struct ip_endpoint local = kernel_address_endpoint(&address);
    struct ip_endpoint remote = kernel_address_endpoint(peer);

    if (!listener->accept(listener->context, &stream->stream, &local, &remote))
        stream_abort(&stream->stream);
}

static void listener_ready(struct kernel_loop *loop, struct kernel_source *source,
                           uint32_t events UNUSED)
{
    struct kernel_binding *binding = container_of(source, struct kernel_bound, source)->binding;

    for (unsigned i = 0; i < ACCEPTS_PER_POLL; i++) {
        union kernel_address peer = {0};
        int fd = accept4(source->fd, &peer.any, &(socklen_t){sizeof(peer)},
                         SOCK_NONBLOCK | SOCK_CLOEXEC);

        if (fd < 0) {
            if (errno == EMFILE || errno == ENFILE) {
                /* The connection still waits; listening anew resets it, so that we do not spin. */
                counter_inc(&loop->counters->tcp_no_resources);
                shutdown(source->fd, SHUT_RD);
                listen(source->fd, LISTEN_BACKLOG);
            }
            return;
        }
        offer(container_of(binding, struct listener, binding), fd, &peer);
    }
}

static bool prepare_listener(struct kernel_binding *binding UNUSED, int fd, int family UNUSED)
{
    return kernel_set_option(fd, IPPROTO_TCP, TCP_NODELAY, true) &&
           kernel_set_option(fd, IPPROTO_IP, IP_FREEBIND, true) && listen(fd, LISTEN_BACKLOG) == 0;
}

bool kernel_listen(struct io *io, unsigned interface, uint16_t port, io_accept_fn *accept,
                   void *context, struct error *error)
{
    struct listener *listener = malloc(sizeof(*listener));

    if (!listener)
        return error_set(error, "out of memory");
    *listener = (struct listener){
        .binding = {.loop = kernel_loop_of(io),
                    .interface = interface,
                    .port = port,
                    .type = SOCK_STREAM,
                    .prepare = prepare_listener},
        .accept = accept,
        .context = context,
    };
    return kernel_binding_open(&listener->binding, listener_ready, error);
}
