/* io.h's connections and datagrams, in the terms of net.h. */
#include <stdlib.h>

#include "io/frames/loop.h"

struct frame_socket {
    struct io_socket socket;
    struct net_socket *net;
    struct list node;
};

struct stream *frame_connect(struct io *io, const struct io_connect *connect, enum stream_end *why)
{
    struct net_connect request = {
        .interface = connect->interface,
        .remote = connect->remote,
        .any_ttl = connect->any_ttl,
        .pool = connect->pool,
        .events = connect->events,
        .owner = connect->owner,
    };

    return net_connect(frame_loop_of(io)->net, &request, why);
}

bool frame_listen(struct io *io, unsigned interface, uint16_t port, io_accept_fn *accept,
                  void *context, struct error *error)
{
    return net_listen(frame_loop_of(io)->net, interface, port, accept, context) ||
           error_set(error, "it is in use, or memory is out");
}

static void received(void *context, unsigned interface, const struct net_datagram *from)
{
    const struct io_socket *socket = context;
    struct io_datagram datagram = {
        .source = from->source,
        .destination = from->destination,
        .payload = from->payload,
        .source_mac = from->source_mac,
        .ttl = from->ttl,
    };

    socket->received(socket->context, interface, &datagram);
}

static struct frame_port *port_of(const struct io_socket *socket)
{
    const struct frame_system *system = frame_loop_of(socket->io)->system;

    return system->ports[system->interfaces[socket->interface].port];
}

struct io_socket *frame_socket_open(const struct io_socket *common, struct error *error)
{
    struct frame_loop *loop = frame_loop_of(common->io);
    struct frame_port *port = port_of(common);

    if (port->ops->admit_udp_port && !port->ops->admit_udp_port(port, common->port, error))
        return NULL;

    struct frame_socket *socket = malloc(sizeof(*socket));

    if (socket) {
        socket->socket = *common;
        socket->net =
            net_socket_open(loop->net, common->interface, common->port, received, &socket->socket);
    }
    if (!socket || !socket->net) {
        error_format(error, "it is in use, or memory is out");
        free(socket);
        return NULL;
    }
    list_append(&loop->sockets, &socket->node);
    return &socket->socket;
}

bool frame_socket_join(struct io_socket *socket, const struct ip_addr *group, struct error *error)
{
    struct frame_port *port = port_of(socket);

    if (!net_socket_join(container_of(socket, struct frame_socket, socket)->net, group))
        return error_set(error, "an interface joins at most %u groups", NET_MAX_GROUPS);
    return !port->ops->admit_group || port->ops->admit_group(port, group, error);
}

bool frame_socket_send(struct io_socket *socket, const struct io_datagram *from)
{
    struct net_datagram datagram = {
        .source = from->source,
        .destination = from->destination,
        .payload = from->payload,
        .destination_mac = from->destination_mac,
        .next_hop = from->next_hop,
        .ttl = from->ttl,
    };

    return net_socket_send(container_of(socket, struct frame_socket, socket)->net, &datagram);
}

void frame_sockets_free(struct frame_loop *loop)
{
    while (!list_empty(&loop->sockets))
        free(container_of(list_pop(&loop->sockets), struct frame_socket, node));
}
