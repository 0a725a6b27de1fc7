/* Memory for the large tables, whose random look-ups would otherwise each miss the TLB. */
#pragma once

#include <stdlib.h>
#include <sys/mman.h>

#include "base/util.h"

#define HUGE_PAGE (2 * MIB)

/* Aligned to a cache line and untouched, or NULL. It goes back with free. */
static inline void *pages_allocate(size_t size)
{
    size_t unit = size < HUGE_PAGE / 2 ? CACHE_LINE : HUGE_PAGE;
    size_t whole = (size + unit - 1) / unit * unit;
    void *memory = aligned_alloc(unit, whole);

    if (memory && unit == HUGE_PAGE)
        madvise(memory, whole, MADV_HUGEPAGE);
    return memory;
}
