/* dlep-nats: mirrors a gateway's feed into a NATS JetStream key-value bucket. */
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/signalfd.h>
#include <unistd.h>

#include "bridge.h"
#include "nats/client.h"
#include "options.h"
#include "settings/file.h"
#include "settings/reference.h"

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

static bool check(const struct nats_settings *settings, struct error *error)
{
    struct nats_access access;
    struct nats_client client = {.access = &access, .name = settings->gateway};
    bool good = nats_settings_access(settings, &access, error) && nats_init(&client, error);

    nats_free(&client);
    if (good)
        settings_file_write(&nats_schema, settings, stdout);
    return good;
}

int main(int argc, char **argv)
{
    int stop_fd = catch_signals(), status = EXIT_SUCCESS;
    struct log *log = stop_fd < 0 ? NULL : log_open(STDERR_FILENO, "dlep-nats", LOG_LEVEL_INFO);
    struct nats_settings settings = {0};
    enum action action;
    struct error error;

    if (!log) {
        perror("dlep-nats: cannot start");
        return EXIT_FAILURE;
    }
    if (!options_parse(argc, argv, &action, &settings, &error))
        status = EXIT_USAGE;
    else if (action == ACTION_HELP)
        options_print_help();
    else if (action == ACTION_REFERENCE)
        schema_write_reference(&nats_schema, stdout);
    else if (action == ACTION_VERSION)
        puts("dlep-nats " DLEPGW_VERSION);
    else if (action == ACTION_CHECK ? !check(&settings, &error)
                                    : !bridge_run(&settings, stop_fd, log, &error))
        status = EXIT_FAILURE;
    if (status != EXIT_SUCCESS)
        log_error(log, "%s", error.text);
    log_close(log);
    return status;
}
