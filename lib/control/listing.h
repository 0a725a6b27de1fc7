/* `show`: its rows, a slice at a time. The tables are read under RCU, so no worker is asked. */
#pragma once

#include "control/client.h"

#define LISTING_ROWS_PER_STEP 128

/* Fails the request if nobody lists `what`. */
void listing_start(struct client *client, const char *what, const struct filter *filter);

/* Adds some rows, or the closing line. */
void listing_step(struct client *client);
