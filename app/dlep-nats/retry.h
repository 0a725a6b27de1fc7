/* When to try again after a failure, and how to report one that repeats. */
#pragma once

#include <string.h>

#include "base/error.h"
#include "base/log.h"

#define RETRY_FIRST_NS (100 * NS_PER_MS)
#define RETRY_LONGEST_NS (2 * NS_PER_S)
#define RETRY_QUIET_NS (30 * NS_PER_S) /* after so long without a failure, the next is news */

/* All zero may try at once. */
struct retry {
    uint64_t due_ns, delay_ns;
    struct error cause; /* the last that was logged */
};

static inline bool retry_is_quiet(const struct retry *retry, uint64_t now_ns)
{
    return retry->delay_ns == 0 || now_ns > retry->due_ns + RETRY_QUIET_NS;
}

static inline void retry_later(struct retry *retry, struct log *log, const struct error *cause,
                               uint64_t now_ns)
{
    if (retry_is_quiet(retry, now_ns))
        *retry = (struct retry){.delay_ns = RETRY_FIRST_NS};
    if (strcmp(cause->text, retry->cause.text) != 0)
        log_warning(log, "%s; retrying", cause->text);
    retry->cause = *cause;
    retry->due_ns = now_ns + retry->delay_ns;
    retry->delay_ns = min_u64(2 * retry->delay_ns, RETRY_LONGEST_NS);
}
