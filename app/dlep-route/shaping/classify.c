#include "shaping/classify.h"

#include <linux/if_ether.h>

#define VLAN_TAG_BYTES 4
#define VLAN_ID_MASK 0x0fff
#define PCP_SHIFT 13
#define IP4_DSCP_SHIFT 2 /* in the header's first 16 bits */
#define IP6_DSCP_SHIFT 6

/* A queue in debt for one frame at the lowest rate is silent for 1.5 s. */
#define RATE_MIN_BPS 8000
#define RATE_MAX_BPS UINT64_C(1000000000000)
#define QUEUE_MIN_FRAMES 4
#define QUEUE_MAX_BYTES (4 * MIB)
#define UNSHAPED_QUEUE_BYTES (256 * KIB)

struct dlepfeed_packet classify_frame(struct span frame)
{
    struct dlepfeed_packet packet = {.dscp = DLEPFEED_NO_DSCP};
    size_t at = ETH_HLEN;
    uint16_t type = load_be16(frame.data + at - sizeof(type));

    if (type == ETH_P_8021Q && frame.length >= at + VLAN_TAG_BYTES) {
        packet.pcp = load_be16(frame.data + at) >> PCP_SHIFT;
        packet.vlan = load_be16(frame.data + at) & VLAN_ID_MASK;
        at += VLAN_TAG_BYTES;
        type = load_be16(frame.data + at - sizeof(type));
    }
    if ((type == ETH_P_IP || type == ETH_P_IPV6) && frame.length >= at + sizeof(uint16_t))
        packet.dscp =
            (load_be16(frame.data + at) >> (type == ETH_P_IP ? IP4_DSCP_SHIFT : IP6_DSCP_SHIFT)) %
            DSCP_COUNT;
    return packet;
}

enum band classify_dscp(const struct shaping_settings *settings, unsigned dscp)
{
    if (dscp >= DSCP_COUNT || settings->expedited >> dscp & 1)
        return BAND_EXPEDITED;
    return settings->assured >> dscp & 1 ? BAND_ASSURED : BAND_DEFAULT;
}

uint64_t frame_wire_bytes(size_t length)
{
    return max_u64(length, ETH_ZLEN) + ETH_FCS_LEN;
}

uint64_t shaped_rate_bps(const struct shaping_settings *settings, uint64_t current_bps)
{
    uint64_t share_bps =
        min_u64(current_bps, RATE_MAX_BPS) * settings->share_bp / (uint64_t)BASIS_POINTS;

    return current_bps ? max_u64(share_bps, RATE_MIN_BPS) : 0;
}

uint32_t queue_limit_bytes(const struct shaping_settings *settings, uint64_t rate_bps, uint32_t mtu)
{
    uint64_t bytes = rate_bps ? (uint64_t)((double)rate_bps / 8 * settings->queue_ns / NS_PER_S)
                              : UNSHAPED_QUEUE_BYTES;

    return max_u64(min_u64(bytes, QUEUE_MAX_BYTES), QUEUE_MIN_FRAMES * (mtu + ETH_HLEN));
}
