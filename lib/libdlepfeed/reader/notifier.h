/* The descriptor of dlepfeed_fd, and the thread that makes it readable. */
#pragma once

#include <pthread.h>

#include "libdlepfeed/reader/segment.h"

struct notifier {
    int fd;
    pid_t process; /* that has the thread */
    pthread_t thread;
    const struct segment_source *source;
    struct segment segment;    /* the thread's own, so that the two need no lock */
    _Atomic uint64_t instance; /* of the feed that the reader has open, or zero */
    _Atomic int refusal;       /* the failure to open one that the reader last reported */
    atomic_bool polls;         /* the reader waits for a time too, and so is raised at each check */
    atomic_bool raised;
    atomic_bool stopping;
};

/* It starts out raised. NULL, with errno, on failure. */
struct notifier *notifier_start(const struct segment_source *source);

/* A forked child has no thread, and shares the descriptor with its parent: it touches neither. */
bool notifier_is_inherited(const struct notifier *notifier);

/* `segment` is the reader's. */
void notifier_stop(struct notifier *notifier, const struct segment *segment);

void notifier_raise(struct notifier *notifier);

/* If it returns true, the reader must look for events once more. */
bool notifier_lower(struct notifier *notifier);
