#include "shaping/tap.h"

#include <fcntl.h>
#include <linux/if_packet.h>
#include <linux/if_tun.h>
#include <linux/sockios.h>
#include <sys/ioctl.h>
#include <unistd.h>

#define TUN_PATH "/dev/net/tun"

/* The device offers no offloads, so Linux hands over frames as they are on the wire. */
static bool open_both(struct tap *tap, struct router *router, uint32_t priority,
                      void (*ready)(struct watch *), struct error *error)
{
    struct ifreq device = {.ifr_name = "dlepq%d", .ifr_flags = IFF_TAP | IFF_NO_PI};
    struct netlink_failure failure = {0};

    tap->packet_fd = socket(AF_PACKET, SOCK_RAW | SOCK_CLOEXEC | SOCK_NONBLOCK, 0);
    if (tap->packet_fd < 0 ||
        setsockopt(tap->packet_fd, SOL_SOCKET, SO_PRIORITY, &priority, sizeof(priority)) != 0)
        return error_set(error, "a packet socket, which needs CAP_NET_RAW: %s", strerror(errno));

    int fd = tap->watch.fd = open(TUN_PATH, O_RDWR | O_CLOEXEC | O_NONBLOCK);

    if (fd < 0 || ioctl(fd, TUNSETIFF, &device) != 0 ||
        ioctl(tap->packet_fd, SIOCGIFINDEX, &device) != 0 ||
        !loop_watch(&router->loop, &tap->watch, fd, ready))
        return error_set(error, TUN_PATH ": %s", strerror(errno));
    tap->index = device.ifr_ifindex;
    netdevs_forgo_link_local(router->netlink, tap->index);
    netdevs_set_enabled(router->netlink, tap->index, true, &failure);
    netlink_flush(router->netlink);
    return !failure.code || error_set(error, "%s: %s", device.ifr_name, failure.reason);
}

bool tap_open(struct tap *tap, struct router *router, uint32_t priority,
              void (*ready)(struct watch *), struct error *error)
{
    if (open_both(tap, router, priority, ready, error))
        return true;
    tap_close(tap, router);
    return false;
}

void tap_close(struct tap *tap, struct router *router)
{
    loop_close_watch(&router->loop, &tap->watch);
    if (tap->packet_fd >= 0)
        close(tap->packet_fd);
    tap->packet_fd = -1;
    tap->index = 0;
}

void tap_send(const struct tap *tap, int index, struct span frame)
{
    const struct sockaddr_ll address = {.sll_family = AF_PACKET, .sll_ifindex = index};

    sendto(tap->packet_fd, frame.data, frame.length, 0, (const struct sockaddr *)&address,
           sizeof(address));
}
