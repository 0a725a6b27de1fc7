/* Memory for a struct that shares no cache line with another. */
#pragma once

#include <stdlib.h>
#include <string.h>

#include "base/util.h"

/* Zeroed, and for free(). NULL without memory. */
static inline void *alloc_lines(size_t size)
{
    void *memory = aligned_alloc(CACHE_LINE, size + -size % CACHE_LINE);

    return memory ? memset(memory, 0, size) : NULL;
}
