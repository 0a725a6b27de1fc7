/*
 * Ports on a Linux interface, through af_packet or AF_XDP. Neither driver reports the carrier,
 * asks for multicast, offers its socket to sleep on, or survives the interface; this file does.
 */
#include "io/dpdk/packet.h"

#include <linux/ethtool.h>
#include <linux/if_packet.h>
#include <linux/sockios.h>
#include <stdlib.h>
#include <sys/ioctl.h>
#include <unistd.h>

#include "base/text.h"
#include "io/netlink.h"

#define MAC_LOCAL_BIT UINT64_C(0x020000000000)
#define MAC_OWN_BITS UINT64_C(0x040000000000)
#define MAX_STALE_BURSTS 256

struct linux_name {
    char text[IO_PORT_MAX];
};

struct linux_port {
    struct dpdk_port base;
    struct linux_name interface;
    int index; /* of the interface that was last probed */
    int netlink, news;
    int memberships; /* a socket that only holds the interface's receive filter open */
    bool rescan, lost;
    struct packet_socket packet;
};

struct clash {
    const struct io_interface_config *interface;
    int index;
    struct ip_prefix found;
};

static struct linux_port *linux_of(struct frame_port *port)
{
    return container_of(port, struct linux_port, base.port);
}

static struct linux_name interface_of(const char *port)
{
    struct linux_name name;

    if (!dpdk_argument(port, "iface", name.text, sizeof(name.text)))
        snprintf(name.text, sizeof(name.text), "%s", io_port_unprefixed(port));
    return name;
}

static void find_clash(void *context, int index, const struct ip_prefix *held, bool usable UNUSED)
{
    struct clash *clash = context;
    bool ours = io_config_has_host(clash->interface, &held->addr);

    for (unsigned i = 0; i < clash->interface->address_count; i++)
        ours |= ip_addr_equal(&clash->interface->addresses[i].addr, &held->addr);
    if (ours && index == clash->index && ip_addr_is_none(&clash->found.addr))
        clash->found = *held;
}

static bool check_addresses(int netlink, const struct io_config *config, const char *port,
                            int index, struct error *error)
{
    for (unsigned i = 0; i < config->interface_count; i++) {
        struct clash clash = {.interface = &config->interfaces[i], .index = index};

        if (strcmp(clash.interface->port, port) != 0 || clash.interface->vlan != 0)
            continue;
        netlink_get_addresses(netlink, find_clash, &clash);
        if (!ip_addr_is_none(&clash.found.addr))
            return error_set(error,
                             "Linux holds %s on %s and would reset our connections; choose another "
                             "--address, run `ip address del %s dev %s`, or use --io kernel",
                             ip_addr_text(&clash.found.addr).text, interface_of(port).text,
                             ip_prefix_text(&clash.found).text, interface_of(port).text);
    }
    return true;
}

/* AF_XDP reads one queue, and would miss what the NIC spreads over others. */
static bool has_one_queue(int fd, const char *name)
{
    struct ethtool_channels channels = {.cmd = ETHTOOL_GCHANNELS};
    struct ifreq request = {.ifr_data = (void *)&channels};

    snprintf(request.ifr_name, sizeof(request.ifr_name), "%.*s", IFNAMSIZ - 1, name);
    return ioctl(fd, SIOCETHTOOL, &request) < 0 || channels.rx_count + channels.combined_count <= 1;
}

static bool check_interface(int netlink, const struct io_config *config, const char *port,
                            struct error *error)
{
    struct linux_name linux_name = interface_of(port);
    const char *name = linux_name.text;
    struct netlink_link link;

    if (!netlink_get_link(netlink, name, &link) || link.index == 0)
        return error_set(error, "there is no Linux interface %s; `ip link` lists them", name);
    if (!link.ethernet)
        return error_set(error, "%s is not an Ethernet interface; use --io kernel for it", name);
    if (!link.enabled)
        return error_set(error, "interface %s is down; run `ip link set %s up`", name, name);
    if (link.mtu < NET_MTU_MIN)
        return error_set(error, "the MTU of %s is under %u; raise it, or use --io kernel", name,
                         NET_MTU_MIN);
    if (dpdk_kind_of(port) == DPDK_AF_XDP && !has_one_queue(netlink, name))
        return error_set(error, "AF_XDP needs %s to have one queue; run `ethtool -L %s combined 1`",
                         name, name);

    int trial = socket(AF_PACKET, SOCK_RAW | SOCK_CLOEXEC, 0);

    if (trial < 0)
        return error_set(
            error, "cannot open %s: %m; run as root or with CAP_NET_RAW and CAP_NET_ADMIN", name);
    close(trial);
    return check_addresses(netlink, config, port, link.index, error);
}

bool dpdk_linux_check(const struct io_config *config, const char *name, struct error *error)
{
    int netlink = netlink_open();
    bool good = check_interface(netlink, config, name, error);

    close(netlink);
    return good;
}

static bool is_driver_socket(const struct linux_port *port, int fd)
{
    int domain;

    return getsockopt(fd, SOL_SOCKET, SO_DOMAIN, &domain, &(socklen_t){sizeof(domain)}) == 0 &&
           domain == (port->base.kind == DPDK_AF_XDP ? AF_XDP : AF_PACKET);
}

static void write_devargs(struct linux_port *port, char *devargs, size_t capacity)
{
    const char *name = port->base.name, *interface = port->interface.text;

    if (strchr(name, ','))
        snprintf(devargs, capacity, "%s", name);
    else if (port->base.kind == DPDK_AF_XDP)
        snprintf(devargs, capacity, "net_af_xdp_%.*s,iface=%s", IFNAMSIZ, interface, interface);
    else
        snprintf(devargs, capacity, "net_af_packet_%.*s,iface=%s,framecnt=%u", IFNAMSIZ, interface,
                 interface, packet_slot_count(port->base.dpdk->system->port_count));
}

static bool open_filter(struct linux_port *port, const struct netlink_link *link)
{
    struct packet_mreq multicast = {.mr_ifindex = link->index, .mr_type = PACKET_MR_ALLMULTI};
    struct packet_mreq unicast = {link->index, PACKET_MR_UNICAST, EUI48_LENGTH, {0}};

    store_be(unicast.mr_address, port->base.port.mac, EUI48_LENGTH);
    return setsockopt(port->memberships, SOL_PACKET, PACKET_ADD_MEMBERSHIP, &multicast,
                      sizeof(multicast)) == 0 &&
           (link->mac == port->base.port.mac ||
            setsockopt(port->memberships, SOL_PACKET, PACKET_ADD_MEMBERSHIP, &unicast,
                       sizeof(unicast)) == 0);
}

/* Frames that may cross to another worker must leave the umem. */
static unsigned xdp_receive(struct dpdk_port *port, void **buffers, unsigned max)
{
    unsigned count = dpdk_port_receive(&port->port, 0, buffers, max), kept = 0;

    if (port->dpdk->config->workers == 1)
        return count;
    for (unsigned i = 0; i < count; i++) {
        struct rte_mbuf *mbuf = buffers[i];

        buffers[kept] = rte_pktmbuf_copy(mbuf, port->pools[0].mbufs, 0, UINT32_MAX);
        kept += buffers[kept] != NULL;
        rte_pktmbuf_free(mbuf);
    }
    counter_add(&port->port.counters.port_overruns, count - kept);
    return kept;
}

static unsigned port_receive(struct frame_port *common, unsigned queue UNUSED, void **buffers,
                             unsigned max)
{
    struct linux_port *port = linux_of(common);

    if (unlikely(common->fd < 0))
        return 0;
    if (port->base.kind == DPDK_AF_PACKET)
        return packet_receive(&port->packet, &port->base, buffers, max);
    return xdp_receive(&port->base, buffers, max);
}

static unsigned port_transmit(struct frame_port *common, unsigned queue, void **buffers,
                              unsigned count)
{
    struct linux_port *port = linux_of(common);

    if (unlikely(!frame_port_is_up(common)))
        return 0;
    if (port->base.kind == DPDK_AF_PACKET)
        return packet_transmit(&port->packet, &port->base, buffers, count);
    return dpdk_port_transmit(common, queue, buffers, count);
}

static void detach(struct linux_port *port)
{
    int fd = port->base.port.fd;

    port->base.port.fd = -1;
    packet_forget(&port->packet);
    dpdk_port_remove(&port->base);
    /* The AF_XDP driver leaves its socket open, and with it the umem pinned. */
    if (port->base.kind == DPDK_AF_XDP && is_driver_socket(port, fd))
        close(fd);
}

static bool attach(struct linux_port *port, const struct netlink_link *link, struct error *error)
{
    char devargs[DPDK_DEVARGS_MAX];
    bool xdp = port->base.kind == DPDK_AF_XDP, known[DPDK_MAX_FDS];
    void *stale[FRAME_BURST];
    int fd;

    port->index = link->index;
    for (fd = 0; fd < DPDK_MAX_FDS; fd++)
        known[fd] = is_driver_socket(port, fd);
    write_devargs(port, devargs, sizeof(devargs));
    if (!(xdp ? dpdk_port_probe : packet_probe)(&port->base, devargs, error) ||
        !dpdk_port_start(&port->base, error))
        return xdp &&
               error_prefix(error, "AF_XDP needs root, and no other XDP program on the interface");
    for (fd = 0; fd < DPDK_MAX_FDS && (known[fd] || !is_driver_socket(port, fd)); fd++)
        continue;
    if (fd == DPDK_MAX_FDS)
        return error_set(error, "the driver opened no socket; leave the device out of --vdev");
    if (!xdp && !packet_adopt(&port->packet, fd, error))
        return false;
    if (!open_filter(port, link))
        return error_set(error, "cannot receive multicast: %m");
    port->base.port.fd = fd;
    /* Until the driver bound its socket, that received from every interface. */
    for (unsigned i = 0, count = 1; count > 0 && i < MAX_STALE_BURSTS; i++) {
        count = port_receive(&port->base.port, 0, stale, FRAME_BURST);
        dpdk_release(stale, count);
    }
    return true;
}

static void note_loss(void *context, int index)
{
    struct linux_port *port = context;

    port->lost |= index == port->index;
}

static void follow_interface(struct linux_port *port)
{
    struct frame_port *common = &port->base.port;
    struct netlink_link link;
    struct error error;

    if (!netlink_get_link(port->netlink, port->interface.text, &link))
        return;
    if (port->lost || link.index != port->index)
        frame_port_set_link(common, false);
    port->rescan = port->lost = false;
    if (link.index != port->index) {
        detach(port);
        port->index = 0;
        if (link.enabled && !attach(port, &link, &error)) {
            log_error(port->base.dpdk->config->log, "%s is back, but cannot be opened: %s",
                      port->interface.text, error.text);
            detach(port);
        }
    }
    frame_port_set_link(common, link.running && common->fd >= 0);
}

static void port_check(struct frame_port *common, uint64_t now_ns)
{
    struct linux_port *port = linux_of(common);
    int failure = 0;

    if (common->fd >= 0)
        getsockopt(common->fd, SOL_SOCKET, SO_ERROR, &failure, &(socklen_t){sizeof(failure)});
    port->rescan |= netlink_read_news(port->news, note_loss, port);
    if (port->rescan)
        follow_interface(port);
    if (port->base.kind == DPDK_AF_XDP)
        dpdk_port_read_drops(&port->base, now_ns);
    else if (common->fd >= 0)
        packet_check(&port->packet, &port->base);
}

static void port_close(struct frame_port *common)
{
    struct linux_port *port = linux_of(common);

    detach(port);
    close(port->memberships);
    close(port->news);
    close(port->netlink);
    dpdk_port_close(common);
}

static bool kernel_forwards(const char *family, const char *interface)
{
    char path[PATH_MAX];

    snprintf(path, sizeof(path), "/proc/sys/net/%s/conf/%s/forwarding", family, interface);

    FILE *file = fopen(path, "re");
    bool on = file && fgetc(file) == '1';

    if (file)
        fclose(file);
    return on;
}

static bool size_frames(struct linux_port *port, struct error *error)
{
    const unsigned most = UINT16_MAX - RTE_PKTMBUF_HEADROOM;
    uint64_t bytes = PACKET_SLOT_BYTES;
    char value[IO_NAME_MAX];

    if (dpdk_argument(port->base.name, "framesz", value, sizeof(value)) &&
        (!text_parse_u64(value, &bytes) || bytes < PACKET_SLOT_BYTES || bytes > most))
        return error_set(error, "framesz must be from %u to %u", PACKET_SLOT_BYTES, most);
    port->packet.slot_bytes = port->base.room_bytes = bytes;
    return true;
}

struct frame_port *dpdk_linux_open(struct dpdk *dpdk, const char *name, struct error *error)
{
    static const struct frame_port_ops ops = {
        .receive = port_receive,
        .describe = dpdk_describe,
        .allocate = dpdk_allocate,
        .transmit = port_transmit,
        .release = dpdk_release,
        .check = port_check,
        .close = port_close,
    };
    struct linux_port *port = dpdk_port_new(dpdk, name, sizeof(*port), &ops);
    struct netlink_link link = {0};

    if (!port)
        return NULL;

    struct frame_port *common = &port->base.port;
    const char *interface = port->interface.text;

    port->interface = interface_of(name);
    port->rescan = true;
    port->netlink = netlink_open();
    port->news = netlink_subscribe();
    port->memberships = socket(AF_PACKET, SOCK_RAW | SOCK_CLOEXEC, 0);

    bool good = (port->news >= 0 && netlink_get_link(port->netlink, interface, &link)) ||
                error_set(error, "cannot follow the interface: %m");

    common->unfinished_checksums = common->shared_with_kernel = true;
    common->mtu = min_u64(link.mtu, NET_MTU_DEFAULT);
    common->mac = link.mac;
    /* A router would try to forward what comes to its MAC for our addresses, so we take our own. */
    if (port->base.kind == DPDK_AF_PACKET &&
        (kernel_forwards("ipv4", interface) || kernel_forwards("ipv6", interface)))
        common->mac = (link.mac ^ MAC_OWN_BITS) | MAC_LOCAL_BIT;
    if (!good || !size_frames(port, error) || !attach(port, &link, error)) {
        port_close(common);
        return NULL;
    }
    return common;
}
