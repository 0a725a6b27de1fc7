/*
 * Each side sets its own flag and then reads the other's. Sequential consistency makes at least
 * one of them see the other, so no wake is lost.
 */
#include "io/waker.h"

#include <sys/eventfd.h>
#include <unistd.h>

#include "base/clock.h"

bool waker_open(struct waker *waker, struct error *error)
{
    *waker = (struct waker){.fd = eventfd(0, EFD_NONBLOCK | EFD_CLOEXEC)};
    return waker->fd >= 0 || error_set(error, "cannot make an eventfd: %m");
}

void waker_close(struct waker *waker)
{
    if (waker->fd >= 0)
        close(waker->fd);
}

void waker_wake(struct waker *waker)
{
    if (!__atomic_exchange_n(&waker->woken, true, __ATOMIC_SEQ_CST) &&
        __atomic_load_n(&waker->asleep, __ATOMIC_SEQ_CST))
        eventfd_write(waker->fd, 1);
}

void waker_sleep(struct waker *waker, struct pollfd *fds, unsigned count, uint64_t deadline_ns)
{
    uint64_t now_ns = clock_now_ns();

    if (deadline_ns <= now_ns)
        return;
    __atomic_store_n(&waker->asleep, true, __ATOMIC_SEQ_CST);
    if (!__atomic_load_n(&waker->woken, __ATOMIC_SEQ_CST)) {
        struct timespec timeout = clock_timespec(deadline_ns - now_ns);
        eventfd_t wakes;

        fds[count] = (struct pollfd){.fd = waker->fd, .events = POLLIN};
        if (ppoll(fds, count + 1, &timeout, NULL) > 0 && fds[count].revents)
            eventfd_read(waker->fd, &wakes);
    }
    __atomic_store_n(&waker->asleep, false, __ATOMIC_SEQ_CST);
    (void)__atomic_exchange_n(&waker->woken, false, __ATOMIC_SEQ_CST);
}
