#include "io/netdev/addresses.h"

#include <errno.h>
#include <linux/filter.h>
#include <net/if.h>
#include <netinet/in.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/socket.h>
#include <sys/un.h>
#include <unistd.h>

#include "io/backend.h"
#include "io/netlink.h"

/* Past the ports that Linux picks from by default. */
#define FIRST_RESERVED_PORT 61000
/* Connections to different modems share a port, but the next one to the same modem should not. */
#define PORTS_PER_WORKER 16

static bool claims_add(struct claims *claims, int fd)
{
    int *fds = reallocarray(claims->fds, claims->count + 1, sizeof(*fds));

    if (!fds) {
        close(fd);
        return false;
    }
    claims->fds = fds;
    fds[claims->count++] = fd;
    return true;
}

static void claims_cut(struct claims *claims, unsigned count)
{
    while (claims->count > count)
        close(claims->fds[--claims->count]);
}

void claims_release(struct claims *claims)
{
    claims_cut(claims, 0);
    free(claims->fds);
    claims->fds = NULL;
}

struct address_conflict {
    const struct io_interface_config *interface;
    int index;
    struct ip_prefix found;
};

static void find_conflict(void *context, int index, const struct ip_prefix *held,
                          bool usable UNUSED)
{
    struct address_conflict *conflict = context;
    bool ours = io_config_has_host(conflict->interface, &held->addr);

    for (unsigned i = 0; i < conflict->interface->address_count; i++)
        ours |= ip_addr_equal(&conflict->interface->addresses[i].addr, &held->addr);
    if (ours && index == conflict->index && ip_addr_is_none(&conflict->found.addr))
        conflict->found = *held;
}

bool addresses_check(const struct netdev *netdev, const struct io_config *config, const char *port,
                     struct error *error)
{
    struct address_conflict conflict = {.index = netdev->index};

    for (unsigned i = 0; i < config->interface_count; i++) {
        conflict.interface = &config->interfaces[i];
        if (strcmp(conflict.interface->port, port) == 0 && conflict.interface->vlan == 0)
            netlink_get_addresses(netdev->netlink, find_conflict, &conflict);
    }
    return ip_addr_is_none(&conflict.found.addr) ||
           error_set(error,
                     "Linux holds %s on %s and would reset our connections; leave --address out to "
                     "share it, choose another, run `ip address del %s dev %s`, or use --io kernel",
                     ip_addr_text(&conflict.found.addr).text, netdev->name,
                     ip_prefix_text(&conflict.found).text, netdev->name);
}

/* An abstract socket's name belongs to the network namespace, and ends with its process. */
static bool claim(const struct netdev *netdev, uint16_t vlan, const struct ip_addr *addr,
                  struct claims *claims, struct log *log, struct error *error)
{
    struct sockaddr_un name = {.sun_family = AF_UNIX};
    int fd = socket(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC | SOCK_NONBLOCK, 0);
    struct ucred holder = {.uid = (uid_t)-1};

    if (fd < 0)
        return error_set(error, "cannot open a socket: %m");
    snprintf(name.sun_path + 1, sizeof(name.sun_path) - 1, "dlepgw/%.*s/%u/%s", IFNAMSIZ,
             netdev->name, vlan, ip_addr_text(addr).text);
    if (bind(fd, (struct sockaddr *)&name, sizeof(name)) == 0 && listen(fd, SOMAXCONN) == 0)
        return claims_add(claims, fd) || error_set(error, "out of memory");
    if (connect(fd, (struct sockaddr *)&name, sizeof(name)) == 0)
        getsockopt(fd, SOL_SOCKET, SO_PEERCRED, &holder, &(socklen_t){sizeof(holder)});
    close(fd);
    if (holder.uid == 0 || holder.uid == geteuid())
        return error_set(error,
                         "another gateway, process %d, also uses our address %s on %s; stop it, or "
                         "choose another --address",
                         (int)holder.pid, ip_addr_text(addr).text, netdev->name);
    /* Anybody can take the name, and must not keep us from starting by that. */
    log_warning(log, "%s: another user's program says that it also uses our address %s",
                netdev->name, ip_addr_text(addr).text);
    return true;
}

bool addresses_claim(const struct netdev *netdev, const struct io_interface_config *interface,
                     struct claims *claims, struct log *log, struct error *error)
{
    for (unsigned i = 0; i < interface->address_count; i++) {
        const struct ip_addr *addr = &interface->addresses[i].addr;
        bool repeated = false;

        for (unsigned j = 0; j < i; j++)
            repeated |= ip_addr_equal(&interface->addresses[j].addr, addr);
        if (!repeated && !claim(netdev, interface->vlan, addr, claims, log, error))
            return false;
    }
    return true;
}

/*
 * Linux gives a listener's port to nobody else, and resets nothing that comes to it. This one's
 * filter drops every segment, so it accepts nothing either.
 */
static bool reserve_port(uint16_t port, struct claims *claims)
{
    struct sock_filter drop = BPF_STMT(BPF_RET, 0);
    struct sock_fprog filter = {1, &drop};
    struct sockaddr_in6 any = {.sin6_family = AF_INET6, .sin6_port = htons(port)};
    int fd = socket(AF_INET6, SOCK_STREAM | SOCK_CLOEXEC, 0);

    if (fd >= 0) {
        setsockopt(fd, IPPROTO_IPV6, IPV6_V6ONLY, &(int){0}, sizeof(int));
    } else if (errno == EAFNOSUPPORT) {
        any.sin6_family = AF_INET; /* whose port is in the same place, with zeros after it */
        fd = socket(AF_INET, SOCK_STREAM | SOCK_CLOEXEC, 0);
    }
    return fd >= 0 && claims_add(claims, fd) &&
           setsockopt(fd, SOL_SOCKET, SO_ATTACH_FILTER, &filter, sizeof(filter)) == 0 &&
           bind(fd, (struct sockaddr *)&any, sizeof(any)) == 0 && listen(fd, 1) == 0;
}

static bool reserve_ports(struct net_interface_config *interface, unsigned count,
                          struct claims *claims, struct error *error)
{
    const unsigned before = claims->count;

    for (unsigned port = FIRST_RESERVED_PORT; port <= UINT16_MAX; port++) {
        if (!reserve_port(port, claims)) {
            if (errno != EADDRINUSE)
                break;
            claims_cut(claims, before);
        } else if (claims->count - before == count) {
            interface->first_local_port = port + 1 - count;
            interface->local_port_count = count;
            return true;
        }
    }
    return error_set(error,
                     "cannot reserve %u TCP ports from %u on, to share Linux's addresses: %m; give "
                     "the port an --address of its own",
                     count, FIRST_RESERVED_PORT);
}

struct borrowed_addresses {
    int index;
    struct ip_prefix link_local, others[NET_MAX_ADDRESSES - 1];
    unsigned other_count;
};

static void take_address(void *context, int index, const struct ip_prefix *held, bool usable)
{
    struct borrowed_addresses *borrowed = context;

    if (index != borrowed->index || !ip_addr_is_unicast(&held->addr))
        return;
    if (!ip_addr_is_link_local6(&held->addr)) {
        if (borrowed->other_count < ARRAY_SIZE(borrowed->others))
            borrowed->others[borrowed->other_count++] = *held;
    } else if (usable || ip_addr_is_none(&borrowed->link_local.addr)) {
        borrowed->link_local = *held;
    }
}

bool addresses_borrow(const struct netdev *netdev, struct net_interface_config *interface,
                      unsigned workers, struct claims *claims, struct error *error)
{
    struct borrowed_addresses borrowed = {.index = netdev->index};

    netlink_get_addresses(netdev->netlink, take_address, &borrowed);
    if (borrowed.other_count == 0)
        return true;
    memcpy(interface->addresses, borrowed.others, borrowed.other_count * sizeof(*borrowed.others));
    interface->address_count = borrowed.other_count;
    if (!ip_addr_is_none(&borrowed.link_local.addr))
        interface->addresses[interface->address_count++] = borrowed.link_local;
    interface->borrowed_count = interface->address_count;
    return reserve_ports(interface, PORTS_PER_WORKER * workers, claims, error);
}

struct address_scan {
    const struct net_interface_config *interface;
    int index;
    uint8_t held, usable; /* a bit for each address */
};

_Static_assert(NET_MAX_ADDRESSES <= 8, "a byte has a bit for each address");

static void note_held(void *context, int index, const struct ip_prefix *held, bool usable)
{
    struct address_scan *scan = context;

    for (unsigned i = 0; index == scan->index && i < scan->interface->borrowed_count; i++) {
        if (ip_addr_equal(&scan->interface->addresses[i].addr, &held->addr)) {
            scan->held |= 1 << i;
            scan->usable |= usable << i;
        }
    }
}

bool addresses_check_borrowed(const struct netdev *netdev,
                              const struct net_interface_config *interface, uint8_t *lent,
                              struct error *error)
{
    struct address_scan scan = {.interface = interface, .index = netdev->index};

    if (!netlink_get_addresses(netdev->netlink, note_held, &scan))
        return true;
    *lent = scan.usable;
    for (unsigned i = 0; i < interface->borrowed_count; i++) {
        if (!(scan.held >> i & 1))
            return error_set(error,
                             "Linux no longer holds %s on %s, so we do without it until it is "
                             "back; restart the gateway to share any new address",
                             ip_addr_text(&interface->addresses[i].addr).text, netdev->name);
    }
    return true;
}
