/* Worker 0's part of Peer Discovery: it sends the signals, and mails on whatever comes back. */
#pragma once

#include "gateway/worker.h"

/* `dialect` is NULL unless draft 14 is enabled. */
struct discovery *discovery_open(struct worker *worker, const struct settings *settings,
                                 const struct dlep_dialect *dialect, struct error *error);

/* The interface is up, or has a new address: signal soon, and then at each interval. */
void discovery_start(struct discovery *discovery, unsigned interface);

/* Both take NULL. The sockets close with the worker's loop. */
void discovery_stop(struct discovery *discovery);
void discovery_close(struct discovery *discovery);
