#include "base/program.h"

#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/signalfd.h>
#include <unistd.h>

struct log *program_open_log(const char *name)
{
    struct log *log = log_open(STDERR_FILENO, name, LOG_LEVEL_INFO);

    if (!log)
        fprintf(stderr, "%s: cannot start: %m\n", name);
    return log;
}

int program_finish(struct log *log, int status, const struct error *error)
{
    if (status != EXIT_SUCCESS)
        log_error(log, "%s", error->text);
    log_close(log);
    return status;
}

int program_catch_stops(void)
{
    sigset_t stops;

    signal(SIGPIPE, SIG_IGN);
    sigemptyset(&stops);
    sigaddset(&stops, SIGINT);
    sigaddset(&stops, SIGTERM);
    sigprocmask(SIG_BLOCK, &stops, NULL);
    return signalfd(-1, &stops, SFD_CLOEXEC);
}
