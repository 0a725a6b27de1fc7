/*
 * What DPDK's af_packet driver leaves undone, done on its socket.
 *
 * A veth, or a NIC with GRO, delivers TCP segments of up to 64 KiB, which the driver's ring cuts
 * short. We have Linux queue a whole copy of each on the socket, and swap that in.
 */
#pragma once

#include "io/dpdk/dpdk.h"

/* The driver's default, and the least that holds a frame of our MTU. */
#define PACKET_SLOT_BYTES 2048

struct packet_socket {
    int fd;
    uint32_t slot_bytes; /* of the driver's rings */
    bool unsent;         /* frames may be waiting in the send ring */
    bool warned;
    struct packet_copy *held; /* read from the socket, and meant for a later frame */
};

/* The most slots that each of that many ports can have: the driver locks its rings in memory. */
unsigned packet_slot_count(unsigned ports);

/* dpdk_port_probe, for this driver. */
bool packet_probe(struct dpdk_port *port, const char *devargs, struct error *error);

bool packet_adopt(struct packet_socket *socket, int fd, struct error *error);
void packet_forget(struct packet_socket *socket);

unsigned packet_receive(struct packet_socket *socket, struct dpdk_port *port, void **buffers,
                        unsigned max);
unsigned packet_transmit(struct packet_socket *socket, struct dpdk_port *port, void **buffers,
                         unsigned count);
void packet_check(struct packet_socket *socket, struct dpdk_port *port);
