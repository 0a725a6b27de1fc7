/*
 * A gateway's workers on a wire with a small ring, facing many modems on virtual time. The modems
 * send whatever their windows allow, at once, and never send anything twice: a lost frame shows.
 */
#pragma once

#include "io/wire.h"

#define CROWD_MSS 1460
#define CROWD_WORKERS_MAX 4
#define CROWD_PORTS_MAX 2
#define CROWD_TURN_NS (100 * NS_PER_US)

struct crowd_config {
    unsigned modems, ring_frames;
    unsigned workers, ports; /* zero for one; the modems are dealt out among them */
    bool rss;
    unsigned segment_bytes; /* zero for CROWD_MSS */
    unsigned delay_turns;   /* of the gateway's frames, on their way to the modems */
};

struct modem {
    struct crowd *crowd;
    struct stream *stream; /* the gateway's end */
    uint16_t gateway_port;
    uint32_t snd_nxt, edge, rcv_nxt;
    uint64_t unsent;
    uint64_t delivered, heard; /* bytes that the gateway, and that the modem, has received */
};

struct crowd {
    struct crowd_config config;
    struct io_interface_config interfaces[CROWD_PORTS_MAX];
    struct io_config io;
    struct io_system *system;
    struct io *loops[CROWD_WORKERS_MAX];
    bool stalled[CROWD_WORKERS_MAX]; /* that worker takes no turns */
    struct timers timers[CROWD_WORKERS_MAX];
    uint64_t now_ns;
    uint64_t gateway_macs[CROWD_PORTS_MAX];
    struct list on_the_way;
    unsigned connected;
    struct modem modems[];
};

/* Every modem is connected. */
struct crowd *crowd_open(struct crowd_config config);
void crowd_close(struct crowd *crowd);

/* Each worker reads one burst in a turn. */
void crowd_run(struct crowd *crowd, unsigned turns);

void modem_send(struct modem *modem, uint64_t bytes);

static inline uint32_t modem_window(const struct modem *modem)
{
    return modem->edge - modem->snd_nxt;
}

uint64_t crowd_counter(const struct crowd *crowd, const char *name);
