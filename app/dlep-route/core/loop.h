/* The one thread's descriptors and timers. */
#pragma once

#include "base/timer.h"

struct watch {
    int fd; /* -1 while it is closed */
    void (*ready)(struct watch *watch);
};

struct loop {
    int epoll_fd;
    uint64_t now_ns; /* when the last wait ended */
    struct timers timers;
};

bool loop_open(struct loop *loop);
void loop_close(struct loop *loop);

/* Calls `ready` while `fd` is readable. On failure, also for a negative `fd`, errno says why. */
bool loop_watch(struct loop *loop, struct watch *watch, int fd, void (*ready)(struct watch *));
void loop_unwatch(struct loop *loop, struct watch *watch);

/* The same, and closes the descriptor. Harmless on a watch that is closed. */
void loop_close_watch(struct loop *loop, struct watch *watch);

static inline void loop_set_timer(struct loop *loop, struct timer *timer, uint64_t delay_ns)
{
    timer_set(&loop->timers, timer, loop->now_ns + delay_ns);
}

/* Runs what is ready or due. A handler may close any watch, but must free none. */
void loop_turn(struct loop *loop, bool may_sleep);
