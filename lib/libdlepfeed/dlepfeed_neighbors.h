/*
 * libdlepfeed's DTN neighbours (draft-irtf-dtnrg-ipnd-03). Include dlepfeed.h, which has this.
 *
 * A neighbour is an EID at an address on an interface, and is neither a modem nor a link. Its
 * events, NEIGHBOR_UP, NEIGHBOR_UPDATE and NEIGHBOR_DOWN, have the guarantees of a link's.
 */
#ifndef DLEPFEED_NEIGHBORS_H
#define DLEPFEED_NEIGHBORS_H

/* A run of IPND's tagged values, as on the wire. */
struct dlepfeed_tlvs {
    const void *data;
    size_t size; /* zero for none */
};

enum dlepfeed_neighbor_flag {
    DLEPFEED_BIDIRECTIONAL = 1 << 0, /* it hears us too */
    DLEPFEED_HAS_PERIOD = 1 << 1
};

/* Strings are terminated, never NULL, and free of control bytes. */
struct dlepfeed_neighbor {
    const char *eid; /* empty if it sends none */
    const char *interface;
    struct dlepfeed_address address;
    uint32_t flags;    /* of enum dlepfeed_neighbor_flag */
    uint32_t period_s; /* between its beacons; zero promises none */
    struct dlepfeed_tlvs services;
    uint32_t stale; /* 1 or 0; see DLEPFEED_GRACEFUL */
};

enum dlepfeed_service_type {
    DLEPFEED_SERVICE_UNKNOWN, /* a tag under 128 that is no convergence layer's */
    DLEPFEED_SERVICE_TCP,
    DLEPFEED_SERVICE_UDP,
    DLEPFEED_SERVICE_DCCP,
    DLEPFEED_SERVICE_PRIVATE
};

/* It points into its record. The size is fixed. */
struct dlepfeed_service {
    uint32_t type; /* enum dlepfeed_service_type */
    uint32_t tag;
    struct dlepfeed_tlvs content;
    uint32_t has_fields; /* 1 if the content is fields throughout; a private one's need not be */
    /* A convergence layer has the rest. */
    uint32_t service_code;           /* DCCP's */
    struct dlepfeed_address address; /* of version zero where there is a host's name instead */
    uint16_t port;
    char host[256];
};

/* A field's tag is one of these, or from 64 on that of a constructed type. */
enum dlepfeed_field_tag {
    DLEPFEED_FIELD_BOOLEAN,
    DLEPFEED_FIELD_UINT64,
    DLEPFEED_FIELD_SINT64,
    DLEPFEED_FIELD_FIXED16,
    DLEPFEED_FIELD_FIXED32,
    DLEPFEED_FIELD_FIXED64,
    DLEPFEED_FIELD_FLOAT,
    DLEPFEED_FIELD_DOUBLE,
    DLEPFEED_FIELD_STRING,
    DLEPFEED_FIELD_BYTES,
    DLEPFEED_FIELD_CONSTRUCTED = 64
};

/* It points into its record. The size is fixed. */
struct dlepfeed_field {
    uint32_t tag;
    uint64_t number; /* of a boolean, 0 or 1, or of an integer; cast a sint64 to int64_t */
    double real;     /* of a float or a double */
    /* Bytes; a string as it came, unchecked and not terminated; or a constructed type's fields. */
    struct dlepfeed_tlvs content;
};

/* Each fills in the next one and returns 1, or returns 0 at the end. *cursor starts at zero. */
DLEPFEED_API int dlepfeed_service_next(const struct dlepfeed_tlvs *services, size_t *cursor,
                                       struct dlepfeed_service *service);
DLEPFEED_API int dlepfeed_field_next(const struct dlepfeed_tlvs *fields, size_t *cursor,
                                     struct dlepfeed_field *field);

/* "tcp", "udp", "dccp", "private" or "unknown" */
DLEPFEED_API const char *dlepfeed_service_name(unsigned type);

/* "boolean", "uint64" and so on, or "constructed" */
DLEPFEED_API const char *dlepfeed_field_name(unsigned tag);

/* The view, as for modems. These need no DLEPFEED_VIEW. */
typedef int dlepfeed_neighbor_visitor(const struct dlepfeed_neighbor *neighbor, void *context);

DLEPFEED_API int dlepfeed_each_neighbor(const struct dlepfeed *feed,
                                        dlepfeed_neighbor_visitor *visit, void *context);
DLEPFEED_API uint64_t dlepfeed_neighbor_count(const struct dlepfeed *feed);

/* Data can stand in for beacons (section 2.4). The gateway sees none, so its consumer tells it. */
enum dlepfeed_data_direction {
    DLEPFEED_DATA_RECEIVED = 1,   /* from there, by unicast: it is up, and bidirectional */
    DLEPFEED_DATA_RECEIVED_GROUP, /* by multicast or broadcast: it is up */
    DLEPFEED_DATA_SENT            /* to there: our beacons to that address can wait */
};

/* The `data` of a DLEPFEED_ASK_DATA. The size is fixed. */
struct dlepfeed_data {
    uint32_t direction; /* enum dlepfeed_data_direction */
    struct dlepfeed_address address;
    const char *interface; /* or NULL, for the gateway to find */
    const char *eid;       /* or NULL, for the neighbour last heard at that address */
};

#endif
