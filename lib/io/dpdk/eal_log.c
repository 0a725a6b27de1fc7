/* What DPDK prints goes to our log, and its first error is kept to explain a failure. */
#include "io/dpdk/dpdk.h"

#include <stdlib.h>
#include <unistd.h>

#include "base/text.h"

struct eal_log {
    FILE *stream; /* its lock guards the three fields below */
    struct log *log;
    struct error first_error;
    struct error panic; /* the line before its reason */
    FILE *saved_stdout, *saved_stderr;
    char line[LOG_LINE_MAX]; /* the stream's buffer, by which a leak checker finds this too */
};

/*
 * rte_panic and rte_exit log one line and then their reason, and end the process at once. Our log's
 * thread would be too late, so this writes to the descriptor.
 */
static void follow_panic(struct eal_log *log, const char *text, int length)
{
    char raw[LOG_LINE_MAX], line[LOG_LINE_MAX];

    if (log->panic.text[0]) {
        snprintf(raw, sizeof(raw), "%s: error: DPDK panicked: %s %.*s",
                 program_invocation_short_name, log->panic.text, length, text);
        dprintf(STDERR_FILENO, "%s\n", text_sanitize(line, sizeof(line), span_of_string(raw)));
        log->panic.text[0] = '\0';
        return;
    }
    snprintf(raw, sizeof(raw), "%.*s", length, text);
    if (strstr(raw, "PANIC in ") || strstr(raw, "Error - exiting"))
        error_format(&log->panic, "%s", raw);
}

static ssize_t log_write(void *cookie, const char *text, size_t length)
{
    struct eal_log *log = cookie;
    int level = rte_log_cur_msg_loglevel(), shown = (int)length;

    while (shown > 0 && text[shown - 1] == '\n')
        shown--;
    if (shown > 0 && level == (int)RTE_LOG_CRIT)
        follow_panic(log, text, shown);
    if (shown > 0 && level <= (int)RTE_LOG_ERR && level > 0 && !log->first_error.text[0])
        error_format(&log->first_error, "%.*s", shown, text);
    if (shown > 0)
        log_debug(log->log, "DPDK: %.*s", shown, text);
    return (ssize_t)length;
}

struct eal_log *eal_log_open(struct log *ours)
{
    struct eal_log *log = calloc(1, sizeof(*log));

    if (log)
        log->stream = fopencookie(log, "w", (cookie_io_functions_t){.write = log_write});
    if (!log || !log->stream) {
        free(log);
        return NULL;
    }
    log->log = ours;
    setvbuf(log->stream, log->line, _IOLBF, sizeof(log->line));
    rte_openlog_stream(log->stream);
    /* The EAL and getopt also print directly. Our own log writes to a descriptor. */
    log->saved_stdout = stdout;
    log->saved_stderr = stderr;
    stdout = stderr = log->stream;
    return log;
}

void eal_log_settle(struct eal_log *log)
{
    stdout = log->saved_stdout;
    stderr = log->saved_stderr;
}

void eal_log_close(struct eal_log *log)
{
    if (!log)
        return;
    flockfile(log->stream);
    log->log = NULL;
    funlockfile(log->stream);
}

struct error eal_log_take_error(struct eal_log *log, const char *fallback)
{
    struct error error;

    flockfile(log->stream);
    error_format(&error, "%s", log->first_error.text[0] ? log->first_error.text : fallback);
    log->first_error.text[0] = '\0';
    funlockfile(log->stream);
    return error;
}
