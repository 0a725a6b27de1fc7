/* dlepgw: the DLEP gateway. */
#include <stdio.h>
#include <stdlib.h>
#include <sys/prctl.h>

#include "base/clock.h"
#include "base/program.h"
#include "control/check.h"
#include "control/daemon.h"
#include "modules/modules.h"
#include "options.h"
#include "settings/file.h"

static bool check(struct options *options, struct log *log, struct error *error)
{
    struct settings *settings = options_load(options, error);
    const bool good = settings && check_start(settings, log, error);

    if (good)
        settings_file_write(&settings->schema, settings, stdout);
    settings_free(settings);
    if (!good)
        return false;
    return fflush(stdout) == 0 || error_set(error, "cannot write the settings: %m");
}

static bool act(struct options *options, struct log *log, struct error *error)
{
    const struct gateway_setup setup = {
        .modules = modules,
        .clock = clock_now_ns,
        .load = options_load,
        .load_context = options,
        .log = log,
        .key = hash_key_random(),
        .eal_arguments = options->eal_arguments,
        .eal_argument_count = options->eal_argument_count,
    };

    switch (options->action) {
    case OPTIONS_HELP:
        return options_print_help(error);
    case OPTIONS_REFERENCE:
        return options_print_reference(error);
    case OPTIONS_VERSION:
        puts("dlepgw " DLEPGW_VERSION);
        return true;
    case OPTIONS_CHECK:
        return check(options, log, error);
    default:
        return daemon_run(&setup, error);
    }
}

int main(int argc, char **argv)
{
    /* Before any thread starts, for each has its own: no set-user-id program is a way to root. */
    prctl(PR_SET_NO_NEW_PRIVS, 1UL, 0UL, 0UL, 0UL);

    struct log *log = program_open_log("dlepgw");
    struct options options;
    struct error error;
    int status = EXIT_USAGE;

    if (!log)
        return EXIT_FAILURE;
    if (options_parse(&options, argc, argv, &error))
        status = act(&options, log, &error) ? EXIT_SUCCESS : EXIT_FAILURE;
    free(options.given);
    return program_finish(log, status, &error);
}
