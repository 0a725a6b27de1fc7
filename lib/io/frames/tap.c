/* The tap's filter and rings. A frame is seen by the worker that has the port's queue. */
#include "io/tap.h"

#include <stdlib.h>

#include "base/clock.h"
#include "io/frames/loop.h"
#include "net/wire.h"

#define RECORD_HEADER offsetof(struct io_tap_frame, data)
/* RFC 826, for Ethernet and IPv4. */
#define ARP_SENDER_IP 14
#define ARP_TARGET_IP 24

/* Records follow each other without a gap. The positions run on, and never wrap. */
struct ring {
    uint64_t head CACHE_ALIGNED; /* the worker's, like `dropped` */
    uint64_t dropped;
    uint64_t tail CACHE_ALIGNED; /* the reader's */
    uint8_t *bytes CACHE_ALIGNED;
};

struct io_tap {
    struct frame_system *system;
    unsigned port;
    uint16_t vlan;
    struct ip_addr host;
    unsigned ring_count;
    struct ring rings[];
};

static bool names_host(const struct io_tap *tap, struct span packet, size_t at)
{
    size_t length = ip_addr_is4(&tap->host) ? IP4_LENGTH : IP6_LENGTH;

    return at + length <= packet.length &&
           memcmp(packet.data + at, tap->host.bytes + IP6_LENGTH - length, length) == 0;
}

static bool concerns_host(const struct io_tap *tap, unsigned type, struct span packet)
{
    if (!ip_addr_is4(&tap->host))
        return type == ETH_TYPE_IP6 &&
               (names_host(tap, packet, IP6_SOURCE) || names_host(tap, packet, IP6_DESTINATION) ||
                (names_host(tap, packet, IP6_HEADER + ICMP_HEADER) && /* the target of ND */
                 packet.data[IP6_NEXT_HEADER] == PROTOCOL_ICMP6));
    if (type == ETH_TYPE_ARP)
        return names_host(tap, packet, ARP_SENDER_IP) || names_host(tap, packet, ARP_TARGET_IP);
    return type == ETH_TYPE_IP4 &&
           (names_host(tap, packet, IP4_SOURCE) || names_host(tap, packet, IP4_DESTINATION));
}

static bool wants(const struct io_tap *tap, const struct net_frame *frame)
{
    bool any_host = ip_addr_is_none(&tap->host);

    if (any_host && tap->vlan == 0) /* with the VLANs that nobody serves, as tcpdump would */
        return true;
    if (frame->length < ETH_HEADER + VLAN_TAG_LENGTH)
        return false;

    bool tagged = load_be16(frame->data + ETH_TYPE) == ETH_TYPE_VLAN;
    size_t header = ETH_HEADER + (tagged ? VLAN_TAG_LENGTH : 0);

    if ((tagged ? load_be16(frame->data + ETH_HEADER) & VLAN_ID_MASK : 0) != tap->vlan)
        return false;
    return any_host || concerns_host(tap, load_be16(frame->data + header - ETH_TYPE_LENGTH),
                                     (struct span){frame->data + header, frame->length - header});
}

static void ring_write(struct ring *ring, uint64_t at, const void *from, size_t length)
{
    size_t start = at % IO_TAP_RING_BYTES, first = min_u64(length, IO_TAP_RING_BYTES - start);

    memcpy(ring->bytes + start, from, first);
    memcpy(ring->bytes, (const uint8_t *)from + first, length - first);
}

static void ring_read(const struct ring *ring, uint64_t at, void *to, size_t length)
{
    size_t start = at % IO_TAP_RING_BYTES, first = min_u64(length, IO_TAP_RING_BYTES - start);

    memcpy(to, ring->bytes + start, first);
    memcpy((uint8_t *)to + first, ring->bytes, length - first);
}

/* Where a ring will stand after some of a burst's frames. */
struct mark {
    uint64_t head, dropped;
};

/* Copies the frames without showing them to the reader. marks[N] is for the first N of them. */
static void copy(const struct io_tap *tap, struct ring *ring, const struct net_frame *frames,
                 unsigned count, bool outbound, struct mark *marks)
{
    uint64_t end = __atomic_load_n(&ring->tail, __ATOMIC_ACQUIRE) + IO_TAP_RING_BYTES;
    struct mark mark = marks[0] = (struct mark){ring->head, ring->dropped};
    struct io_tap_frame record; /* only its header is used */

    record.time_ns = clock_wall_ns();
    record.outbound = outbound;
    for (unsigned i = 0; i < count; marks[++i] = mark) {
        if (!wants(tap, &frames[i]))
            continue;
        record.length = frames[i].length;
        record.kept = min_u64(record.length, IO_TAP_SNAP_BYTES);
        if (mark.head + RECORD_HEADER + record.kept > end) {
            mark.dropped++;
            continue;
        }
        ring_write(ring, mark.head, &record, RECORD_HEADER);
        ring_write(ring, mark.head + RECORD_HEADER, frames[i].data, record.kept);
        mark.head += RECORD_HEADER + record.kept;
    }
}

static void show(struct ring *ring, struct mark mark)
{
    __atomic_store_n(&ring->dropped, mark.dropped, __ATOMIC_RELAXED);
    __atomic_store_n(&ring->head, mark.head, __ATOMIC_RELEASE);
}

void tap_received(struct io_tap *tap, unsigned queue, const struct net_frame *frames,
                  unsigned count)
{
    struct mark marks[FRAME_BURST + 1];

    copy(tap, &tap->rings[queue], frames, count, false, marks);
    show(&tap->rings[queue], marks[count]);
}

/* A buffer is gone once it is sent, so all are copied first, and only those that went are shown. */
unsigned tap_transmit(struct io_tap *tap, unsigned queue, void **buffers, unsigned count)
{
    struct frame_port *port = tap->system->ports[tap->port];
    struct net_frame frames[FRAME_BURST];
    struct mark marks[FRAME_BURST + 1];

    port->ops->describe(buffers, frames, count);
    copy(tap, &tap->rings[queue], frames, count, true, marks);

    unsigned sent = port->ops->transmit(port, queue, buffers, count);

    show(&tap->rings[queue], marks[sent]);
    return sent;
}

struct io_tap *io_tap_start(struct io_system *common, unsigned interface,
                            const struct ip_addr *host, struct error *error)
{
    struct frame_system *system = frame_system_of(common);
    struct frame_port *port = system->ports[system->interfaces[interface].port];

    for (unsigned i = 0; i < system->port_count; i++) {
        if (system->ports[i]->tap) {
            error_format(error, "another capture is running; there can be one at a time");
            return NULL;
        }
    }

    struct io_tap *tap = alloc_lines(sizeof(*tap) + port->queue_count * sizeof(*tap->rings));

    while (tap && tap->ring_count < port->queue_count &&
           (tap->rings[tap->ring_count].bytes = alloc_lines(IO_TAP_RING_BYTES)))
        tap->ring_count++;
    if (!tap || tap->ring_count < port->queue_count) {
        io_tap_free(tap);
        error_format(error, "out of memory");
        return NULL;
    }
    tap->system = system;
    tap->port = port->number;
    tap->vlan = system->interfaces[interface].vlan;
    tap->host = *host;
    __atomic_store_n(&port->tap, tap, __ATOMIC_RELEASE);
    return tap;
}

void io_tap_stop(struct io_tap *tap)
{
    __atomic_store_n(&tap->system->ports[tap->port]->tap, NULL, __ATOMIC_RELAXED);
}

void io_tap_free(struct io_tap *tap)
{
    for (unsigned i = 0; tap && i < tap->ring_count; i++)
        free(tap->rings[i].bytes);
    free(tap);
}

bool io_tap_take(struct io_tap *tap, struct io_tap_frame *frame)
{
    struct ring *oldest = NULL;
    uint64_t oldest_ns = NEVER;

    for (struct ring *ring = tap->rings; ring < tap->rings + tap->ring_count; ring++) {
        if (ring->tail == __atomic_load_n(&ring->head, __ATOMIC_ACQUIRE))
            continue;
        ring_read(ring, ring->tail, frame, RECORD_HEADER);
        if (frame->time_ns < oldest_ns) {
            oldest_ns = frame->time_ns;
            oldest = ring;
        }
    }
    if (!oldest)
        return false;
    ring_read(oldest, oldest->tail, frame, RECORD_HEADER);
    ring_read(oldest, oldest->tail + RECORD_HEADER, frame->data, frame->kept);
    __atomic_store_n(&oldest->tail, oldest->tail + RECORD_HEADER + frame->kept, __ATOMIC_RELEASE);
    return true;
}

uint64_t io_tap_dropped(const struct io_tap *tap)
{
    uint64_t sum = 0;

    for (unsigned i = 0; i < tap->ring_count; i++)
        sum += counter_read(&tap->rings[i].dropped);
    return sum;
}
