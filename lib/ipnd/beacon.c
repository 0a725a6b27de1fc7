/* Figures 1 and 2, and what ION and DTN2 make of them. */
#include "ipnd/beacon.h"

#define VERSION 4
#define HEADER 4
#define FLAGS_AT 1
#define SEQUENCE_AT 2

/* The other four are reserved, and ignored. */
enum {
    HAS_EID = 1 << 0,
    HAS_SERVICES = 1 << 1,
    HAS_FILTER = 1 << 2,
    HAS_PERIOD = 1 << 3,
};

/* ION writes a period of zero where the flags say that there is none. */
static bool is_end(struct span rest)
{
    return rest.length == 0 || (rest.length == 1 && rest.data[0] == 0);
}

/* DTN2 may count more services than it sends. No service and a period look like one SDNV. */
static bool is_past_services(struct span rest, bool has_period)
{
    uint64_t period_s;

    return has_period ? !ipnd_take_sdnv(&rest, &period_s) && rest.length == 0 : is_end(rest);
}

static enum ipnd_fault take_service(struct span *input, struct ipnd_beacon *beacon,
                                    struct writer *services)
{
    const uint8_t *start = input->data;
    struct ipnd_service service;
    enum ipnd_fault fault = ipnd_take_service(input, &service);

    if (fault)
        return fault;
    if (service.field.tag == IPND_NBF_HASHES)
        return ipnd_filter_bytes(&service.field, &beacon->hash_ids);
    if (service.field.tag == IPND_NBF_BITS)
        return ipnd_filter_bytes(&service.field, &beacon->filter);
    writer_bytes(services, start, input->data - start);
    beacon->services = span_of_writer(services);
    return IPND_GOOD;
}

static enum ipnd_fault take_services(struct span *input, struct ipnd_beacon *beacon,
                                     struct writer services)
{
    uint64_t count;
    enum ipnd_fault fault = ipnd_take_sdnv(input, &count);

    for (unsigned i = 0; !fault && i < count && !is_past_services(*input, beacon->has_period); i++)
        fault =
            i < IPND_SERVICES_MAX ? take_service(input, beacon, &services) : IPND_TOO_MANY_SERVICES;
    return fault;
}

static enum ipnd_fault take_eid(struct span *input, struct span *eid)
{
    uint64_t length;

    return ipnd_take_sdnv(input, &length)
               ?: ipnd_take_bytes(input, length, eid)
               ?: length > IPND_EID_MAX ? IPND_TOO_LONG
                                        : IPND_GOOD;
}

static enum ipnd_fault decode_as(struct span datagram, unsigned flags, struct ipnd_beacon *beacon,
                                 struct writer services)
{
    struct span rest = {datagram.data + HEADER, datagram.length - HEADER};
    enum ipnd_fault fault = IPND_GOOD;

    *beacon = (struct ipnd_beacon){.sequence = load_be16(datagram.data + SEQUENCE_AT),
                                   .has_period = flags & HAS_PERIOD};
    if (flags & HAS_EID)
        fault = take_eid(&rest, &beacon->eid);
    if (!fault && flags & HAS_SERVICES)
        fault = take_services(&rest, beacon, services);
    if (!fault && flags & HAS_PERIOD)
        fault = ipnd_take_sdnv(&rest, &beacon->period_s);
    return fault ?: is_end(rest) ? IPND_GOOD : IPND_TRAILING_BYTES;
}

enum ipnd_fault ipnd_decode(struct span datagram, struct ipnd_beacon *beacon,
                            uint8_t services[static IPND_BEACON_MAX])
{
    if (datagram.length > 0 && datagram.data[0] != VERSION)
        return IPND_OTHER_VERSION;
    if (datagram.length < HEADER)
        return IPND_TRUNCATED;
    if (datagram.length > IPND_BEACON_MAX)
        return IPND_TOO_LONG;

    const struct writer room = writer_on(services, IPND_BEACON_MAX);
    unsigned flags = datagram.data[FLAGS_AT];
    enum ipnd_fault fault = decode_as(datagram, flags, beacon, room);

    /* ION also writes an EID's length of zero where the flags say that there is none. */
    if (fault && !(flags & HAS_EID) && datagram.length > HEADER && datagram.data[HEADER] == 0)
        return decode_as(datagram, flags | HAS_EID, beacon, room);
    return fault;
}

static void put_filter_service(struct writer *out, enum ipnd_tag tag, struct span bytes)
{
    uint8_t content[IPND_BEACON_MAX];
    struct writer member = writer_on(content, sizeof(content));

    ipnd_put_field(&member, &(struct ipnd_field){IPND_BYTES, .content = bytes});
    ipnd_put_field(out, &(struct ipnd_field){tag, .content = span_of_writer(&member)});
}

void ipnd_encode(struct writer *out, const struct ipnd_beacon *beacon)
{
    bool has_filter = beacon->filter.length > 0;
    unsigned count = has_filter ? 2 : 0;
    struct ipnd_field field;

    for (struct span rest = beacon->services; !ipnd_take_field(&rest, &field);)
        count++;
    writer_be(out, VERSION, 1);
    writer_be(out,
              (beacon->eid.length > 0 ? HAS_EID : 0) | (count > 0 ? HAS_SERVICES : 0) |
                  (has_filter ? HAS_FILTER : 0) | (beacon->has_period ? HAS_PERIOD : 0),
              1);
    writer_be(out, beacon->sequence, sizeof(beacon->sequence));
    if (beacon->eid.length > 0)
        ipnd_put_sdnv(out, beacon->eid.length);
    writer_bytes(out, beacon->eid.data, beacon->eid.length);
    if (count > 0)
        ipnd_put_sdnv(out, count);
    writer_bytes(out, beacon->services.data, beacon->services.length);
    if (has_filter) {
        put_filter_service(out, IPND_NBF_HASHES, beacon->hash_ids);
        put_filter_service(out, IPND_NBF_BITS, beacon->filter);
    }
    if (beacon->has_period)
        ipnd_put_sdnv(out, beacon->period_s);
}
