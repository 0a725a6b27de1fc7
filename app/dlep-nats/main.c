/* dlep-nats: mirrors a gateway's feed into a NATS JetStream key-value bucket. */
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/signalfd.h>
#include <unistd.h>

#include "bridge.h"

#define EXIT_USAGE 2

/* Before any thread starts, so that all of them inherit the mask. */
static int catch_signals(void)
{
    sigset_t stops;

    signal(SIGPIPE, SIG_IGN);
    sigemptyset(&stops);
    sigaddset(&stops, SIGINT);
    sigaddset(&stops, SIGTERM);
    sigprocmask(SIG_BLOCK, &stops, NULL);
    return signalfd(-1, &stops, SFD_CLOEXEC);
}

int main(int argc, char **argv)
{
    int stop_fd = catch_signals(), status = EXIT_SUCCESS;
    struct log *log = stop_fd < 0 ? NULL : log_open(STDERR_FILENO, "dlep-nats", LOG_LEVEL_INFO);
    struct options options;
    struct error error;

    if (!log) {
        perror("dlep-nats: cannot start");
        return EXIT_FAILURE;
    }
    if (!options_parse(&options, argc, argv, &error))
        status = EXIT_USAGE;
    else if (options.action == OPTIONS_HELP)
        options_print_help();
    else if (options.action == OPTIONS_VERSION)
        puts("dlep-nats " DLEPGW_VERSION);
    else if (!bridge_run(&options, stop_fd, log, &error))
        status = EXIT_FAILURE;
    if (status != EXIT_SUCCESS)
        log_error(log, "%s", error.text);
    log_close(log);
    return status;
}
