/* AF_XDP on a Linux interface: whether it is the best path, in which mode, and its two parts. */
#pragma once

#include "io/netlink.h"
#include "io/xdp/program.h"
#include "io/xdp/sockets.h"

struct xdp {
    struct program *program;
    struct xsks *sockets;
    unsigned queue_count; /* that have sockets */
    enum program_mode mode;
    /* For the log. */
    bool took_over;
    unsigned queues_left_out;
    struct error why_generic;
};

/*
 * Unless it is `forced`, it declines where XDP would slow Linux's own traffic, as generic mode
 * does. `error` then says why.
 */
struct xdp *xdp_open(const struct netdev *netdev, const struct netlink_link *link, unsigned workers,
                     uint32_t deep_frames, bool forced, struct error *error);
/* The program stays attached; see program.h. */
void xdp_close(struct xdp *xdp);

/* Says which mode it has and why, and what attaching the program has done to the interface. */
void xdp_announce(const struct xdp *xdp, const struct netdev *netdev, bool forced, struct log *log);
