/* A thread for each of the gateway's workers, on a CPU of its own where there are enough. */
#pragma once

#include <pthread.h>

#include "gateway/gateway.h"

struct threads {
    unsigned count;
    pthread_t ids[IO_MAX_WORKERS];
};

/* It also moves the calling thread off the workers' CPUs. On failure some may have started. */
bool threads_start(struct threads *threads, struct gateway *gateway, struct error *error);

/* After gateway_stop. */
void threads_join(struct threads *threads);
