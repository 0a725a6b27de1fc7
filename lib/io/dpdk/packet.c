/* The af_packet driver's socket: no echoes, no cut frames, no blocking. */
#include "io/dpdk/packet.h"

#include <errno.h>
#include <fcntl.h>
#include <linux/filter.h>
#include <linux/if_packet.h>
#include <rte_ip.h>
#include <sched.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <sys/wait.h>

#include "base/text.h"

#define DRIVER_SLOTS 512 /* unless it is told otherwise */
/* The driver's socket is among this many of the lowest free descriptors. */
#define CANDIDATE_FDS 16
#define MAX_STALE_BURSTS 256
/* Linux puts a frame's network header 80 bytes into its slot. */
#define SLOT_OVERHEAD_BYTES (80 - RTE_ETHER_HDR_LEN)
#define USUAL_SLOTS 8192
#define MIN_SLOTS 16
#define PROBE_RETRIES 16
#define PROBE_STACK_BYTES MIB
#define COPY_QUEUE_BYTES (256 * MIB) /* a limit: Linux takes only what is queued */
#define MACS_BYTES (2 * RTE_ETHER_ADDR_LEN)
/* Enough to cover the sequence number and the checksum. */
#define COMPARED_BYTES 128

struct packet_copy {
    struct rte_mbuf_ext_shared_info shared;
    size_t length;
    uint8_t data[UINT16_MAX]; /* room for a VLAN tag, then the frame without one */
};

static bool can_lock(size_t bytes)
{
    void *trial = mmap(NULL, bytes, PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS | MAP_LOCKED, -1, 0);

    return trial != MAP_FAILED && munmap(trial, bytes) == 0;
}

/* The most slots that each of that many ports can have: the driver locks its rings in memory. */
static unsigned lockable_slots(unsigned ports, uint32_t deep_frames)
{
    unsigned count = max_u64(USUAL_SLOTS, deep_frames);

    while (count > MIN_SLOTS && !can_lock((size_t)2 * count * PACKET_SLOT_BYTES * ports))
        count /= 2;
    return count;
}

static bool write_devargs(struct packet_socket *socket, struct dpdk_port *port,
                          const char *interface, uint32_t deep_frames,
                          char devargs[DPDK_DEVARGS_MAX], struct error *error)
{
    const unsigned most = UINT16_MAX - RTE_PKTMBUF_HEADROOM;
    const char *own = "net_af_packet";
    uint64_t bytes = PACKET_SLOT_BYTES, count = DRIVER_SLOTS;
    char value[IO_NAME_MAX];

    if (strchr(port->name, ',') && strncmp(port->name, own, strlen(own)) == 0)
        snprintf(devargs, DPDK_DEVARGS_MAX, "%s", port->name);
    else
        snprintf(devargs, DPDK_DEVARGS_MAX, "%s_%.*s,iface=%s,framecnt=%u", own, IFNAMSIZ,
                 interface, interface, lockable_slots(port->dpdk->system->port_count, deep_frames));
    if (dpdk_argument(devargs, "framesz", value, sizeof(value)) &&
        (!text_parse_u64(value, &bytes) || bytes < PACKET_SLOT_BYTES || bytes > most))
        return error_set(error, "framesz must be from %u to %u", PACKET_SLOT_BYTES, most);
    if (dpdk_argument(devargs, "framecnt", value, sizeof(value)))
        text_parse_u64(value, &count); /* the driver judges it */
    socket->slot_count = count;
    socket->slot_bytes = port->room_bytes = bytes;
    return true;
}

struct probe {
    struct dpdk_port *port;
    const char *devargs;
    struct error *error;
    bool done;
};

static int run_probe(void *argument)
{
    struct probe *probe = argument;

    probe->done = dpdk_port_probe(probe->port, probe->devargs, probe->error);
    return 0;
}

/* The child shares our memory and descriptors, and this thread stands still until it has ended. */
static void run_probe_in_child(struct probe *probe)
{
    char *stack = malloc(PROBE_STACK_BYTES);
    pid_t child = stack ? clone(run_probe, stack + PROBE_STACK_BYTES,
                                CLONE_VM | CLONE_FILES | CLONE_VFORK, probe)
                        : -1;

    if (child > 0)
        waitpid(child, NULL, __WCLONE);
    free(stack);
}

/*
 * The driver joins the fanout group `getpid() ^ ifindex`, and fails if another process has that
 * number, as two that start together on the ends of a veth often do. A child has another pid.
 */
static bool probe_driver(struct dpdk_port *port, const char *devargs, struct error *error)
{
    struct probe probe = {port, devargs, error, false};

    run_probe(&probe);
    for (unsigned i = 0; i < PROBE_RETRIES && !probe.done && strstr(error->text, "FANOUT"); i++)
        run_probe_in_child(&probe);
    return probe.done;
}

/* The driver does not tell which socket is its own. */
static void list_free_fds(int fds[CANDIDATE_FDS])
{
    for (int fd = 0, count = 0; count < CANDIDATE_FDS; fd++) {
        if (fcntl(fd, F_GETFD) < 0)
            fds[count++] = fd;
    }
}

static int find_socket(const int fds[CANDIDATE_FDS])
{
    for (unsigned i = 0; i < CANDIDATE_FDS; i++) {
        int domain;

        if (getsockopt(fds[i], SOL_SOCKET, SO_DOMAIN, &domain, &(socklen_t){sizeof(domain)}) == 0 &&
            domain == AF_PACKET)
            return fds[i];
    }
    return -1;
}

static bool adopt(int fd, struct error *error)
{
    struct sock_filter nothing = BPF_STMT(BPF_RET, 0);
    struct sock_fprog program = {1, &nothing};
    int on = 1, bytes = COPY_QUEUE_BYTES;

    if (fd < 0)
        return error_set(error, "the driver opened no socket; leave the device out of --vdev");
    if (setsockopt(fd, SOL_SOCKET, SO_RCVBUFFORCE, &bytes, sizeof(bytes)) < 0)
        setsockopt(fd, SOL_SOCKET, SO_RCVBUF, &bytes, sizeof(bytes));
    if (setsockopt(fd, SOL_SOCKET, SO_ATTACH_FILTER, &program, sizeof(program)) < 0 ||
        setsockopt(fd, SOL_PACKET, PACKET_COPY_THRESH, &on, sizeof(on)) < 0)
        return error_set(error, "cannot set up the driver's packet socket: %m");
    return true;
}

bool packet_open(struct packet_socket *socket, struct dpdk_port *port, const char *interface,
                 uint32_t deep_frames, struct error *error)
{
    char devargs[DPDK_DEVARGS_MAX];
    void *stale[FRAME_BURST];
    int fds[CANDIDATE_FDS];
    struct tpacket_stats stats;

    list_free_fds(fds);
    if (!write_devargs(socket, port, interface, deep_frames, devargs, error) ||
        !probe_driver(port, devargs, error) || !dpdk_port_start(port, error) ||
        !adopt(find_socket(fds), error)) {
        if (strstr(error->text, strerror(EPERM)))
            error_prefix(error, "af_packet needs root, or CAP_NET_ADMIN");
        return false;
    }
    socket->fd = find_socket(fds);
    /* Until now it took everything, and at first from every interface. None of that was lost. */
    for (unsigned i = 0, count = 1; count > 0 && i < MAX_STALE_BURSTS; i++) {
        count = dpdk_port_receive(&port->port, 0, stale, FRAME_BURST);
        dpdk_release(stale, count);
    }
    getsockopt(socket->fd, SOL_PACKET, PACKET_STATISTICS, &stats, &(socklen_t){sizeof(stats)});
    return true;
}

static void forget_copy(struct packet_socket *socket)
{
    free(socket->held);
    socket->held = NULL;
}

void packet_close(struct packet_socket *socket, struct dpdk_port *port)
{
    socket->fd = -1;
    forget_copy(socket);
    dpdk_port_remove(port);
}

struct net_room packet_room(const struct packet_socket *socket)
{
    int bytes = 0;

    /* Linux allows as much again for its own bookkeeping. */
    getsockopt(socket->fd, SOL_SOCKET, SO_RCVBUF, &bytes, &(socklen_t){sizeof(bytes)});
    return (struct net_room){.frames = socket->slot_count, .joined_bytes = bytes / 2};
}

static struct packet_copy *read_copy(int fd)
{
    struct packet_copy *copy = malloc(sizeof(*copy));
    size_t room = copy ? sizeof(copy->data) - RTE_VLAN_HLEN : 0;
    ssize_t length =
        recv(fd, copy ? copy->data + RTE_VLAN_HLEN : NULL, room, MSG_DONTWAIT | MSG_TRUNC);

    if (!copy || length < MACS_BYTES + COMPARED_BYTES || (size_t)length > room) {
        free(copy);
        return NULL;
    }
    copy->length = length;
    return copy;
}

static void free_copy(void *data UNUSED, void *copy)
{
    free(copy);
}

/* Copies come in the order of the ring, but Linux makes none while their queue is full. */
static bool restore(struct packet_socket *socket, struct rte_mbuf *mbuf)
{
    const uint8_t *cut = rte_pktmbuf_mtod(mbuf, const uint8_t *);
    size_t tag = mbuf->ol_flags & RTE_MBUF_F_RX_VLAN ? RTE_VLAN_HLEN : 0;
    struct packet_copy *copy = socket->held ?: read_copy(socket->fd);

    socket->held = copy;
    if (!copy || memcmp(copy->data + RTE_VLAN_HLEN + MACS_BYTES, cut + MACS_BYTES + tag,
                        COMPARED_BYTES) != 0)
        return false;
    socket->held = NULL;
    memcpy(copy->data + RTE_VLAN_HLEN - tag, cut, MACS_BYTES + tag);
    copy->shared = (struct rte_mbuf_ext_shared_info){free_copy, copy, 1};
    rte_pktmbuf_attach_extbuf(mbuf, copy->data, RTE_BAD_IOVA, sizeof(copy->data), &copy->shared);
    mbuf->data_off = RTE_VLAN_HLEN - tag;
    mbuf->pkt_len = mbuf->data_len = copy->length + tag;
    return true;
}

static void count_cut(struct packet_socket *socket, struct dpdk_port *port)
{
    counter_inc(&port->port.counters.port_frames_cut);
    if (!socket->warned)
        log_warning(port->dpdk->config->log,
                    "%s: oversized frames were lost; raise net.core.rmem_max, or run `ethtool -K "
                    "INTERFACE gro off lro off` here and `ethtool -K PEER tso off gso off` on a "
                    "veth's other end",
                    port->name);
    socket->warned = true;
}

/* A frame that just fills its slot has no copy either. */
static bool is_whole(const struct rte_mbuf *mbuf, size_t tag)
{
    const uint8_t *type = rte_pktmbuf_mtod_offset(mbuf, const uint8_t *, MACS_BYTES + tag);
    const uint8_t *packet = type + RTE_ETHER_TYPE_LEN;
    size_t length = load_be16(type) == RTE_ETHER_TYPE_IPV4
                        ? load_be16(packet + offsetof(struct rte_ipv4_hdr, total_length))
                        : load_be16(packet + offsetof(struct rte_ipv6_hdr, payload_len)) +
                              sizeof(struct rte_ipv6_hdr);

    return RTE_ETHER_HDR_LEN + tag + length == mbuf->data_len;
}

unsigned packet_receive(struct packet_socket *socket, struct dpdk_port *port, void **buffers,
                        unsigned max)
{
    unsigned count = dpdk_port_receive(&port->port, 0, buffers, max);
    uint32_t cut_bytes = socket->slot_bytes - SLOT_OVERHEAD_BYTES;

    for (unsigned i = 0; i < count; i++) {
        struct rte_mbuf *mbuf = buffers[i];
        size_t tag = mbuf->ol_flags & RTE_MBUF_F_RX_VLAN ? RTE_VLAN_HLEN : 0;

        if (mbuf->data_len - tag >= cut_bytes && !restore(socket, mbuf) && !is_whole(mbuf, tag))
            count_cut(socket, port);
    }
    if (count == 0 && unlikely(socket->held))
        forget_copy(socket);
    return count;
}

unsigned packet_transmit(struct packet_socket *socket, struct dpdk_port *port, void **buffers,
                         unsigned count)
{
    struct pollfd writable = {.fd = socket->fd, .events = POLLOUT};

    /* With a full ring the driver would make this call itself, and without a time limit. */
    socket->unsent = true;
    if (poll(&writable, 1, 0) != 1 || writable.revents != POLLOUT)
        return 0;
    return dpdk_port_transmit(&port->port, 0, buffers, count);
}

void packet_check(struct packet_socket *socket, struct dpdk_port *port)
{
    struct tpacket_stats stats;
    int failure;

    /* Reading it clears it, and it would end every sleep. */
    getsockopt(socket->fd, SOL_SOCKET, SO_ERROR, &failure, &(socklen_t){sizeof(failure)});
    /* Linux may stop in the middle of the ring, and the driver never asks it again. */
    if (socket->unsent)
        socket->unsent = send(socket->fd, NULL, 0, MSG_DONTWAIT) != 0;
    if (getsockopt(socket->fd, SOL_PACKET, PACKET_STATISTICS, &stats,
                   &(socklen_t){sizeof(stats)}) == 0)
        counter_add(&port->port.counters.port_overruns, stats.tp_drops);
}
