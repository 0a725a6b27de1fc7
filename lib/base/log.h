/*
 * Log lines from any thread. A thread of the log's own writes them, so a blocked output stalls
 * nobody: lines past the buffer or the rate are dropped, counted, and reported in one line.
 */
#pragma once

#include "base/util.h"

#define LOG_LINE_MAX 768
#define LOG_BUFFER_BYTES (256 * KIB)
/* For each level apart, so that chatter cannot crowd out a warning. */
#define LOG_LINES_PER_S 100
#define LOG_BURST_LINES 500
/* For each topic of log_topic. */
#define LOG_TOPIC_LINES_PER_S 10
#define LOG_TOPIC_BURST_LINES 50
#define LOG_MAX_TOPICS 16

enum log_level {
    LOG_LEVEL_ERROR,
    LOG_LEVEL_WARNING,
    LOG_LEVEL_INFO,
    LOG_LEVEL_DEBUG,
    LOG_LEVEL_COUNT,
};

extern const char *const log_level_names[LOG_LEVEL_COUNT + 1]; /* ends with NULL */

struct log;

/* NULL without memory or a thread. `program` must outlive the log. */
struct log *log_open(int fd, const char *program, enum log_level level);

/* Writes what is buffered, waiting at most a second for the output. */
void log_close(struct log *log);

/* The line goes through text_sanitize. A NULL log discards it. */
void log_line(struct log *log, enum log_level level, const char *format, ...) PRINTF(3, 4);

/*
 * For a line that a whole fleet may cause at once. Past the topic's rate, one line a second says
 * "N more TOPIC" in their place. `topic` is a constant, such as "sessions ended".
 */
void log_topic(struct log *log, enum log_level level, const char *topic, const char *format, ...)
    PRINTF(4, 5);

/* From now on each line begins with its time, unless the output is systemd's journal. */
void log_add_times(struct log *log);

void log_set_level(struct log *log, enum log_level level);
uint64_t log_dropped(struct log *log);

#define log_error(log, ...) log_line(log, LOG_LEVEL_ERROR, __VA_ARGS__)
#define log_warning(log, ...) log_line(log, LOG_LEVEL_WARNING, __VA_ARGS__)
#define log_info(log, ...) log_line(log, LOG_LEVEL_INFO, __VA_ARGS__)
#define log_debug(log, ...) log_line(log, LOG_LEVEL_DEBUG, __VA_ARGS__)
