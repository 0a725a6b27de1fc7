/* gateway.user: leaving root, once all that needs it is open. */
#pragma once

#include "control/server.h"

/*
 * Gives the gateway's files to that user and becomes it for good, unless none is set. Call it
 * before the workers start: only this thread, and those that it starts later, keep a capability.
 */
bool user_become(struct gateway *gateway, struct server *server, struct error *error);

/* Whether gateway.user is empty, or a user whom root can become. */
bool user_check(const char *name, struct error *error);
