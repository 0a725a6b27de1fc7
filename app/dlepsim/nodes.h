/* dlepsim with --protocol ipnd. */
#pragma once

#include <signal.h>

#include "options.h"

/* Until the duration is over, or *signals is not zero. */
bool nodes_run(const struct options *options, struct io *io, struct timers *timers,
               const volatile sig_atomic_t *signals, struct error *error);
