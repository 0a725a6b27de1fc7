/* What each path of the HTTP server answers. */
#pragma once

#include <microhttpd.h>

#include "control/watchdog.h"
#include "control/web/answers.h"

struct routes {
    struct answers answers;
    const struct watchdog *watchdog;
};

struct reply {
    FILE *out;
    const char *type;      /* plain text unless it is set */
    struct answer *answer; /* that the reply has waited for, or NULL */
    bool may_wait;
};

/* In the place of a status: ask again once `reply->answer` is not under way. */
#define ROUTES_WAIT 0

/* Writes the body for a GET, and returns its status. */
unsigned routes_get(struct routes *routes, struct MHD_Connection *connection, const char *path,
                    struct reply *reply);
