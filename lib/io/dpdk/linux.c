/* Opens a port on a Linux interface by the best path, and follows the interface from then on. */
#include "io/dpdk/linux.h"

#include <linux/capability.h>
#include <stdlib.h>
#include <sys/resource.h>
#include <unistd.h>

#include "io/netdev/depth.h"

/* The driver locks its rings in memory, and does not start unless it may set the link's flags. */
#define AF_PACKET_CAPABILITIES \
    (UINT64_C(1) << CAP_NET_RAW | UINT64_C(1) << CAP_IPC_LOCK | UINT64_C(1) << CAP_NET_ADMIN)
/* Linux may have many addresses, and change them often. */
#define REVIEW_DELAY_NS (500 * NS_PER_MS)

static bool starts_with(const char *text, const char *prefix)
{
    return strncmp(text, prefix, strlen(prefix)) == 0;
}

static enum linux_path path_of(const char *port)
{
    bool devargs = strchr(port, ',');

    if (starts_with(port, IO_XDP_PREFIX) || (devargs && starts_with(port, "net_af_xdp")))
        return LINUX_XDP;
    return devargs || starts_with(port, IO_PACKET_PREFIX) ? LINUX_PACKET : LINUX_BEST;
}

static struct netdev netdev_of(const char *port)
{
    struct netdev netdev = {.netlink = netlink_open()};

    if (!dpdk_argument(port, "iface", netdev.name, sizeof(netdev.name)))
        snprintf(netdev.name, sizeof(netdev.name), "%s", io_port_unprefixed(port));
    return netdev;
}

static bool check_interface(struct netdev *netdev, const struct io_config *config, const char *port,
                            struct error *error)
{
    const char *name = netdev->name;
    struct netlink_link link;

    if (!netlink_get_link(netdev->netlink, name, &link) || link.index == 0)
        return error_set(error, "there is no Linux interface %s; `ip link` lists them", name);
    if (!link.ethernet)
        return error_set(error, "%s is not an Ethernet interface; use --io kernel for it", name);
    if (!link.enabled)
        return error_set(error, "interface %s is down; run `ip link set %s up`", name, name);
    if (link.mtu < NET_MTU_MIN)
        return error_set(error, "the MTU of %s is under %u; raise it, or use --io kernel", name,
                         NET_MTU_MIN);

    int trial = socket(AF_PACKET, SOCK_RAW | SOCK_CLOEXEC, 0);

    if (trial < 0)
        return error_set(error,
                         "cannot open %s: %m; run as root or with CAP_NET_RAW and CAP_NET_ADMIN, "
                         "or use --io kernel",
                         name);
    close(trial);
    netdev->index = link.index;
    return addresses_check(netdev, config, port, error);
}

bool dpdk_linux_check(const struct io_config *config, const char *name, struct error *error)
{
    struct netdev netdev = netdev_of(name);
    bool good = check_interface(&netdev, config, name, error);

    close(netdev.netlink);
    return good;
}

/* It is no failure to be left with the packet socket, unless the port's name asks for AF_XDP. */
static bool attach_xdp(struct linux_port *port, const struct netlink_link *link,
                       struct error *error)
{
    const bool forced = port->path == LINUX_XDP;
    const struct dpdk *dpdk = port->base.dpdk;
    uint32_t deep_frames =
        depth_frames(dpdk->config, link, dpdk->system->port_count, XSK_CHUNK_BYTES);
    struct xdp *xdp = xdp_open(&port->netdev, link, dpdk->config->workers, deep_frames, forced,
                               forced ? error : &port->why_packet);

    return xdp ? linux_share_xdp(port, xdp, error) : !forced;
}

static bool attach_packet(struct linux_port *port, const struct netlink_link *link,
                          struct error *error)
{
    const struct dpdk *dpdk = port->base.dpdk;
    struct frame_port *common = &port->base.port;
    uint32_t deep_frames = 0;

    /* Joined segments wait in a queue beside the ring. */
    if (!port->xdp &&
        !ethtool_feature(port->netdev.netlink, port->netdev.name, "tx-tcp-segmentation"))
        deep_frames =
            depth_frames(dpdk->config, link, dpdk->system->port_count, 2 * PACKET_SLOT_BYTES);
    if (!packet_open(&port->packet, &port->base, port->netdev.name, deep_frames, error))
        return false;
    common->fd = port->packet.fd;
    return !common->queue_fds || linux_watch(port, 0, common->fd, error);
}

static void detach(struct linux_port *port)
{
    linux_share_xdp(port, NULL, NULL);
    port->base.port.fd = -1;
    pthread_mutex_lock(&port->lock);
    packet_close(&port->packet, &port->base);
    pthread_mutex_unlock(&port->lock);
}

static void announce_addresses(const struct linux_port *port, struct log *log)
{
    const struct net_interface_config *interface = port->rule.interfaces[0];

    for (unsigned i = 0; i < interface->borrowed_count; i++)
        log_info(log, "%s: sharing Linux's address %s, with the TCP ports %u to %u",
                 port->netdev.name, ip_prefix_text(&interface->addresses[i]).text,
                 interface->first_local_port,
                 interface->first_local_port + interface->local_port_count - 1);
}

static bool strips_tags(const struct linux_port *port)
{
    return rule_has_vlans(&port->rule) &&
           ethtool_feature(port->netdev.netlink, port->netdev.name, "rx-vlan-hw-parse");
}

/* Not before the gateway runs, so that a start that fails says one thing only. */
static void announce(struct linux_port *port)
{
    struct log *log = port->base.dpdk->config->log;
    const char *name = port->netdev.name, *arguments = strchr(port->base.name, ',');

    port->announced = true;
    if (port->xdp)
        xdp_announce(port->xdp->xdp, &port->netdev, port->path == LINUX_XDP, log);
    else
        log_info(log, "%s: using af_packet, because %s", name,
                 port->path == LINUX_PACKET ? "the port's name asks for it"
                                            : port->why_packet.text);
    if (port->path == LINUX_XDP && arguments && strchr(arguments + 1, ','))
        log_warning(log, "%s: AF_XDP takes every queue, and no argument but iface", name);
    if (port->xdp && strips_tags(port))
        log_info(log,
                 "%s: frames whose VLAN tag the NIC strips come by af_packet; for AF_XDP run "
                 "`ethtool -K %s rxvlan off`",
                 name, name);
    if (port->promiscuous)
        log_info(log, "%s is promiscuous while we run, so that its VLAN filter lets ours in", name);
    announce_addresses(port, log);
}

static void note_loss(void *context, int index)
{
    struct linux_port *port = context;

    port->lost |= index == port->netdev.index;
}

static void reopen(struct linux_port *port, const struct netlink_link *link)
{
    struct error error;

    detach(port);
    port->netdev.index = link->enabled ? link->index : 0;
    if (!link->enabled)
        return;
    if ((!port->base.port.queue_fds || attach_xdp(port, link, &error)) &&
        attach_packet(port, link, &error) && linux_rule_apply(port, link, &error)) {
        port->announced = false;
        return;
    }
    log_error(port->base.dpdk->config->log, "%s is back, but cannot be opened: %s",
              port->netdev.name, error.text);
    detach(port);
}

static void follow_interface(struct linux_port *port)
{
    struct frame_port *common = &port->base.port;
    struct netlink_link link;
    struct error error;

    if (!netlink_get_link(port->netdev.netlink, port->netdev.name, &link))
        return;
    if (port->lost || link.index != port->netdev.index)
        frame_port_set_link(common, false);
    port->rescan = port->lost = false;
    if (link.index != port->netdev.index)
        reopen(port, &link);
    if (common->fd < 0)
        return;
    if (!linux_rule_follow_mac(port, &link, &error))
        log_error(port->base.dpdk->config->log, "%s has a new MAC: %s", port->netdev.name,
                  error.text);
    frame_port_set_mac_and_mtu(common, port->rule.mac, min_u64(link.mtu, NET_MTU_DEFAULT));
    if (link.running && !frame_port_is_up(common))
        linux_review_addresses(port);
    frame_port_set_link(common, link.running);
}

static void port_check(struct frame_port *common, uint64_t now_ns)
{
    struct linux_port *port = linux_of(common);

    if (netlink_read_news(port->news, note_loss, port)) {
        port->rescan = true;
        port->review_ns = min_u64(port->review_ns, now_ns + REVIEW_DELAY_NS);
    }
    if (port->rescan)
        follow_interface(port);
    if (common->fd < 0)
        return;
    if (!port->announced)
        announce(port);
    if (now_ns >= port->review_ns) {
        port->review_ns = NEVER;
        if (frame_port_is_up(common))
            linux_review_addresses(port);
    }
    pthread_mutex_lock(&port->lock);
    packet_check(&port->packet, &port->base);
    pthread_mutex_unlock(&port->lock);
    if (port->xdp)
        counter_add(&common->counters.port_overruns, xsks_check(port->xdp->xdp->sockets, now_ns));
}

static void port_close(struct frame_port *common)
{
    struct linux_port *port = linux_of(common);

    linux_close_xdp(port);
    detach(port);
    claims_release(&port->claims);
    close(port->memberships);
    close(port->news);
    close(port->netdev.netlink);
    pthread_mutex_destroy(&port->lock);
    dpdk_port_close(common);
}

#define LINUX_OPS                                                      \
    .allocate = dpdk_allocate, .admit_udp_port = linux_admit_udp_port, \
    .admit_group = linux_admit_group, .check = port_check, .close = port_close

static const struct frame_port_ops packet_ops = {
    .receive = linux_packet_receive,
    .describe = dpdk_describe,
    .transmit = linux_packet_transmit,
    .release = dpdk_release,
    LINUX_OPS,
};

static const struct frame_port_ops xdp_ops = {
    .receive = linux_xdp_receive,
    .describe = linux_xdp_describe,
    .transmit = linux_xdp_transmit,
    .release = linux_xdp_release,
    LINUX_OPS,
};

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

/* Whether our segments are sure to come by AF_XDP, so that Linux never sees them. */
static bool xdp_takes_all(const struct linux_port *port)
{
    const struct xdp *xdp = port->xdp ? port->xdp->xdp : NULL;

    return xdp && xdp->mode == PROGRAM_NATIVE && xdp->queues_left_out == 0 && !strips_tags(port);
}

/*
 * A router would try to forward what comes to its MAC for our addresses, so we take our own. It
 * keeps what comes for borrowed ones, and a macvlan or an ipvlan receives for one MAC only.
 */
static bool needs_own_mac(const struct linux_port *port, const struct netlink_link *link)
{
    if (rule_borrows(&port->rule) || (port->path == LINUX_XDP && xdp_takes_all(port)) ||
        strcmp(link->kind, "macvlan") == 0 || strcmp(link->kind, "ipvlan") == 0)
        return false;
    return kernel_forwards("ipv4", port->netdev.name) || kernel_forwards("ipv6", port->netdev.name);
}

static struct net_room room_of(const struct linux_port *port)
{
    struct net_room room = packet_room(&port->packet);
    uint32_t frames = port->xdp ? xsks_room(port->xdp->xdp->sockets) : room.frames;

    if (xdp_takes_all(port))
        return (struct net_room){.frames = frames};
    room.frames = min_u64(room.frames, frames);
    return room;
}

/* A port takes locked memory for its rings, and a descriptor for each socket and each claim. */
static void raise_limit(int resource)
{
    struct rlimit limit;

    if (getrlimit(resource, &limit) == 0) {
        limit.rlim_cur = limit.rlim_max;
        setrlimit(resource, &limit);
    }
}

static bool open_port(struct linux_port *port, struct error *error)
{
    struct frame_port *common = &port->base.port;
    struct dpdk *dpdk = port->base.dpdk;
    struct netlink_link link;

    raise_limit(RLIMIT_MEMLOCK);
    raise_limit(RLIMIT_NOFILE);
    if (port->news < 0 || !netlink_get_link(port->netdev.netlink, port->netdev.name, &link))
        return error_set(error, "cannot follow the interface: %m");
    port->netdev.index = link.index;
    if (!linux_rule_init(port, error) ||
        (port->path != LINUX_PACKET && !attach_xdp(port, &link, error)))
        return false;
    if (port->xdp) {
        common->ops = &xdp_ops;
        common->queue_count = dpdk->config->workers;
        common->queue_fds = port->epolls;
    }
    /* To load an XDP program again would take more than a process without root should keep. */
    if (port->path != LINUX_XDP)
        dpdk->system->system.capabilities |= AF_PACKET_CAPABILITIES;
    port->has_own_mac = needs_own_mac(port, &link);
    common->unfinished_checksums = common->shared_with_kernel = true;
    common->mtu = min_u64(link.mtu, NET_MTU_DEFAULT);
    common->mac = linux_mac(port, &link);
    if (!attach_packet(port, &link, error))
        return false;
    common->room = room_of(port);
    return true;
}

struct frame_port *dpdk_linux_open(struct dpdk *dpdk, const char *name, struct error *error)
{
    struct linux_port *port = dpdk_port_new(dpdk, name, sizeof(*port), &packet_ops);

    if (!port)
        return NULL;
    port->path = path_of(name);
    port->netdev = netdev_of(name);
    port->rescan = true;
    port->review_ns = NEVER;
    port->news = netlink_subscribe();
    port->memberships = socket(AF_PACKET, SOCK_RAW | SOCK_CLOEXEC, 0);
    port->packet.fd = -1;
    pthread_mutex_init(&port->lock, NULL);
    for (unsigned i = 0; i < IO_MAX_WORKERS; i++)
        port->epolls[i] = -1;
    if (open_port(port, error))
        return &port->base.port;
    port_close(&port->base.port);
    return NULL;
}

bool dpdk_linux_start(struct frame_port *common, struct error *error)
{
    struct linux_port *port = linux_of(common);
    struct netlink_link link;

    if (!netlink_get_link(port->netdev.netlink, port->netdev.name, &link))
        return error_set(error, "cannot follow the interface: %m");
    return linux_rule_apply(port, &link, error);
}
