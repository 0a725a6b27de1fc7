/* Which band a frame takes, and how much a neighbour's bands may send and hold. */
#pragma once

#include "core/settings.h"

/* In the order of priority. */
enum band {
    BAND_EXPEDITED,
    BAND_ASSURED,
    BAND_DEFAULT,
    BAND_COUNT,
};

/* The frame has at least its MAC header. */
struct dlepfeed_packet classify_frame(struct span frame);

/* What is not IP, such as ARP and IS-IS, keeps the network working and is expedited. */
enum band classify_dscp(const struct shaping_settings *settings, unsigned dscp);

/* What the frame costs in credit: its header, padding and trailer count (RFC 9893 section 2.1). */
uint64_t frame_wire_bytes(size_t length);

/* Zero, for no shaping, if the modem reports no rate. */
uint64_t shaped_rate_bps(const struct shaping_settings *settings, uint64_t current_bps);
uint32_t queue_limit_bytes(const struct shaping_settings *settings, uint64_t rate_bps,
                           uint32_t mtu);
