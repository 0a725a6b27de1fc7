/* The gateways behind --nats. A build without NATS has absent.c in the place of the other files. */
#pragma once

#include <stdio.h>

#include "gateway/control.h"

/*
 * Sends a request to the gateway that --gateway names, and returns its answer as the control socket
 * would give it. When a read fails, the cause is in `*error`, which must outlive the stream.
 */
FILE *remote_ask(const struct options *options, struct json_object *request, uint64_t patience_ms,
                 struct error *error);

/* Visits the bucket's "gateways", "modems", "destinations" or "neighbors", by gateway and key. */
enum outcome remote_list(const struct options *options, const char *what, control_visitor *visit,
                         void *context, struct error *error);

/* The one gateway that has a session with that modem. */
enum outcome remote_find_gateway(const struct options *options, const char *modem,
                                 struct phrase *gateway, struct error *error);
