/* A loop's sleep, which any thread can end. Waking a loop that is awake costs no system call. */
#pragma once

#include <poll.h>

#include "base/error.h"

struct waker {
    int fd;
    bool asleep;
    bool woken;
};

bool waker_open(struct waker *waker, struct error *error);
void waker_close(struct waker *waker);

/* Ends the current or the next sleep. The sleeper then sees what the caller wrote before. */
void waker_wake(struct waker *waker);

/*
 * Sleeps until the deadline, a wake, or an event on one of `count` descriptors. `fds` needs room
 * for one more.
 */
void waker_sleep(struct waker *waker, struct pollfd *fds, unsigned count, uint64_t deadline_ns);
