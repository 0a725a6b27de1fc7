/* From the model's neighbour to the API's, for the reader and for the gateway's own listing. */
#pragma once

#include "libdlepfeed/dlepfeed.h"
#include "model/neighbor.h"

_Static_assert((int)DLEPFEED_BIDIRECTIONAL == NEIGHBOR_BIDIRECTIONAL &&
                   (int)DLEPFEED_HAS_PERIOD == NEIGHBOR_HAS_PERIOD,
               "flags pass through as they are");

static inline struct dlepfeed_address feed_address_of(const struct ip_addr *addr, bool is4)
{
    size_t length = is4 ? IP4_LENGTH : IP6_LENGTH;
    struct dlepfeed_address address = {.version = is4 ? 4 : 6, .prefix_length = length * 8};

    memcpy(address.bytes, addr->bytes + IP6_LENGTH - length, length);
    return address;
}

static inline struct dlepfeed_neighbor feed_neighbor_of(const struct neighbor *neighbor)
{
    return (struct dlepfeed_neighbor){
        .eid = (const char *)neighbor->eid.data,
        .interface = (const char *)neighbor->interface.data,
        .address = feed_address_of(&neighbor->address, ip_addr_is4(&neighbor->address)),
        .flags = neighbor->flags,
        .period_s = neighbor->period_s,
        .services = {neighbor->services.data, neighbor->services.length},
    };
}
