/*
 * A DTN neighbour, as its attachment in the table and its item on the feed have it: a header, the
 * names of its interface and its EID, and its services as IPND encodes them.
 */
#pragma once

#include "base/addr.h"

enum neighbor_flag {
    NEIGHBOR_BIDIRECTIONAL = 1 << 0,
    NEIGHBOR_HAS_PERIOD = 1 << 1,
};

/* In the host's order, at any alignment. Later versions may put more after the services. */
struct neighbor_header {
    uint8_t address[IP6_LENGTH]; /* as in struct ip_addr */
    uint32_t period_s;
    uint16_t flags;
    uint16_t interface_size, eid_size; /* with their terminators */
    uint16_t services_size;
};

struct neighbor {
    struct ip_addr address;
    uint32_t period_s;
    uint16_t flags;
    struct span interface, eid; /* sanitized, with their terminators */
    struct span services;
};

static inline void neighbor_pack(struct writer *out, const struct neighbor *neighbor)
{
    struct neighbor_header header = {
        .period_s = neighbor->period_s,
        .flags = neighbor->flags,
        .interface_size = neighbor->interface.length,
        .eid_size = neighbor->eid.length,
        .services_size = neighbor->services.length,
    };

    memcpy(header.address, neighbor->address.bytes, IP6_LENGTH);
    writer_bytes(out, &header, sizeof(header));
    writer_bytes(out, neighbor->interface.data, neighbor->interface.length);
    writer_bytes(out, neighbor->eid.data, neighbor->eid.length);
    writer_bytes(out, neighbor->services.data, neighbor->services.length);
}

/* Checks only the sizes. `neighbor` points into `bytes` afterwards. */
static inline bool neighbor_unpack(struct span bytes, struct neighbor *neighbor)
{
    struct neighbor_header header;

    if (bytes.length < sizeof(header))
        return false;
    memcpy(&header, bytes.data, sizeof(header));
    if (bytes.length - sizeof(header) <
        (size_t)header.interface_size + header.eid_size + header.services_size)
        return false;

    const uint8_t *interface = bytes.data + sizeof(header);
    const uint8_t *eid = interface + header.interface_size;

    *neighbor = (struct neighbor){
        .address = ip_addr_from6(header.address),
        .period_s = header.period_s,
        .flags = header.flags,
        .interface = {interface, header.interface_size},
        .eid = {eid, header.eid_size},
        .services = {eid + header.eid_size, header.services_size},
    };
    return true;
}
