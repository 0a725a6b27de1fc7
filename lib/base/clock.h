/* The clock. Only event loops read it; the libraries below them are told the time. */
#pragma once

#include <time.h>

#include "base/util.h"

static inline uint64_t clock_now_ns(void)
{
    struct timespec now;

    clock_gettime(CLOCK_MONOTONIC, &now);
    return (uint64_t)now.tv_sec * NS_PER_S + (uint64_t)now.tv_nsec;
}

/* Since 1970, for time stamps that leave the machine. It can jump. */
static inline uint64_t clock_wall_ns(void)
{
    struct timespec now;

    clock_gettime(CLOCK_REALTIME, &now);
    return (uint64_t)now.tv_sec * NS_PER_S + (uint64_t)now.tv_nsec;
}

/*
 * What to add to a monotonic time for the wall clock's. It stays `before` unless the wall clock was
 * set, so that one moment always gets the same time stamp.
 */
static inline uint64_t clock_wall_offset_ns(uint64_t before)
{
    for (;;) {
        const uint64_t began_ns = clock_now_ns(), offset_ns = clock_wall_ns() - began_ns;

        if (clock_now_ns() - began_ns < NS_PER_MS)
            return offset_ns - before + 2 * NS_PER_MS < 4 * NS_PER_MS ? before : offset_ns;
    }
}

static inline struct timespec clock_timespec(uint64_t ns)
{
    return (struct timespec){.tv_sec = (time_t)(ns / NS_PER_S), .tv_nsec = (long)(ns % NS_PER_S)};
}
