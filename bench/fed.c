/*
 * dlepgw on feeder.h's back end, flat out until SIGUSR1:
 *
 *     bench-fed PROFILE MODEMS DESTINATIONS PER-WRITE [DLEPGW'S OPTION]...
 *
 * The modems are 198.18.0.1 and up, and the options must name each with --modem.
 */
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

#include "../app/dlepgw/options.h"
#include "base/clock.h"
#include "control/daemon.h"
#include "feeder.h"
#include "modules/modules.h"
#include "sim/setting.h"

#define FIRST_MODEM "198.18.0.1"
#define HEARTBEAT_MS 600000 /* it is suspended between its turns */

static const char *const fleet_settings[] = {"modems", "destinations", "per-write"};

#define OWN_ARGUMENTS (1 + (int)ARRAY_SIZE(fleet_settings))

static volatile sig_atomic_t stopping;

static void on_signal(UNUSED int number)
{
    stopping = true;
}

static bool parse_fleet(int argc, char **argv, struct sim_config *fleet, struct error *error)
{
    if (argc <= OWN_ARGUMENTS)
        return error_set(error, "give PROFILE MODEMS DESTINATIONS PER-WRITE and dlepgw's options");

    const struct sim_profile *profile = sim_profile_find(argv[1], error);

    if (!profile || !sim_profile_apply(fleet, profile, error))
        return false;
    for (size_t i = 0; i < ARRAY_SIZE(fleet_settings); i++) {
        const struct sim_setting *setting = sim_setting_find(fleet_settings[i]);
        uint64_t value;

        if (!sim_setting_parse(setting, argv[2 + i], &value, error))
            return false;
        sim_setting_store(setting, fleet, value);
    }
    ip_addr_parse(FIRST_MODEM, &fleet->first_address);
    fleet->addresses = fleet->addresses4 = fleet->subnets = !!(profile->quirks & SIM_HAS_ADDRESSES);
    fleet->heartbeat_ms = HEARTBEAT_MS;
    fleet->load.updates_per_s = SIM_UNLIMITED;
    return true;
}

int main(int argc, char **argv)
{
    struct feeder_setup feeder = {.fleet = sim_defaults(), .stopping = &stopping};
    struct options options = {0};
    struct error error = {"out of memory"};
    const struct gateway_setup setup = {
        .modules = modules,
        .clock = clock_now_ns,
        .load = options_load,
        .load_context = &options,
        .log = log_open(STDERR_FILENO, "bench-fed", LOG_LEVEL_INFO),
        .key = hash_key_random(),
        .open_io = feeder_open,
        .io_context = &feeder,
    };

    sigaction(SIGUSR1, &(struct sigaction){.sa_handler = on_signal, .sa_flags = SA_RESTART}, NULL);

    bool good = setup.log && parse_fleet(argc, argv, &feeder.fleet, &error) &&
                options_parse(&options, argc - OWN_ARGUMENTS, argv + OWN_ARGUMENTS, &error) &&
                daemon_run(&setup, &error);

    free(options.given);
    if (setup.log)
        log_close(setup.log);
    if (!good)
        fprintf(stderr, "bench-fed: %s\n", error.text);
    return good ? EXIT_SUCCESS : EXIT_FAILURE;
}
