/* Looks a host up without blocking the caller, whom a dead name server would hold for long. */
#pragma once

#include <netinet/in.h>

#include "base/error.h"
#include "nats/access.h"

#define RESOLVE_MAX_ADDRESSES 8

union resolved_address {
    struct sockaddr any;
    struct sockaddr_in v4;
    struct sockaddr_in6 v6;
};

struct resolved {
    int code; /* of getaddrinfo */
    unsigned count;
    union resolved_address addresses[RESOLVE_MAX_ADDRESSES];
};

/* A socket on which one struct resolved will arrive, or -1. Closing it abandons the look-up. */
int resolve_start(const struct nats_url *url, struct error *error);
