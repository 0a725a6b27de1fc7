/*
 * What DPDK's af_packet driver leaves undone, done on its socket.
 *
 * A veth, or a NIC with GRO, delivers TCP segments of up to 64 KiB, which the driver's ring cuts
 * short. We have Linux queue a whole copy of each on the socket, and swap that in.
 */
#pragma once

#include "io/dpdk/dpdk.h"

struct packet_socket {
    int fd;                          /* -1 while it is closed */
    uint32_t slot_count, slot_bytes; /* of the driver's rings */
    bool unsent;                     /* frames may be waiting in the send ring */
    bool warned;
    struct packet_copy *held; /* read from the socket, and meant for a later frame */
};

/* The driver's default, and the least that holds a frame of our MTU. It has two rings of them. */
#define PACKET_SLOT_BYTES 2048

/*
 * Probes and starts the driver, with `deep_frames` slots if that is more than usual. Its socket
 * takes no frame until it is given another filter.
 */
bool packet_open(struct packet_socket *socket, struct dpdk_port *port, const char *interface,
                 uint32_t deep_frames, struct error *error);
void packet_close(struct packet_socket *socket, struct dpdk_port *port);
struct net_room packet_room(const struct packet_socket *socket);

unsigned packet_receive(struct packet_socket *socket, struct dpdk_port *port, void **buffers,
                        unsigned max);
unsigned packet_transmit(struct packet_socket *socket, struct dpdk_port *port, void **buffers,
                         unsigned count);
void packet_check(struct packet_socket *socket, struct dpdk_port *port);
