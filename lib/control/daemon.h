/* The gateway as a process: the control thread's loop, its signals, and the workers' threads. */
#pragma once

#include "gateway/gateway.h"

/* Runs until SIGTERM or SIGINT. SIGHUP reloads. No other thread may take those signals. */
bool daemon_run(const struct gateway_setup *setup, struct error *error);
