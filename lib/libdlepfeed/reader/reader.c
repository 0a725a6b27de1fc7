/* The calls that open a feed, read it and wait for it. */
#include "libdlepfeed/reader/reader.h"

#include <limits.h>

#include "base/clock.h"
#include "feed/path.h"
#include "feed/trust.h"

#define KNOWN_FLAGS \
    (DLEPFEED_WAIT | DLEPFEED_VIEW | DLEPFEED_TRUST_OWNER | DLEPFEED_LINK_IDS | DLEPFEED_GRACEFUL)

static int start(struct dlepfeed *feed, const char *name, const struct dlepfeed_options *options,
                 struct dlepfeed_error *error)
{
    char path[PATH_MAX];
    int result = feed_path(name, "feed", path, sizeof(path));

    if (result)
        return segment_fail(error, -result,
                            result == -EINVAL ? "a gateway's name must be " FEED_NAME_RULE
                                              : "DLEPGW_DIR is too long");
    if (options && options->size < sizeof(*options))
        return segment_fail(error, EINVAL, "options.size must be the size of the options");
    feed->flags = options ? options->flags : 0;
    if (feed->flags & ~KNOWN_FLAGS)
        return segment_fail(error, EINVAL, "options.flags has a flag that this library lacks");
    if (feed->flags & DLEPFEED_GRACEFUL)
        feed->flags |= DLEPFEED_VIEW;
    feed->source.owners[0] = feed->flags & DLEPFEED_TRUST_OWNER ? options->owner : FEED_NO_OWNER;
    if (!feed_named_owner(&feed->source.owners[1]))
        return segment_fail(error, EINVAL, FEED_BAD_OWNER);
    feed->source.path = strdup(path);
    if (!feed->source.path)
        return segment_fail(error, ENOMEM, "no memory to open a feed");
    result = segment_open(&feed->segment, &feed->source, error);
    feed->phase = result ? READER_DETACHED : READER_CLEARING;
    return feed->flags & DLEPFEED_WAIT && segment_is_absent(result) ? 0 : result;
}

struct dlepfeed *dlepfeed_open(const char *name, const struct dlepfeed_options *options,
                               struct dlepfeed_error *error)
{
    struct dlepfeed *feed = calloc(1, sizeof(*feed));
    struct dlepfeed_error failure;

    if (!feed)
        segment_fail(&failure, ENOMEM, "no memory to open a feed");
    else if (start(feed, name ? name : FEED_DEFAULT_NAME, options, &failure) == 0)
        return feed;
    dlepfeed_close(feed);
    if (error)
        *error = failure;
    errno = failure.code;
    return NULL;
}

void dlepfeed_close(struct dlepfeed *feed)
{
    if (!feed)
        return;
    if (feed->notifier)
        notifier_stop(feed->notifier, &feed->segment);
    output_reset(&feed->output, 0);
    view_free(&feed->view);
    segment_close(&feed->segment);
    free(feed->lanes);
    free(feed->source.path);
    free(feed);
}

/* Returns the number of events or a negated code, and keeps the descriptor in step. */
static int collect(struct dlepfeed *feed)
{
    struct notifier *notifier = feed->notifier;
    int result = reader_collect(feed);

    if (notifier) {
        if (!result && !feed->output.count && notifier_lower(notifier))
            result = reader_collect(feed);
        if (result || feed->output.count)
            notifier_raise(notifier);
        atomic_store_explicit(&notifier->instance, feed->segment.header.instance,
                              memory_order_relaxed);
        atomic_store_explicit(&notifier->polls, restart_polls(&feed->restart),
                              memory_order_relaxed);
        atomic_store_explicit(&notifier->refusal, feed->refusal, memory_order_relaxed);
    }
    return result ? result : (int)feed->output.count;
}

static int collect_or_sleep(struct dlepfeed *feed, int timeout_ms)
{
    uint64_t deadline_ns = timeout_ms < 0 ? NEVER : clock_now_ns() + timeout_ms * NS_PER_MS;

    for (;;) {
        segment_mark(&feed->segment); /* before the look, so that no commit falls in between */

        int result = collect(feed);

        if (result || clock_now_ns() >= deadline_ns)
            return result;
        if (segment_wait(&feed->segment, min_u64(deadline_ns, feed->check_ns)))
            return segment_fail(&feed->error, EINTR, "interrupted by a signal");
    }
}

int dlepfeed_read(struct dlepfeed *feed, const struct dlepfeed_event **events, int capacity,
                  int timeout_ms)
{
    if (capacity < 1)
        return segment_fail(&feed->error, EINVAL, "there must be room for one event at least");
    output_reset(&feed->output, capacity);

    int count = collect(feed);

    if (!count && timeout_ms)
        count = collect_or_sleep(feed, timeout_ms);
    for (int i = 0; i < count; i++)
        events[i] = &feed->output.events[i];
    return count;
}

uint64_t dlepfeed_stale_count(const struct dlepfeed *feed)
{
    return stale_count(&feed->view);
}

uint64_t dlepfeed_hold_left_ns(const struct dlepfeed *feed)
{
    return feed->restart.hold_end_ns - min_u64(feed->restart.hold_end_ns, clock_now_ns());
}

uint64_t dlepfeed_gateway_age_ns(const struct dlepfeed *feed)
{
    return feed->restart.started_ns ? clock_now_ns() - feed->restart.started_ns : UINT64_MAX;
}

void dlepfeed_drop_stale(struct dlepfeed *feed)
{
    restart_give_up(&feed->restart, &feed->view);
    if (feed->notifier)
        notifier_raise(feed->notifier);
}

const struct dlepfeed_error *dlepfeed_last_error(const struct dlepfeed *feed)
{
    return &feed->error;
}

int dlepfeed_fd(struct dlepfeed *feed)
{
    if (feed->notifier && notifier_is_inherited(feed->notifier)) {
        notifier_stop(feed->notifier, &feed->segment);
        feed->notifier = NULL;
    }
    if (!feed->notifier)
        feed->notifier = notifier_start(&feed->source);
    return feed->notifier ? feed->notifier->fd : -errno;
}
