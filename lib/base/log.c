#include "base/log.h"

#include <errno.h>
#include <inttypes.h>
#include <pthread.h>
#include <signal.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <unistd.h>

#include "base/clock.h"
#include "base/pace.h"
#include "base/text.h"

const char *const log_level_names[] = {"error", "warning", "info", "debug", NULL};

struct topic {
    const char *name; /* NULL in a free place */
    enum log_level level;
    struct pace pace;
    uint64_t unwritten;
};

struct log {
    int fd;
    const char *program;
    enum log_level level;
    pthread_t thread;
    bool released;
    bool has_times;

    pthread_mutex_t lock; /* guards what follows, and is never held across a write */
    pthread_cond_t changed;
    struct pace paces[LOG_LEVEL_COUNT];
    uint64_t dropped;
    struct topic topics[LOG_MAX_TOPICS];
    uint64_t summary_ns; /* when the topics' unwritten lines are summed up, or NEVER */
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

/* Returns the length of the line, which ends in a newline and has no terminator. */
PRINTF(4, 0)
static size_t compose(const struct log *log, char line[static LOG_LINE_MAX], enum log_level level,
                      const char *format, va_list arguments)
{
    const bool has_time = __atomic_load_n(&log->has_times, __ATOMIC_RELAXED);
    char raw[LOG_LINE_MAX];
    size_t length =
        snprintf(raw, sizeof(raw), "%s%s%s: %s: ", has_time ? text_time(clock_wall_ns()).text : "",
                 has_time ? " " : "", log->program, log_level_names[level]);

    vsnprintf(raw + length, sizeof(raw) - length, format, arguments);
    length = strlen(text_sanitize(line, LOG_LINE_MAX, span_of_string(raw)));
    line[length] = '\n';
    return length + 1;
}

PRINTF(3, 4)
static void write_own(const struct log *log, enum log_level level, const char *format, ...)
{
    char line[LOG_LINE_MAX];
    va_list arguments;

    va_start(arguments, format);
    write_all(log->fd, (const uint8_t *)line, compose(log, line, level, format, arguments));
    va_end(arguments);
}

static void *write_lines(void *argument)
{
    struct log *log = argument;
    uint64_t reported = 0, report_ns = 0;

    for (bool closing = false; !closing;) {
        struct topic topics[LOG_MAX_TOPICS] = {0};

        pthread_mutex_lock(&log->lock);
        if (log->filling.length == 0 && !log->closing) {
            uint64_t due_ns =
                min_u64(log->dropped == reported ? NEVER : report_ns, log->summary_ns);
            struct timespec due = clock_timespec(due_ns);

            if (due_ns == NEVER)
                pthread_cond_wait(&log->changed, &log->lock);
            else
                pthread_cond_clockwait(&log->changed, &log->lock, CLOCK_MONOTONIC, &due);
        }

        struct writer full = log->filling;
        uint64_t dropped = log->dropped;

        log->filling = writer_on(log->buffers[full.data == log->buffers[0]], LOG_BUFFER_BYTES);
        closing = log->closing;
        if (closing || clock_now_ns() >= log->summary_ns) {
            memcpy(topics, log->topics, sizeof(topics));
            for (size_t i = 0; i < LOG_MAX_TOPICS; i++)
                log->topics[i].unwritten = 0;
            log->summary_ns = NEVER;
        }
        pthread_mutex_unlock(&log->lock);

        write_all(log->fd, full.data, full.length);
        for (size_t i = 0; i < LOG_MAX_TOPICS; i++)
            if (topics[i].unwritten > 0)
                write_own(log, topics[i].level, "%" PRIu64 " more %s", topics[i].unwritten,
                          topics[i].name);
        if (dropped > reported && (closing || clock_now_ns() >= report_ns)) {
            write_own(log, LOG_LEVEL_WARNING,
                      "%" PRIu64 " log lines came too fast and were dropped", dropped - reported);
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
    log->summary_ns = NEVER;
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

/* Whether the line is only counted. The lock is held. */
static bool is_summed_up(struct log *log, enum log_level level, const char *name, uint64_t now_ns)
{
    for (struct topic *topic = log->topics; name && topic < log->topics + LOG_MAX_TOPICS; topic++) {
        if (!topic->name)
            *topic = (struct topic){name, level,
                                    .pace = pace_of(LOG_TOPIC_LINES_PER_S, LOG_TOPIC_BURST_LINES)};
        if (topic->level != level || strcmp(topic->name, name) != 0)
            continue;
        if (pace_take(&topic->pace, now_ns))
            return false;
        topic->unwritten++;
        log->summary_ns = min_u64(log->summary_ns, now_ns + NS_PER_S);
        return true;
    }
    return false;
}

PRINTF(4, 0)
static void add_line(struct log *log, enum log_level level, const char *topic, const char *format,
                     va_list arguments)
{
    char line[LOG_LINE_MAX];

    if (!log || level > __atomic_load_n(&log->level, __ATOMIC_RELAXED))
        return;

    const size_t length = compose(log, line, level, format, arguments);
    const uint64_t now_ns = clock_now_ns();

    pthread_mutex_lock(&log->lock);
    if (!is_summed_up(log, level, topic, now_ns)) {
        log->filling.overflow = !pace_take(&log->paces[level], now_ns);
        if (!log->filling.overflow)
            writer_bytes(&log->filling, line, length);
        log->dropped += log->filling.overflow;
    }
    pthread_cond_signal(&log->changed);
    pthread_mutex_unlock(&log->lock);
}

void log_line(struct log *log, enum log_level level, const char *format, ...)
{
    va_list arguments;

    va_start(arguments, format);
    add_line(log, level, NULL, format, arguments);
    va_end(arguments);
}

void log_topic(struct log *log, enum log_level level, const char *topic, const char *format, ...)
{
    va_list arguments;

    va_start(arguments, format);
    add_line(log, level, topic, format, arguments);
    va_end(arguments);
}

/* systemd.exec(5): the variable has the device and the inode of the stream that it has given us. */
static bool is_journal(int fd)
{
    char own[2 * sizeof(struct number_text)];
    struct stat status;

    if (fstat(fd, &status) != 0)
        return false;
    snprintf(own, sizeof(own), "%ju:%ju", (uintmax_t)status.st_dev, (uintmax_t)status.st_ino);
    return strcmp(getenv("JOURNAL_STREAM") ?: "", own) == 0;
}

void log_add_times(struct log *log)
{
    if (log)
        __atomic_store_n(&log->has_times, !is_journal(log->fd), __ATOMIC_RELAXED);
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
