/* dlep-nats: mirrors a gateway's feed into a NATS JetStream key-value bucket. */
#include <stdio.h>
#include <stdlib.h>

#include "base/program.h"
#include "bridge.h"
#include "nats/client.h"
#include "options.h"
#include "settings/file.h"
#include "settings/reference.h"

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
    int stop_fd = program_catch_stops(), status = EXIT_SUCCESS;
    struct log *log = program_open_log("dlep-nats");
    struct nats_settings settings = {0};
    enum action action;
    struct error error;

    if (!log)
        return EXIT_FAILURE;
    if (stop_fd < 0) {
        error_format(&error, "cannot catch signals");
        return program_finish(log, EXIT_FAILURE, &error);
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
    return program_finish(log, status, &error);
}
