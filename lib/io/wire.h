/*
 * An io_system over lib/net whose frames stay in the process, for tests and simulations. It starts
 * no thread, reads no clock and needs no DPDK start-up, so a run depends only on its seed.
 *
 * One thread runs all of its workers, in any order; io_wait returns at once. Ports are numbered in
 * the order in which the interfaces first name them, and their links start up.
 */
#pragma once

#include "io/io.h"

#define WIRE_QUEUE_FRAMES 4096

struct wire_config {
    uint64_t seed; /* for keys and MAC addresses: systems that share a link need different ones */
    bool rss;      /* a queue for each worker, as on a NIC; otherwise one queue for all */
    /*
     * Takes a frame from a port, or returns false as a full ring would, and is offered it again
     * later. It may call wire_deliver on any system.
     */
    bool (*transmit)(void *context, unsigned port, const uint8_t *frame, size_t length);
    void *context;
};

/* Ignores `config->backend`, and copies `wire`. Close it with io_system_close. */
struct io_system *wire_open(const struct io_config *config, const struct wire_config *wire,
                            struct error *error);

/* In the place of WIRE_QUEUE_FRAMES, before any io_open. */
void wire_set_queue_frames(struct io_system *system, unsigned port, unsigned frames);

/* Copies a frame for a later io_poll. False, and counted, when the queue is full or memory out. */
bool wire_deliver(struct io_system *system, unsigned port, const uint8_t *frame, size_t length);

/* Each worker notices at its next io_poll. */
void wire_set_link(struct io_system *system, unsigned port, bool up);
