/*
 * The control socket's requests as NATS messages (docs/nats.md), for dlep-nats and dlepctl.
 * A request goes to PREFIX.GATEWAY.KIND.COMMAND. A part of an answer that has more after it names,
 * as its reply subject, where to ask for that.
 */
#pragma once

#include <string.h>

#define REQUESTS_DEFAULT_PREFIX "dlep"
#define REQUESTS_DEFAULT_BUCKET "dlep"
#define REQUESTS_READ "read"
#define REQUESTS_ACT "act"

/* In the place of a request for more, it ends the answer. */
#define REQUESTS_STOP "stop"

/* Whatever is not known to be harmless acts. A capture shows the link's traffic, so it does too. */
static inline const char *requests_kind(const char *command)
{
    return strcmp(command, "show") == 0 ? REQUESTS_READ : REQUESTS_ACT;
}
