/*
 * A port on a Linux interface, which it shares with Linux: what its files have in common.
 *
 * It always has DPDK's af_packet driver, whose socket gets a copy of what the rule picks. With
 * AF_XDP as well, the IP packets for our addresses never get that far, and each worker receives
 * and sends its own. Whatever XDP cannot take still comes by the packet socket, to worker 0.
 */
#pragma once

#include "io/dpdk/packet.h"
#include "io/xdp/xdp.h"

enum linux_path {
    LINUX_BEST,
    LINUX_XDP,
    LINUX_PACKET,
};

/* An interface that returns gets a new one. The last worker to let go of the old one closes it. */
struct shared_xdp {
    struct xdp *xdp;
    unsigned holders; /* atomic */
};

struct linux_port {
    struct dpdk_port base;
    enum linux_path path; /* that the port's name asks for */
    struct netdev netdev;
    struct rule rule;
    struct claims claims;
    int news;
    int memberships; /* a socket that only holds the interface's receive filter open */
    bool rescan, lost;
    bool has_own_mac;
    uint64_t listed_mac; /* that we have put in the interface's filter, or zero */
    uint64_t review_ns;  /* when to look at Linux's addresses again */
    struct packet_socket packet;

    /* For the log. */
    bool announced, promiscuous, filter_is_coarse, addresses_conflict;
    struct error why_packet;

    /* The rest is for a port that started with AF_XDP. */
    pthread_mutex_t lock; /* over changes of `xdp`, and over sending by the packet socket */
    struct shared_xdp *xdp;
    struct shared_xdp *held[IO_MAX_WORKERS];
    int epolls[IO_MAX_WORKERS]; /* each has a worker's sockets */
};

static inline struct linux_port *linux_of(struct frame_port *port)
{
    return container_of(port, struct linux_port, base.port);
}

/* linux_frames.c: the operations that move frames, for the packet socket alone and with AF_XDP. */
unsigned linux_packet_receive(struct frame_port *port, unsigned queue, void **buffers,
                              unsigned max);
unsigned linux_packet_transmit(struct frame_port *port, unsigned queue, void **buffers,
                               unsigned count);
unsigned linux_xdp_receive(struct frame_port *port, unsigned worker, void **buffers, unsigned max);
unsigned linux_xdp_transmit(struct frame_port *port, unsigned worker, void **buffers,
                            unsigned count);
void linux_xdp_describe(void *const *buffers, struct net_frame *frames, unsigned count);
void linux_xdp_release(void **buffers, unsigned count);

/* Gives the workers `xdp`, or none, in the place of what they had. It takes `xdp` over. */
bool linux_share_xdp(struct linux_port *port, struct xdp *xdp, struct error *error);
/* Has that worker's sleep end when `fd` is readable. */
bool linux_watch(struct linux_port *port, unsigned worker, int fd, struct error *error);
/* No worker may be running. */
void linux_close_xdp(struct linux_port *port);

/* linux_rule.c: the rule, in the socket's filter, the XDP program and the NIC. */
/* Lists the port's interfaces, and claims or borrows their addresses. */
bool linux_rule_init(struct linux_port *port, struct error *error);
uint64_t linux_mac(const struct linux_port *port, const struct netlink_link *link);
/* Puts all of the rule into effect on an interface that has just been opened. */
bool linux_rule_apply(struct linux_port *port, const struct netlink_link *link,
                      struct error *error);
bool linux_rule_follow_mac(struct linux_port *port, const struct netlink_link *link,
                           struct error *error);
bool linux_admit_udp_port(struct frame_port *port, uint16_t number, struct error *error);
bool linux_admit_group(struct frame_port *port, const struct ip_addr *group, struct error *error);
/* Follows the addresses that we borrowed. Warns, once, if one is gone or Linux has taken ours. */
void linux_review_addresses(struct linux_port *port);
