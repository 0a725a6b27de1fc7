/* The quirks of the public modems, under the names that dlepgw's --profile has for them. */
#pragma once

#include "base/error.h"
#include "model/link.h"

enum sim_quirk {
    /* The load comes as a Session Update that repeats the defaults, and an Update for each link. */
    SIM_REPORTS_IN_ROUNDS = 1 << 0,
    SIM_OFFERS_WITH_LOW_TTL = 1 << 1,
    SIM_OFFERS_TO_OWN_PORT = 1 << 2, /* whichever port the Peer Discovery came from */
    SIM_OFFERS_WILDCARD = 1 << 3,    /* as its Connection Point */
    SIM_HAS_ADDRESSES = 1 << 4, /* two and a subnet for a generated link, unless told otherwise */
    SIM_SENDS_UNDECLARED_RESOURCES = 1 << 5,
    SIM_SENDS_STATUS_IN_DOWN = 1 << 6,
    SIM_REPEATS_OWN_ADDRESSES = 1 << 7,
    SIM_NEEDS_HEARTBEAT_FIRST = 1 << 8, /* in the Session Initialization, and then the Peer Type */
    SIM_IGNORES_REQUESTS = 1 << 9,      /* those about a destination */
    SIM_KNOWS_NO_ANNOUNCE = 1 << 10,
    SIM_GRANTS_WITHOUT_STATUS = 1 << 11, /* in a Link Characteristics Response */
    SIM_GRANTS_ONLY_WHAT_WAS_ASKED = 1 << 12,
};

/* A private item with a number, which each generated link has in its Up and its Updates. */
struct sim_private_metric {
    const char *name; /* among the profile's `privates`; NULL for none */
    uint8_t length;   /* on the wire, up to four bytes */
    int32_t best, per_level;
    uint32_t jitter_per_percent; /* of --jitter, either way */
};

#define SIM_PROFILE_PRIVATES 4

struct sim_profile {
    const char *name;
    const char *peer_type;
    unsigned quirks;
    const struct link_metrics *declared;
    const char *privates[SIM_PROFILE_PRIVATES]; /* as --private takes them */
    struct sim_private_metric private_metric;
    /*
     * Whole items for the Initialization Response, and in rounds for each Session Update. They go
     * out where the private metric does; without a private metric, whatever was negotiated.
     */
    struct span session_items;
};

/* The first is dlepsim's own, which keeps to the RFC. Ends with a NULL name. */
extern const struct sim_profile sim_profiles[];

/* In any letter case. NULL, with the choices, if there is none. */
const struct sim_profile *sim_profile_find(const char *name, struct error *error);
