/* The loop of dlep-nats: from the feed into the bucket, and between NATS and the control socket. */
#pragma once

#include "base/log.h"
#include "settings.h"

/* Runs until `stop_fd` is readable. It rides out outages; false is for what waiting cannot mend. */
bool bridge_run(const struct nats_settings *settings, int stop_fd, struct log *log,
                struct error *error);
