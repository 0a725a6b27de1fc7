/* `capture`: a port's frames as rows. It lasts as long as its client. */
#pragma once

#include "control/client.h"

void capture_start(struct client *client, const struct modem_selector *selector);

/* True if it could do more at once. */
bool capture_step(struct client *client);
void capture_stop(struct client *client);
