/* Departures from the RFCs that real modems make. Each is refused unless it is tolerated. */
#pragma once

/* X(suffix of DLEP_TOLERATE_, the name that --tolerate takes). A new one goes last. */
#define DLEP_TOLERANCES(X)                                  \
    X(LOW_TTL, "low-ttl")                                   \
    X(UNNEGOTIATED_ITEMS, "unnegotiated-items")             \
    X(UNDECLARED_METRICS, "undeclared-metrics")             \
    X(INCOMPLETE_LINK_RESPONSE, "incomplete-link-response") \
    X(MISPLACED_ITEMS, "misplaced-items")                   \
    X(MISSING_ITEMS, "missing-items")                       \
    X(REPEATED_ITEMS, "repeated-items")                     \
    X(INVALID_VALUES, "invalid-values")                     \
    X(RESERVED_BITS, "reserved-bits")                       \
    X(INCONSISTENT_ADDRESSES, "inconsistent-addresses")     \
    X(NO_HEARTBEATS, "no-heartbeats")                       \
    X(DRAFT24_PEER_TYPE, "draft24-peer-type")               \
    X(UNEXPECTED_MESSAGES, "unexpected-messages")           \
    X(UNKNOWN_DESTINATIONS, "unknown-destinations")         \
    X(REUSED_LINK_IDS, "reused-link-ids")

enum {
#define X(id, name) DLEP_TOLERANCE_##id,
    DLEP_TOLERANCES(X)
#undef X
    DLEP_TOLERANCE_COUNT,
};

/* Sets of tolerances are masks of these. */
enum dlep_tolerance {
#define X(id, name) DLEP_TOLERATE_##id = 1 << DLEP_TOLERANCE_##id,
    DLEP_TOLERANCES(X)
#undef X
};

/* By bit number; ends with NULL. */
extern const char *const dlep_tolerance_names[];
