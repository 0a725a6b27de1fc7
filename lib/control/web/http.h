/*
 * The HTTP server. It has no thread: the control thread's loop drives it.
 *
 *   http.c           connections, and those that wait
 *   routes.c         what each path answers
 *   answers.c        listings, made in slices and shared
 *   page.c, page/    the status page
 *   modem_series.c   Prometheus's series for each modem
 */
#pragma once

#include <poll.h>

#include "control/watchdog.h"

#define HTTP_MAX_CONNECTIONS 32
/* More than may wait, since a tunnel or a proxy makes one host of all viewers and Prometheus. */
#define HTTP_MAX_PER_HOST 24
#define HTTP_MAX_WAITING 16 /* for the page, so that the others are left for /metrics */
#define HTTP_IDLE_S 10

struct http;

/* Listens on metrics.listen. `watchdog` must have started by the first http_step. */
struct http *http_open(struct gateway *gateway, const struct watchdog *watchdog,
                       struct error *error);

/* Takes NULL. */
void http_close(struct http *http);

/*
 * Serves what the last poll found on *fd, sets it up for the next, and brings *deadline_ns forward
 * to when it must run again.
 */
void http_step(struct http *http, uint64_t now_ns, struct pollfd *fd, uint64_t *deadline_ns);
