/* dlepgw: the DLEP gateway. */
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

#include "control/daemon.h"
#include "options.h"

#define EXIT_USAGE 2

static void print_setting(void *last_section, const char *section, const char *key,
                          const char *value, UNUSED const char *help)
{
    if (strcmp(last_section, section) != 0)
        printf("%s[%s]\n", *(char *)last_section ? "\n" : "", section);
    snprintf(last_section, SETTINGS_TEXT_MAX, "%s", section);
    printf("%s =%s%s\n", key, value[0] ? " " : "", value);
}

static bool check(struct options *options, struct error *error)
{
    struct settings *settings = options_load(options, error);
    struct rules *rules = settings ? rules_open(settings, error) : NULL;
    char last_section[SETTINGS_TEXT_MAX] = "";

    if (!rules)
        return false;
    settings_visit(settings, print_setting, last_section);
    rules_release(rules);
    return true;
}

static bool act(struct options *options, struct log *log, struct error *error)
{
    const struct gateway_setup setup = {
        .load = options_load,
        .load_context = options,
        .log = log,
        .key = hash_key_random(),
        .eal_arguments = options->eal_arguments,
        .eal_argument_count = options->eal_argument_count,
    };

    switch (options->action) {
    case OPTIONS_HELP:
        options_print_help();
        return true;
    case OPTIONS_VERSION:
        puts("dlepgw " DLEPGW_VERSION);
        return true;
    case OPTIONS_CHECK:
        return check(options, error);
    default:
        return daemon_run(&setup, error);
    }
}

int main(int argc, char **argv)
{
    struct log *log = log_open(STDERR_FILENO, "dlepgw", LOG_LEVEL_INFO);
    struct options options;
    struct error error;
    int status = EXIT_USAGE;

    if (!log) {
        perror("dlepgw: cannot start");
        return EXIT_FAILURE;
    }
    if (options_parse(&options, argc, argv, &error))
        status = act(&options, log, &error) ? EXIT_SUCCESS : EXIT_FAILURE;
    if (status != EXIT_SUCCESS)
        log_error(log, "%s", error.text);
    free(options.given);
    log_close(log);
    return status;
}
