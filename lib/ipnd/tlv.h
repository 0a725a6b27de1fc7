/*
 * SDNVs (RFC 6256) and the fields of draft-irtf-dtnrg-ipnd-03 section 2.6.2. libdlepfeed compiles
 * tlv.c and service.c too, so they need nothing of lib/base but its headers.
 */
#pragma once

#include "base/addr.h"

#define IPND_SDNV_MAX 10 /* bytes, padding included; the value has 64 bits at most */
#define IPND_DEPTH_MAX 8 /* constructed fields within each other, the service included */
#define IPND_SERVICES_MAX 64
#define IPND_BEACON_MAX 2048
#define IPND_HOST_MAX 255

/* X(constant, counter, help) */
#define IPND_FAULTS(X)                                                                         \
    X(IPND_OTHER_VERSION, other_version, "Datagrams on IPND's port that are not version 4")    \
    X(IPND_TOO_LONG, too_long, "Beacons over 2,048 bytes, or with an EID over 1,024")          \
    X(IPND_TRUNCATED, truncated, "Beacons that end inside a field")                            \
    X(IPND_BAD_SDNV, bad_sdnv, "Beacons with an SDNV over 64 bits or 10 bytes")                \
    X(IPND_UNKNOWN_TYPE, unknown_type, "Beacons with an unassigned primitive type")            \
    X(IPND_TOO_DEEP, too_deep, "Beacons with a service nested over 8 deep")                    \
    X(IPND_TOO_MANY_SERVICES, too_many_services, "Beacons with over 64 services")              \
    X(IPND_BAD_SERVICE, bad_service, "Beacons with a standard service that has wrong members") \
    X(IPND_TRAILING_BYTES, trailing_bytes, "Beacons that go on after their last field")

enum ipnd_fault {
    IPND_GOOD,
#define X(constant, counter, help) constant,
    IPND_FAULTS(X)
#undef X
};

/* Figures 4 and 5. */
enum ipnd_tag {
    IPND_BOOLEAN,
    IPND_UINT64,
    IPND_SINT64,
    IPND_FIXED16,
    IPND_FIXED32,
    IPND_FIXED64,
    IPND_FLOAT,
    IPND_DOUBLE,
    IPND_STRING,
    IPND_BYTES,
    IPND_PRIMITIVES,
    IPND_FIRST_CONSTRUCTED = 64,
    IPND_NBF_HASHES = 126,
    IPND_NBF_BITS,
    IPND_FIRST_PRIVATE,
};

struct ipnd_field {
    uint8_t tag;
    struct span content; /* a string or bytes that is one null byte is empty */
    uint64_t number;     /* of the first eight types: the bits of a float, or of a signed number */
};

/* Each of these moves `input` past what it has read. */
enum ipnd_fault ipnd_take_sdnv(struct span *input, uint64_t *value);
enum ipnd_fault ipnd_take_bytes(struct span *input, uint64_t length, struct span *bytes);
enum ipnd_fault ipnd_take_field(struct span *input, struct ipnd_field *field);

/* Whether a service's content is fields throughout, within IPND_DEPTH_MAX. */
enum ipnd_fault ipnd_check_fields(struct span content);

void ipnd_put_sdnv(struct writer *out, uint64_t value);

/* Writes `number` or `content`, as the tag demands. The tag is an assigned or a constructed one. */
void ipnd_put_field(struct writer *out, const struct ipnd_field *field);

/* Services */

enum ipnd_transport {
    IPND_NO_TRANSPORT,
    IPND_TCP,
    IPND_UDP,
    IPND_DCCP,
};

/* Of a convergence layer, all is filled in. Of any other service, only `field`. */
struct ipnd_service {
    struct ipnd_field field;
    enum ipnd_transport transport;
    struct ip_addr address;
    uint8_t ip_version; /* of `address`, or zero if it has a `host` */
    struct span host;   /* printable UTF-8, without spaces */
    uint16_t port;
    uint32_t service_code; /* DCCP's */
};

/* A service that it does not know may hold any bytes, but no deeper nesting than any other. */
enum ipnd_fault ipnd_take_service(struct span *input, struct ipnd_service *service);

/* Writes a convergence layer, and chooses its tag. */
void ipnd_put_layer(struct writer *out, const struct ipnd_service *service);

/* The one member of NBF-Hashes or NBF-Bits. */
enum ipnd_fault ipnd_filter_bytes(const struct ipnd_field *service, struct span *bytes);
