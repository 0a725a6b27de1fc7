/* The loop of dlep-nats: from the feed into the mirror, and from the mirror into the bucket. */
#pragma once

#include "base/log.h"
#include "options.h"

/* Runs until `stop_fd` is readable. It rides out outages; false is for what waiting cannot mend. */
bool bridge_run(const struct options *options, int stop_fd, struct log *log, struct error *error);
