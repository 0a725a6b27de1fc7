/* The gateway's figures in Prometheus's text format. docs/metrics.md lists the names. */
#pragma once

#include <stdio.h>

#include "control/watchdog.h"

/* For the control thread. The caller checks `out` for errors. */
void metrics_write(struct gateway *gateway, const struct watchdog *watchdog, FILE *out);
