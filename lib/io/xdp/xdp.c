#include "io/xdp/xdp.h"

#include <errno.h>
#include <stdlib.h>

#include "base/clock.h"
#include "io/xdp/steer.h"

/* Linux frees a queue some time after its last socket has closed. */
#define BUSY_PATIENCE_NS (2 * NS_PER_S)
#define BUSY_RETRY_NS (50 * NS_PER_MS)
#define NO_NATIVE_XDP "its driver has no native XDP"

struct attempt {
    struct xdp *xdp;
    const struct netdev *netdev;
    struct xsk_config sockets;
    bool was_ours; /* the interface has just had sockets of ours */
};

static bool is_kind(const struct netlink_link *link, const char *kind)
{
    return strcmp(link->kind, kind) == 0;
}

static bool fits_a_buffer(const struct netlink_link *link)
{
    return link->mtu + NET_LINK_HEADER_MAX <= STEER_MAX_FRAME_BYTES;
}

/* A bond runs the program on its members, whose frames cannot enter the bond's sockets. */
static bool may_be_native(const struct netlink_link *link, struct error *why)
{
    return is_kind(link, "") || is_kind(link, "veth") || is_kind(link, "tun") ||
           error_set(why, "an interface of type %s has no native XDP", link->kind);
}

static bool is_harmless(const struct netdev *netdev, const struct netlink_link *link,
                        struct error *why)
{
    const char *name = netdev->name;

    if (!may_be_native(link, why))
        return false;
    if (!fits_a_buffer(link))
        return error_set(why, "its MTU of %u is too large for AF_XDP's buffers", link->mtu);
    if (is_kind(link, "tun"))
        return error_set(why, "XDP would copy the large segments that a tap carries");
    /* It is the peer's offload that is lost, but we cannot see into its namespace. */
    if (is_kind(link, "veth") && ethtool_feature(netdev->netlink, name, "tx-tcp-segmentation"))
        return error_set(why, "XDP would turn off this veth's segmentation offload");
    if (ethtool_feature(netdev->netlink, name, "rx-gro-hw") ||
        ethtool_feature(netdev->netlink, name, "rx-lro"))
        return error_set(why, "XDP would turn off its receive offload (rx-gro-hw or lro)");
    return true;
}

static bool open_sockets(struct attempt *attempt, struct error *error)
{
    struct xsk_config *config = &attempt->sockets;
    const struct timespec pause = clock_timespec(BUSY_RETRY_NS);
    uint64_t limit_ns = clock_now_ns() + (attempt->was_ours ? BUSY_PATIENCE_NS : 0);
    struct xdp *xdp = attempt->xdp;

    xsks_close(xdp->sockets);
    while (!(xdp->sockets = xsks_open(config, error))) {
        if (errno == ENOBUFS && config->deep_frames > 0) {
            /* The queues that we got so far, and their memory, are not free at once. */
            config->deep_frames = 0;
            limit_ns = clock_now_ns() + BUSY_PATIENCE_NS;
        } else if (errno != EBUSY || clock_now_ns() >= limit_ns) {
            return false;
        }
        nanosleep(&pause, NULL);
    }
    attempt->was_ours = true;
    for (unsigned i = 0; i < config->queues.receive * config->workers; i++) {
        int fd = xsks_fd(xdp->sockets, i / config->workers, i % config->workers);

        if (!program_set_socket(xdp->program, i, fd, error))
            return false;
    }
    return true;
}

static bool attach(struct attempt *attempt, enum program_mode mode, struct error *error)
{
    struct xdp *xdp = attempt->xdp;
    int failure = program_attach(xdp->program, attempt->netdev, mode, xdp->took_over);

    xdp->mode = mode;
    if (failure == EOPNOTSUPP && mode == PROGRAM_NATIVE)
        return error_set(error, NO_NATIVE_XDP);
    if (failure == EPERM)
        return error_set(error, "permission to attach an XDP program is denied; grant "
                                "CAP_NET_ADMIN");
    return failure == 0 ||
           error_set(error,
                     "its driver refuses an XDP program (%s), as many do with a large MTU at "
                     "either end or too many queues",
                     strerror(failure));
}

/* The sockets come first: having them shows that no living gateway owns the attached program. */
static bool start(struct attempt *attempt, const struct netlink_link *link, enum program_mode found,
                  bool forced, struct error *error)
{
    struct xdp *xdp = attempt->xdp;

    if (found == PROGRAM_GENERIC) {
        if (may_be_native(link, &xdp->why_generic))
            error_format(&xdp->why_generic, "an earlier gateway left its program in generic mode");
    } else if (may_be_native(link, &xdp->why_generic)) {
        if (!open_sockets(attempt, error))
            return false;
        if (attach(attempt, PROGRAM_NATIVE, &xdp->why_generic))
            return true;
    }
    if (!forced || found == PROGRAM_NATIVE)
        return error_set(error, "%s", xdp->why_generic.text);
    attempt->sockets.copy = true;
    return open_sockets(attempt, error) && attach(attempt, PROGRAM_GENERIC, error);
}

struct xdp *xdp_open(const struct netdev *netdev, const struct netlink_link *link, unsigned workers,
                     uint32_t deep_frames, bool forced, struct error *error)
{
    struct ethtool_queues queues = ethtool_queues(netdev->netlink, netdev->name);
    enum program_mode found;

    if ((!forced && !is_harmless(netdev, link, error)) || !program_find(netdev, &found, error))
        return NULL;

    struct xdp *xdp = calloc(1, sizeof(*xdp));

    if (!xdp) {
        error_format(error, "out of memory");
        return NULL;
    }
    xdp->took_over = found != PROGRAM_NONE;
    xdp->queue_count = min_u64(queues.receive, XSK_MAX_SOCKETS / workers);
    xdp->queues_left_out = queues.receive - xdp->queue_count;
    xdp->program = program_load(xdp->queue_count * workers, error);

    /* With zero-copy, Linux's own frames would have to fit our buffers. */
    struct attempt attempt = {
        .xdp = xdp,
        .netdev = netdev,
        .sockets = {.index = netdev->index,
                    .queues = {xdp->queue_count, queues.send},
                    .workers = workers,
                    .deep_frames = deep_frames,
                    .copy = !fits_a_buffer(link)},
        .was_ours = xdp->took_over,
    };

    if (xdp->program && start(&attempt, link, found, forced, error))
        return xdp;
    xdp_close(xdp);
    return NULL;
}

void xdp_close(struct xdp *xdp)
{
    if (!xdp)
        return;
    xsks_close(xdp->sockets);
    program_close(xdp->program);
    free(xdp);
}

void xdp_announce(const struct xdp *xdp, const struct netdev *netdev, bool forced, struct log *log)
{
    const char *name = netdev->name, *plural = xdp->queue_count == 1 ? "" : "s";

    if (xdp->mode == PROGRAM_GENERIC)
        log_warning(log,
                    "%s: using AF_XDP in generic mode on %u queue%s, because %s. That slows "
                    "Linux's own traffic; " IO_PACKET_PREFIX "%s does not",
                    name, xdp->queue_count, plural, xdp->why_generic.text, name);
    else
        log_info(log, "%s: using AF_XDP in native mode on %u queue%s, %s zero-copy, because %s",
                 name, xdp->queue_count, plural,
                 xsks_are_zero_copy(xdp->sockets) ? "with" : "without",
                 forced ? "the port's name asks for it" : "its driver and our privileges allow it");
    if (xdp->queues_left_out)
        log_warning(log,
                    "%s: %u queues are past the limit of %u sockets, and use af_packet; lower "
                    "their number with `ethtool -L`",
                    name, xdp->queues_left_out, XSK_MAX_SOCKETS);
    if (xdp->took_over)
        log_info(log, "%s: took over from an earlier gateway's XDP program", name);
    else if (xdp->mode == PROGRAM_NATIVE)
        log_info(log,
                 "%s: attached our XDP program, which bounces the link of some NICs. It stays "
                 "when we exit, so that a restart does not; `ip link set %s xdp off` removes it",
                 name, name);
}
