/*
 * Copies of the frames that pass one interface of the back end over lib/net. Each worker puts them
 * into a ring of its own, and counts what does not fit. One other thread calls all of this.
 */
#pragma once

#include "io/io.h"

#define IO_TAP_RING_BYTES (4 * MIB)  /* for each worker */
#define IO_TAP_SNAP_BYTES (65 * KIB) /* a veth's offloads make frames of just over 64 KiB */

struct io_tap;

struct io_tap_frame {
    uint64_t time_ns; /* of its burst, since 1970 */
    uint32_t length;
    uint32_t kept; /* bytes of `data` */
    bool outbound;
    uint8_t data[IO_TAP_SNAP_BYTES];
};

/*
 * Starts the system's only tap, on a back end other than the kernel's. With a `host` that is not
 * none, it takes only that address's IP, ARP and neighbour discovery.
 */
struct io_tap *io_tap_start(struct io_system *system, unsigned interface,
                            const struct ip_addr *host, struct error *error);

void io_tap_stop(struct io_tap *tap);

/* After io_tap_stop, once each worker has finished the turn that it was in then. */
void io_tap_free(struct io_tap *tap);

/* The oldest frame, or false. */
bool io_tap_take(struct io_tap *tap, struct io_tap_frame *frame);

/* Frames that found a ring full. */
uint64_t io_tap_dropped(const struct io_tap *tap);
