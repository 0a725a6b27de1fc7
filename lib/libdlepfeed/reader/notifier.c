/* A futex cannot be polled, so a thread sleeps on the feed and passes the news to an eventfd. */
#include "libdlepfeed/reader/notifier.h"

#include <signal.h>
#include <sys/eventfd.h>
#include <unistd.h>

#include "base/clock.h"
#include "feed/path.h"

bool notifier_is_inherited(const struct notifier *notifier)
{
    return notifier->process != getpid();
}

void notifier_raise(struct notifier *notifier)
{
    if (!atomic_exchange(&notifier->raised, true) && !notifier_is_inherited(notifier))
        eventfd_write(notifier->fd, 1);
}

bool notifier_lower(struct notifier *notifier)
{
    eventfd_t count;

    if (!atomic_load(&notifier->raised) || notifier_is_inherited(notifier) ||
        eventfd_read(notifier->fd, &count) != 0)
        return false;
    /* An exchange, to see the commits of which a raise that found it raised said nothing. */
    return atomic_exchange(&notifier->raised, false);
}

/* Follows the gateway's deaths and returns, and tells whether the reader has yet to. */
static bool reader_is_behind(struct notifier *notifier)
{
    struct segment *segment = &notifier->segment;
    struct dlepfeed_error error;

    if (segment->base && (segment_is_stopped(segment) || !feed_file_is_held(segment->fd)))
        segment_close(segment);
    if (!segment->base) {
        int result = segment_open(segment, notifier->source, &error);

        if (!result)
            segment_mark(segment);
        if (!segment_is_absent(result) && (!result || result != atomic_load(&notifier->refusal)))
            return true;
    }
    return segment->header.instance != atomic_load(&notifier->instance);
}

static void *run(void *argument)
{
    struct notifier *notifier = argument;
    struct segment *segment = &notifier->segment;
    uint64_t check_ns = 0;

    while (!atomic_load(&notifier->stopping)) {
        uint64_t now_ns = clock_now_ns();
        bool news = segment_mark(segment);

        if (now_ns >= check_ns) {
            check_ns = now_ns + SEGMENT_CHECK_NS;
            news |= reader_is_behind(notifier) || atomic_load(&notifier->polls);
        }
        if (news)
            notifier_raise(notifier);
        segment_wait(segment, check_ns);
    }
    segment_close(segment);
    return NULL;
}

struct notifier *notifier_start(const struct segment_source *source)
{
    struct notifier *notifier = calloc(1, sizeof(*notifier));
    sigset_t all, before;

    if (!notifier)
        return NULL;
    notifier->source = source;
    notifier->process = getpid();
    notifier->raised = true;
    notifier->fd = eventfd(1, EFD_CLOEXEC | EFD_NONBLOCK);

    int failure = errno;

    if (notifier->fd >= 0) {
        sigfillset(&all);
        pthread_sigmask(SIG_SETMASK, &all, &before);
        failure = pthread_create(&notifier->thread, NULL, run, notifier);
        pthread_sigmask(SIG_SETMASK, &before, NULL);
        if (!failure)
            return notifier;
        close(notifier->fd);
    }
    free(notifier);
    errno = failure;
    return NULL;
}

/*
 * If the wake misses the thread, it ends at its next check. A child leaves the thread's segment
 * mapped, as the fork may have come while that was half opened or closed.
 */
void notifier_stop(struct notifier *notifier, const struct segment *segment)
{
    if (!notifier_is_inherited(notifier)) {
        atomic_store(&notifier->stopping, true);
        segment_wake(segment);
        pthread_join(notifier->thread, NULL);
    }
    close(notifier->fd);
    free(notifier);
}
