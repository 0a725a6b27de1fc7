/* Runs the parts that the settings switch on. */
#pragma once

#include "base/log.h"
#include "core/settings.h"

/* Until `stop_fd` becomes readable. What is installed then stays. */
bool daemon_run(const struct route_settings *settings, struct log *log, int stop_fd,
                struct error *error);

/* Removes all that earlier runs have installed. */
bool daemon_flush(const struct route_settings *settings, struct log *log, struct error *error);
