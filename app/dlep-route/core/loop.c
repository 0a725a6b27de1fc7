#include "core/loop.h"

#include <sys/epoll.h>
#include <unistd.h>

#include "base/clock.h"

#define EVENTS_PER_TURN 64

bool loop_open(struct loop *loop)
{
    loop->now_ns = clock_now_ns();
    timers_init(&loop->timers, loop->now_ns);
    loop->epoll_fd = epoll_create1(EPOLL_CLOEXEC);
    return loop->epoll_fd >= 0;
}

void loop_close(struct loop *loop)
{
    close(loop->epoll_fd);
}

bool loop_watch(struct loop *loop, struct watch *watch, int fd, void (*ready)(struct watch *))
{
    struct epoll_event event = {.events = EPOLLIN, .data.ptr = watch};

    *watch = (struct watch){.fd = fd, .ready = ready};
    return fd >= 0 && epoll_ctl(loop->epoll_fd, EPOLL_CTL_ADD, fd, &event) == 0;
}

void loop_unwatch(struct loop *loop, struct watch *watch)
{
    if (watch->fd >= 0)
        epoll_ctl(loop->epoll_fd, EPOLL_CTL_DEL, watch->fd, NULL);
    watch->fd = -1;
}

void loop_close_watch(struct loop *loop, struct watch *watch)
{
    int fd = watch->fd;

    loop_unwatch(loop, watch);
    if (fd >= 0)
        close(fd);
}

static int timeout_ms(const struct loop *loop)
{
    uint64_t next_ns = timers_next_ns(&loop->timers), now_ns = clock_now_ns();

    if (next_ns == NEVER)
        return -1;
    return next_ns > now_ns ? (int)((next_ns - now_ns + NS_PER_MS - 1) / NS_PER_MS) : 0;
}

void loop_turn(struct loop *loop, bool may_sleep)
{
    struct epoll_event events[EVENTS_PER_TURN];
    int count =
        epoll_wait(loop->epoll_fd, events, EVENTS_PER_TURN, may_sleep ? timeout_ms(loop) : 0);

    loop->now_ns = clock_now_ns();
    for (int i = 0; i < count; i++) {
        struct watch *watch = events[i].data.ptr;

        if (watch->fd >= 0)
            watch->ready(watch);
    }
    timers_run(&loop->timers, loop->now_ns);
}
