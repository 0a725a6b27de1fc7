/* Worker 0's part of Peer Discovery: it sends the signals, and mails the registry what comes back.
 */
#pragma once

#include "modules/dlep/registry/registry.h"

/* Adds its task to the worker's loop. NULL on failure. */
struct discovery *discovery_open(struct registry *registry, struct dlep_worker *worker,
                                 struct error *error);

/* Once that loop is closed, and its sockets with it. Takes NULL. */
void discovery_close(struct discovery *discovery);

/* From the control thread. A new interval counts from the next signal on. */
void discovery_reload(struct discovery *discovery, const struct dlep_settings *settings);
