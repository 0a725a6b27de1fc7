/* The modems whose habits are known, and what a router needs for each. */
#pragma once

#include "dlep/dlep.h"

enum dlep_profile {
    DLEP_PROFILE_NONE,
    DLEP_PROFILE_OONF,
    DLEP_PROFILE_LL_DLEP,
    DLEP_PROFILE_EMANE,
    DLEP_PROFILE_CISCO_SIM,
    DLEP_PROFILE_FREERTR,
    DLEP_PROFILE_ASMIE,
    DLEP_PROFILE_DLEPARD,
    DLEP_PROFILE_COUNT,
};

/* As --profile takes them; ends with NULL. */
extern const char *const dlep_profile_names[];

struct dlep_profile_rule {
    unsigned tolerances;
    bool sends_defaults;  /* the metrics of its Session Updates are not those of its links */
    const char *privates; /* as dlep.private-extensions takes them, or NULL */

    /* How it shows, as it is shipped. Any may be missing. */
    const char *peer_type;      /* the start of it */
    uint16_t extensions[2];     /* it lists both, offered or not */
    uint16_t item, item_length; /* it has that in its Initialization Response, unasked */
};

extern const struct dlep_profile_rule dlep_profile_rules[DLEP_PROFILE_COUNT];

/* Each is a guess, and so good only for advice. */
enum dlep_profile dlep_profile_by_peer_type(struct span peer_type);
enum dlep_profile dlep_profile_by_response(const struct dlep_message *response);
