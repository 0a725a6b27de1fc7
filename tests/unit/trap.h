/*
 * A race without luck: the next touch of a page runs a function first, as if another thread had
 * run at just that instruction.
 */
#pragma once

#include <signal.h>
#include <sys/mman.h>
#include <unistd.h>

#include "unit.h"

static struct {
    void *page;
    int protection;
    void (*interlude)(void *context);
    void *context;
    volatile sig_atomic_t sprung;
    struct sigaction before;
} trap;

static void trap_spring(int signal)
{
    sigaction(signal, &trap.before, NULL);
    mprotect(trap.page, getpagesize(), trap.protection);
    trap.interlude(trap.context);
    trap.sprung = 1;
}

/* The page gets `protection` back when the trap springs. */
static inline void trap_set(const void *address, int protection, void (*interlude)(void *context),
                            void *context)
{
    trap.page = (char *)address - (uintptr_t)address % getpagesize();
    trap.protection = protection;
    trap.interlude = interlude;
    trap.context = context;
    trap.sprung = 0;
    assert_int_equal(
        sigaction(SIGSEGV, &(struct sigaction){.sa_handler = trap_spring}, &trap.before), 0);
    assert_int_equal(mprotect(trap.page, getpagesize(), PROT_NONE), 0);
}
