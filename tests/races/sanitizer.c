/*
 * ThreadSanitizer cannot see into liburcu and jemalloc. The linker's --wrap tells it what their
 * calls promise, and no more.
 */
#include <sanitizer/tsan_interface.h>
#include <stdlib.h>

#include "base/speculate.h"
#include "table/arena.h"

#define WRAP(type, name, ...)        \
    type __real_##name(__VA_ARGS__); \
    type __wrap_##name(__VA_ARGS__); \
    type __wrap_##name(__VA_ARGS__)

static struct {
    char quiescent, reclaimed;               /* only their addresses count */
    void (*callback)(struct rcu_head *head); /* a table has one under way at most */
} rcu;

WRAP(void *, mallocx, size_t size, UNUSED int flags)
{
    return malloc(size);
}

WRAP(void, dallocx, void *start, UNUSED int flags)
{
    free(start);
}

WRAP(void *, rcu_set_pointer_sym, void **place, void *value)
{
    if (value)
        __tsan_release(value);
    return __real_rcu_set_pointer_sym(place, value);
}

WRAP(void *, rcu_dereference_sym, void *value)
{
    if (value)
        __tsan_acquire(value);
    return __real_rcu_dereference_sym(value);
}

WRAP(void, urcu_qsbr_quiescent_state, void)
{
    __tsan_release(&rcu.quiescent);
    __real_urcu_qsbr_quiescent_state();
}

static void end_grace(struct rcu_head *head)
{
    __tsan_acquire(&rcu.quiescent);
    rcu.callback(head);
    __tsan_release(&rcu.reclaimed);
}

WRAP(void, urcu_qsbr_call_rcu, struct rcu_head *head, void (*callback)(struct rcu_head *head))
{
    rcu.callback = callback;
    __tsan_release(&rcu.quiescent);
    __real_urcu_qsbr_call_rcu(head, end_grace);
}

/* It allocates blocks that liburcu's thread frees, in an order that only liburcu sees. */
WRAP(void, urcu_qsbr_barrier, void)
{
    speculate_begin();
    __real_urcu_qsbr_barrier();
    speculate_end();
    __tsan_acquire(&rcu.reclaimed);
}
