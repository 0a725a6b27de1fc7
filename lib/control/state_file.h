/* The state file on disk. A thread of its own replaces it, since a disk can take seconds. */
#pragma once

#include <pthread.h>

#include "base/log.h"
#include "gateway/state/state.h"

struct state_file {
    struct state_store store;
    struct log *log;
    pthread_t thread; /* from the first write on */
    char *path;       /* likewise */
    pthread_mutex_t lock;
    pthread_cond_t changed;
    struct queue next; /* under the lock, like `is_closing` */
    bool is_closing;
};

void state_file_init(struct state_file *file, struct log *log);

/* Waits until the last one is written. */
void state_file_close(struct state_file *file);
