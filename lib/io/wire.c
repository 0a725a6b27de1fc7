/* The in-process provider of frame ports. */
#include "io/wire.h"

#include <netinet/if_ether.h>
#include <netinet/ip.h>
#include <netinet/ip6.h>
#include <stdlib.h>

#include "base/rand.h"
#include "io/frames/port.h"
#include "io/frames/rss.h"

#define RSS_TABLE_SIZE 128
#define MAC_LOCAL_UNICAST UINT64_C(0x020000000000)

struct buffer {
    struct list node;
    uint32_t length;
    uint8_t data[];
};

struct wire_port {
    struct frame_port port;
    struct wire_config wire;
    struct wire_queue {
        struct list buffers;
        unsigned count;
    } CACHE_ALIGNED queues[];
};

static struct wire_port *wire_of(struct frame_port *port)
{
    return container_of(port, struct wire_port, port);
}

static unsigned port_receive(struct frame_port *port, unsigned number, void **buffers, unsigned max)
{
    struct wire_queue *queue = &wire_of(port)->queues[number];
    unsigned count = 0;

    for (; count < max && queue->count > 0; queue->count--)
        buffers[count++] = container_of(list_pop(&queue->buffers), struct buffer, node);
    return count;
}

static void port_describe(void *const *buffers, struct net_frame *frames, unsigned count)
{
    for (unsigned i = 0; i < count; i++) {
        const struct buffer *buffer = buffers[i];

        frames[i] = (struct net_frame){.data = buffer->data, .length = buffer->length};
    }
}

static void *port_allocate(struct frame_port *port UNUSED, unsigned queue UNUSED, size_t length,
                           uint8_t **data)
{
    struct buffer *buffer = malloc(offsetof(struct buffer, data) + length);

    if (buffer) {
        buffer->length = length;
        *data = buffer->data;
    }
    return buffer;
}

static void port_release(void **buffers, unsigned count)
{
    for (unsigned i = 0; i < count; i++)
        free(buffers[i]);
}

static unsigned port_transmit(struct frame_port *port, unsigned queue UNUSED, void **buffers,
                              unsigned count)
{
    const struct wire_config *wire = &wire_of(port)->wire;
    unsigned sent = 0;

    for (; sent < count; sent++) {
        const struct buffer *buffer = buffers[sent];

        if (!wire->transmit(wire->context, port->number, buffer->data, buffer->length))
            break;
    }
    port_release(buffers, sent);
    return sent;
}

static void port_close(struct frame_port *port)
{
    void *buffer;

    for (unsigned i = 0; i < port->queue_count; i++) {
        while (port_receive(port, i, &buffer, 1))
            free(buffer);
    }
    free(wire_of(port));
}

static const struct frame_port_ops wire_ops = {
    .receive = port_receive,
    .describe = port_describe,
    .allocate = port_allocate,
    .transmit = port_transmit,
    .release = port_release,
    .close = port_close,
};

static struct frame_port *port_open(const struct wire_config *wire, unsigned workers,
                                    struct rand *rand)
{
    unsigned queues = wire->rss ? workers : 1;
    struct wire_port *port = alloc_lines(sizeof(*port) + queues * sizeof(*port->queues));

    if (!port)
        return NULL;
    port->wire = *wire;
    port->port = (struct frame_port){
        .ops = &wire_ops,
        .mac = MAC_LOCAL_UNICAST | (uint32_t)rand_next(rand),
        .mtu = NET_MTU_DEFAULT,
        .room.frames = WIRE_QUEUE_FRAMES,
        .queue_count = queues,
        .rss_table_size = RSS_TABLE_SIZE,
        .fd = -1,
    };
    for (unsigned i = 0; i < queues; i++)
        list_init(&port->queues[i].buffers);
    return &port->port;
}

struct io_system *wire_open(const struct io_config *config, const struct wire_config *wire,
                            struct error *error)
{
    struct rand rand = {wire->seed};
    struct hash_key key;

    key.k0 = rand_next(&rand);
    key.k1 = rand_next(&rand);
    if (!io_config_check(config, error))
        return NULL;

    struct frame_system *system = frame_system_open(config, &key, NULL, error);

    if (!system)
        return NULL;
    for (unsigned i = 0; i < system->port_count; i++) {
        struct frame_port *port = port_open(wire, config->workers, &rand);

        if (!port || !frame_system_attach(system, i, port)) {
            error_format(error, "out of memory");
            io_system_close(&system->system);
            return NULL;
        }
        frame_port_set_link(port, true);
    }
    return &system->system;
}

/* Like a simple NIC, it hashes only untagged TCP without IP options, and so makes strays. */
static unsigned pick_queue(const struct frame_port *port, const uint8_t *frame, size_t length)
{
    const uint8_t *packet = frame + ETH_HLEN, *tcp;
    struct ip_endpoint source, destination;
    uint16_t local_port;

    if (port->queue_count == 1 || net_classify(frame, length, &local_port) != NET_CLASS_TCP)
        return 0;
    switch (load_be16(frame + offsetof(struct ether_header, ether_type))) {
    case ETHERTYPE_IP:
        source.addr = ip_addr_from4(packet + offsetof(struct iphdr, saddr));
        destination.addr = ip_addr_from4(packet + offsetof(struct iphdr, daddr));
        tcp = packet + sizeof(struct iphdr);
        break;
    case ETHERTYPE_IPV6:
        source.addr = ip_addr_from6(packet + offsetof(struct ip6_hdr, ip6_src));
        destination.addr = ip_addr_from6(packet + offsetof(struct ip6_hdr, ip6_dst));
        tcp = packet + sizeof(struct ip6_hdr);
        break;
    default:
        return 0;
    }
    source.port = load_be16(tcp);
    destination.port = local_port;
    return rss_queue(rss_hash(&source, &destination), port->rss_table_size, port->queue_count);
}

bool wire_deliver(struct io_system *system, unsigned number, const uint8_t *frame, size_t length)
{
    struct frame_port *port = frame_system_of(system)->ports[number];
    struct wire_queue *queue = &wire_of(port)->queues[pick_queue(port, frame, length)];
    uint8_t *data;
    struct buffer *buffer =
        queue->count < port->room.frames ? port_allocate(port, 0, length, &data) : NULL;

    if (!buffer) {
        counter_inc(&port->counters.port_overruns);
        return false;
    }
    memcpy(data, frame, length);
    list_append(&queue->buffers, &buffer->node);
    queue->count++;
    return true;
}

void wire_set_queue_frames(struct io_system *system, unsigned port, unsigned frames)
{
    frame_system_of(system)->ports[port]->room.frames = frames;
}

void wire_set_link(struct io_system *system, unsigned port, bool up)
{
    frame_port_set_link(frame_system_of(system)->ports[port], up);
}
