/*
 * How deep a Linux port's receive ring should be beyond its usual size.
 *
 * On a veth a sender that has run out of window goes on inside our acknowledgement, on our CPU. A
 * ring with a whole window for each modem avoids that, which is worth memory where there is plenty.
 *
 * The usual size is 32,768 frames per port, but 1,024 to 16,384 per queue and at least 256 per
 * worker. A deeper ring stays within 128 frames for each of limits.modems, and a 64th of the
 * memory. af_packet gets one too when the veth has no tso.
 */
#pragma once

#include "io/io.h"
#include "io/netlink.h"

/* A power of two, or zero. Each of `ports` ports takes `frame_bytes` of memory for a frame. */
uint32_t depth_frames(const struct io_config *config, const struct netlink_link *link,
                      unsigned ports, size_t frame_bytes);
