#include "base/log.h"

#include <errno.h>
#include <inttypes.h>
#include <pthread.h>
#include <signal.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

#include "base/clock.h"
#include "base/pace.h"
#include "base/text.h"

const char *const log_level_names[] = {"error", "warning", "info", "debug", NULL};

struct log {
    int fd;
    const char *program;
    enum log_level level;
    pthread_t thread;
    bool released;

    pthread_mutex_t lock; /* guards what follows, and is never held across a write */
    pthread_cond_t changed;
    struct pace paces[LOG_LEVEL_COUNT];
    uint64_t dropped;
    bool closing;
    struct writer filling; /* one of the buffers; the thread writes out the other */
    uint8_t buffers[2][LOG_BUFFER_BYTES];
};

static void write_all(int fd, const uint8_t *data, size_t length)
{
    while (length > 0) {
        ssize_t written = write(fd, data, length);

        if (written < 0 && errno != EINTR)
            return;
        if (written > 0) {
            data += written;
            length -= written;
        }
    }
}

/* The thread and log_close each call this once. The thread may be stuck in a write, and be last. */
static void release(struct log *log)
{
    if (__atomic_exchange_n(&log->released, true, __ATOMIC_ACQ_REL))
        free(log);
}

static void *write_lines(void *argument)
{
    struct log *log = argument;
    uint64_t reported = 0, report_ns = 0;

    for (bool closing = false; !closing;) {
        pthread_mutex_lock(&log->lock);
        if (log->filling.length == 0 && !log->closing) {
            struct timespec due = clock_timespec(report_ns);

            if (log->dropped == reported)
                pthread_cond_wait(&log->changed, &log->lock);
            else
                pthread_cond_clockwait(&log->changed, &log->lock, CLOCK_MONOTONIC, &due);
        }

        struct writer full = log->filling;
        uint64_t dropped = log->dropped;

        log->filling = writer_on(log->buffers[full.data == log->buffers[0]], LOG_BUFFER_BYTES);
        closing = log->closing;
        pthread_mutex_unlock(&log->lock);

        write_all(log->fd, full.data, full.length);
        if (dropped > reported && (closing || clock_now_ns() >= report_ns)) {
            char line[LOG_LINE_MAX];

            snprintf(line, sizeof(line),
                     "%s: warning: %" PRIu64 " log lines came too fast and were dropped\n",
                     log->program, dropped - reported);
            write_all(log->fd, (const uint8_t *)line, strlen(line));
            reported = dropped;
            report_ns = clock_now_ns() + NS_PER_S;
        }
    }
    release(log);
    return NULL;
}

struct log *log_open(int fd, const char *program, enum log_level level)
{
    struct log *log = calloc(1, sizeof(*log));
    pthread_attr_t attributes;
    sigset_t all;

    if (!log)
        return NULL;
    log->fd = fd;
    log->program = program;
    log->level = level;
    log->filling = writer_on(log->buffers[0], LOG_BUFFER_BYTES);
    for (size_t i = 0; i < LOG_LEVEL_COUNT; i++)
        log->paces[i] = pace_of(LOG_LINES_PER_S, LOG_BURST_LINES);
    pthread_mutex_init(&log->lock, NULL);
    pthread_cond_init(&log->changed, NULL);

    sigfillset(&all);
    pthread_attr_init(&attributes);
    pthread_attr_setsigmask_np(&attributes, &all);
    if (pthread_create(&log->thread, &attributes, write_lines, log) != 0) {
        free(log);
        log = NULL;
    }
    pthread_attr_destroy(&attributes);
    return log;
}

void log_close(struct log *log)
{
    struct timespec deadline = clock_timespec(clock_now_ns() + NS_PER_S);

    if (!log)
        return;
    pthread_mutex_lock(&log->lock);
    log->closing = true;
    pthread_cond_signal(&log->changed);
    pthread_mutex_unlock(&log->lock);
    if (pthread_clockjoin_np(log->thread, NULL, CLOCK_MONOTONIC, &deadline) != 0)
        pthread_detach(log->thread);
    release(log);
}

void log_line(struct log *log, enum log_level level, const char *format, ...)
{
    char raw[LOG_LINE_MAX], line[LOG_LINE_MAX];
    va_list arguments;

    if (!log || level > __atomic_load_n(&log->level, __ATOMIC_RELAXED))
        return;

    int length = snprintf(raw, sizeof(raw), "%s: %s: ", log->program, log_level_names[level]);

    va_start(arguments, format);
    vsnprintf(raw + length, sizeof(raw) - length, format, arguments);
    va_end(arguments);
    length = (int)strlen(text_sanitize(line, sizeof(line), span_of_string(raw)));
    line[length++] = '\n';

    pthread_mutex_lock(&log->lock);
    log->filling.overflow = !pace_take(&log->paces[level], clock_now_ns());
    if (!log->filling.overflow)
        writer_bytes(&log->filling, line, length);
    log->dropped += log->filling.overflow;
    pthread_cond_signal(&log->changed);
    pthread_mutex_unlock(&log->lock);
}

void log_set_level(struct log *log, enum log_level level)
{
    if (log)
        __atomic_store_n(&log->level, level, __ATOMIC_RELAXED);
}

uint64_t log_dropped(struct log *log)
{
    if (!log)
        return 0;
    pthread_mutex_lock(&log->lock);

    uint64_t dropped = log->dropped;

    pthread_mutex_unlock(&log->lock);
    return dropped;
}
