/* Sleeping until any worker commits, on futexes that the reader cannot write. */
#include <errno.h>
#include <limits.h>
#include <linux/futex.h>
#include <sys/syscall.h>
#include <unistd.h>

#include "base/clock.h"
#include "libdlepfeed/reader/segment.h"

/* Without futex_waitv (before Linux 5.16) only one worker can wake us. The rest are polled. */
#define POLL_NS NS_PER_MS

bool segment_mark(struct segment *segment)
{
    bool changed = false;

    for (unsigned worker = 0; worker < segment->header.workers; worker++) {
        uint32_t wakes =
            atomic_load_explicit(&segment_control(segment, worker)->wakes, memory_order_acquire);

        changed |= wakes != segment->wakes[worker];
        segment->wakes[worker] = wakes;
    }
    return changed;
}

static long wait_for_first(const struct segment *segment, uint64_t deadline_ns)
{
    struct timespec deadline = clock_timespec(deadline_ns);

    return syscall(SYS_futex, &segment_control(segment, 0)->wakes, FUTEX_WAIT_BITSET,
                   segment->wakes[0], &deadline, NULL, FUTEX_BITSET_MATCH_ANY);
}

static long wait_for_any(const struct segment *segment, uint64_t deadline_ns)
{
    struct timespec deadline = clock_timespec(deadline_ns);
    struct futex_waitv waiters[FUTEX_WAITV_MAX];

    for (unsigned worker = 0; worker < segment->header.workers; worker++)
        waiters[worker] = (struct futex_waitv){
            .val = segment->wakes[worker],
            .uaddr = (uintptr_t)&segment_control(segment, worker)->wakes,
            .flags = FUTEX_32,
        };
    return syscall(SYS_futex_waitv, waiters, segment->header.workers, 0, &deadline,
                   CLOCK_MONOTONIC);
}

int segment_wait(struct segment *segment, uint64_t deadline_ns)
{
    struct timespec deadline = clock_timespec(deadline_ns);
    long result;

    if (!segment->base)
        return clock_nanosleep(CLOCK_MONOTONIC, TIMER_ABSTIME, &deadline, NULL) == EINTR ? -EINTR
                                                                                         : 0;
    if (segment->header.workers == 1) {
        result = wait_for_first(segment, deadline_ns);
    } else if (segment->no_waitv || segment->header.workers > FUTEX_WAITV_MAX) {
        result = wait_for_first(segment, min_u64(deadline_ns, clock_now_ns() + POLL_NS));
    } else {
        result = wait_for_any(segment, deadline_ns);
        /* A container's filter refuses calls that it does not know with EPERM. */
        segment->no_waitv = result < 0 && (errno == ENOSYS || errno == EPERM);
    }
    return result < 0 && errno == EINTR ? -EINTR : 0;
}

void segment_wake(const struct segment *segment)
{
    if (segment->base)
        syscall(SYS_futex, &segment_control(segment, 0)->wakes, FUTEX_WAKE, INT_MAX, NULL, NULL, 0);
}
