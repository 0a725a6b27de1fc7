/* What the XDP program is told, for each VLAN that the gateway serves on its interface. */
#pragma once

#include <linux/types.h>

#define STEER_MAX_RANGES 8
#define STEER_MAX_VLANS 256
/* What a buffer of the umem holds. A longer frame goes on to Linux, and so to the packet socket. */
#define STEER_MAX_FRAME_BYTES 1792

/* Addresses of ours, in two halves in host order. IPv4 is held as ::ffff:a.b.c.d. */
struct steer_range {
    __u64 high, low;
    __u64 count;
    /* Linux has this address too. Only TCP from its subnet to these ports is ours. */
    __u64 subnet_mask_high, subnet_mask_low;
    __u32 first_port, port_count; /* the count is zero for an address that is ours alone */
};

struct steer_vlan {
    __u64 mac;
    __u32 interface_index;
    __u32 workers;
    struct steer_range ranges[STEER_MAX_RANGES];
};
