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

#include "base/program.h"
#include "core/control.h"
#include "daemon.h"
#include "options.h"
#include "settings/file.h"
#include "settings/reference.h"

static bool act(const struct options *options, const struct route_settings *settings,
                struct log *log, struct error *error)
{
    switch (options->action) {
    case ACTION_RUN:
        signal(SIGHUP, SIG_IGN);
        return daemon_run(settings, log, program_catch_stops(), error);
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
    struct log *log = program_open_log("dlep-route");
    struct route_settings settings;
    struct options options;
    struct error error;
    int status = EXIT_USAGE;

    if (!log)
        return EXIT_FAILURE;
    route_settings_init(&settings);
    if (options_parse(&options, &settings, argc, argv, &error)) {
        log_set_level(log, settings.log_level);
        status = act(&options, &settings, log, &error) ? EXIT_SUCCESS : EXIT_FAILURE;
    }
    route_settings_free(&settings);
    return program_finish(log, status, &error);
}
