/*
 * dlep-route: drives Linux's routing, FRR, BIRD and traffic shaping from a gateway's feed.
 *
 *     policy/   the decisions, with no I/O and no clock: costs, the choice of a link, filters
 *     core/     the settings, the topology that the feed describes, and what a part is
 *     kernel/   rtnetlink and nftables
 *     routes/   part 1: neighbour entries and routes
 *     peers/    part 2: an interface for each neighbour
 *     costs/    part 3: costs for FRR and BIRD
 *     shaping/  part 4: rates, priorities, pause and credit
 */
#include <signal.h>
#include <sys/signalfd.h>
#include <unistd.h>

#include "core/control.h"
#include "daemon.h"
#include "options.h"
#include "settings/file.h"
#include "settings/reference.h"

#define EXIT_USAGE 2

/* Its threads, the log's and the feed's, block all signals themselves. */
static int catch_signals(void)
{
    sigset_t stops;

    signal(SIGPIPE, SIG_IGN);
    signal(SIGHUP, SIG_IGN);
    sigemptyset(&stops);
    sigaddset(&stops, SIGINT);
    sigaddset(&stops, SIGTERM);
    sigprocmask(SIG_BLOCK, &stops, NULL);
    return signalfd(-1, &stops, SFD_CLOEXEC);
}

static bool act(const struct options *options, const struct route_settings *settings,
                struct log *log, struct error *error)
{
    switch (options->action) {
    case ACTION_RUN:
        return daemon_run(settings, log, catch_signals(), error);
    case ACTION_FLUSH:
        return daemon_flush(settings, log, error);
    case ACTION_SHOW:
        return control_show(settings, options->topic, options->is_json, error);
    case ACTION_CHECK:
        settings_file_write(&route_schema, settings, stdout);
        break;
    case ACTION_HELP:
        options_print_help();
        break;
    case ACTION_REFERENCE:
        schema_write_reference(&route_schema, stdout);
        break;
    case ACTION_VERSION:
        puts("dlep-route " DLEPGW_VERSION);
        break;
    }
    return true;
}

int main(int argc, char **argv)
{
    struct log *log = log_open(STDERR_FILENO, "dlep-route", LOG_LEVEL_INFO);
    struct route_settings settings;
    struct options options;
    struct error error;
    int status = EXIT_USAGE;

    if (!log) {
        perror("dlep-route: cannot start");
        return EXIT_FAILURE;
    }
    route_settings_init(&settings);
    if (options_parse(&options, &settings, argc, argv, &error)) {
        log_set_level(log, settings.log_level);
        status = act(&options, &settings, log, &error) ? EXIT_SUCCESS : EXIT_FAILURE;
    }
    if (status != EXIT_SUCCESS)
        log_error(log, "%s", error.text);
    route_settings_free(&settings);
    log_close(log);
    return status;
}
