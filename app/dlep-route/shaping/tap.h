/*
 * The way of an interface's frames through this process: nftables diverts them to a TAP device, and
 * a packet socket puts them back. The device goes with the process, and nftables then drops them,
 * which is right: nobody is there to hear a Pause.
 */
#pragma once

#include "core/router.h"

struct tap {
    struct watch watch; /* closed unless the tap is open */
    int index;
    int packet_fd;
};

/* Frames that are put back have that priority. */
bool tap_open(struct tap *tap, struct router *router, uint32_t priority,
              void (*ready)(struct watch *), struct error *error);
void tap_close(struct tap *tap, struct router *router);

/* A frame that the interface cannot take is lost, as it would have been without us. */
void tap_send(const struct tap *tap, int index, struct span frame);
