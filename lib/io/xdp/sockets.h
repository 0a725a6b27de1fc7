/*
 * The AF_XDP sockets of one interface: one for each of its queues and each worker, so that the XDP
 * program can hand a frame from any queue straight to its worker. The sockets of a queue share its
 * umem, and with that its fill and completion rings.
 *
 * Only worker N makes the calls that name worker N.
 */
#pragma once

#include "io/frames/port.h"
#include "io/netdev/ethtool.h"

/* Of a port. The frames of queues that this leaves without sockets go to the packet socket. */
#define XSK_MAX_SOCKETS 1024
#define XSK_CHUNK_BYTES 2048

struct xsk_config {
    int index; /* of the interface */
    struct ethtool_queues queues;
    unsigned workers;
    uint32_t deep_frames; /* if the rings should hold more than usual, then this many in all */
    bool copy;            /* even if the driver offers zero-copy */
};

struct xsks;

/* On a failure errno is set too: EBUSY if a queue is taken, ENOBUFS if memory cannot be locked. */
struct xsks *xsks_open(const struct xsk_config *config, struct error *error);
void xsks_close(struct xsks *xsks);

int xsks_fd(const struct xsks *xsks, unsigned queue, unsigned worker);
bool xsks_are_zero_copy(const struct xsks *xsks);
/* The frames that one socket holds unread. */
uint32_t xsks_room(const struct xsks *xsks);

/* At most FRAME_BURST. The frames stay in the umem, and are the caller's until its next call. */
unsigned xsks_receive(struct xsks *xsks, unsigned worker, unsigned max,
                      const struct net_frame **frames);
/* Copies as many frames as it returns, from the first on. */
unsigned xsks_transmit(struct xsks *xsks, unsigned worker, const struct net_frame *frames,
                       unsigned count);

/* For one thread: pushes stuck frames out, and returns how many were lost since its last call. */
uint64_t xsks_check(struct xsks *xsks, uint64_t now_ns);
