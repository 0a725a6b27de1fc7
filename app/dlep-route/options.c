#include "options.h"

#include <getopt.h>

#include "settings/file.h"
#include "settings/reference.h"

enum {
    OPTION_CHECK = 256,
    OPTION_CONFIG,
    OPTION_JSON,
    OPTION_NAME,
    OPTION_REFERENCE,
    OPTION_SET,
    OPTION_VERSION,
};

static const struct option known[] = {
    {"check", no_argument, NULL, OPTION_CHECK},
    {"config", required_argument, NULL, OPTION_CONFIG},
    {"help", no_argument, NULL, 'h'},
    {"json", no_argument, NULL, OPTION_JSON},
    {"name", required_argument, NULL, OPTION_NAME},
    {"help-markdown", no_argument, NULL, OPTION_REFERENCE},
    {"set", required_argument, NULL, OPTION_SET},
    {"version", no_argument, NULL, OPTION_VERSION},
    {0},
};

static const char *const topics[] = {"routes", "neighbors", "interfaces",
                                     "costs",  "shaping",   "credit"};

void options_print_help(void)
{
    puts("Usage: dlep-route [OPTION]...\n"
         "       dlep-route [OPTION]... show [TABLE] [--json]\n"
         "       dlep-route [OPTION]... flush\n"
         "Drives Linux's routing, FRR, BIRD and traffic shaping from a DLEP gateway's feed.\n"
         "\n"
         "  --name NAME         the gateway's --name\n"
         "  --config FILE       read settings from an INI file; other options win over it\n"
         "  --set SECTION.KEY=VALUE\n"
         "                      change one setting\n"
         "  --check             print the effective settings, and exit\n"
         "  --help-markdown     print the settings as Markdown tables\n"
         "  --help, --version\n"
         "\n"
         "  show                what the running dlep-route has installed, and why. TABLE is\n"
         "                      routes, neighbors, interfaces, costs, shaping or credit\n"
         "  flush               remove all that a stopped dlep-route has left in place\n");
    schema_write_help(&route_schema, stdout);
}

static bool take_topic(struct options *options, const char *word, struct error *error)
{
    unsigned matches = 0;

    for (size_t i = 0; i < ARRAY_SIZE(topics); i++) {
        if (strncmp(topics[i], word, strlen(word)) == 0) {
            options->topic = topics[i];
            matches++;
        }
    }
    return matches == 1 || error_set(error,
                                     "cannot show '%s'; choose routes, neighbors, interfaces, "
                                     "costs, shaping or credit",
                                     word);
}

static bool take_command(struct options *options, char **words, struct error *error)
{
    if (*words && options->action == ACTION_RUN) {
        if (strcmp(*words, "show") == 0)
            options->action = ACTION_SHOW;
        else if (strcmp(*words, "flush") == 0)
            options->action = ACTION_FLUSH;
        words += options->action != ACTION_RUN;
    }
    if (*words && options->action == ACTION_SHOW && !take_topic(options, *words++, error))
        return false;
    if (*words)
        return error_set(error, "unexpected argument '%s'; see --help", *words);
    return !options->is_json || options->action == ACTION_SHOW ||
           error_set(error, "--json goes with show");
}

static int next_option(int argc, char **argv)
{
    return getopt_long(argc, argv, ":h", known, NULL);
}

/* The first pass: all but the options that win over the file. */
static bool take_option(struct options *options, struct route_settings *settings, int option,
                        const char *word, struct error *error)
{
    switch (option) {
    case OPTION_CONFIG:
        return settings_file_read(&route_schema, settings, optarg, error);
    case OPTION_CHECK:
        options->action = ACTION_CHECK;
        return true;
    case OPTION_JSON:
        options->is_json = true;
        return true;
    case OPTION_REFERENCE:
        options->action = ACTION_REFERENCE;
        return true;
    case OPTION_VERSION:
        options->action = ACTION_VERSION;
        return true;
    case 'h':
        options->action = ACTION_HELP;
        return true;
    case ':':
        return error_set(error, "%s needs a value", word);
    case '?':
        return error_set(error, "unknown option '%s'; see --help", word);
    default:
        return true;
    }
}

bool options_parse(struct options *options, struct route_settings *settings, int argc, char **argv,
                   struct error *error)
{
    int option;

    *options = (struct options){.topic = ""};
    while ((option = next_option(argc, argv)) != -1)
        if (!take_option(options, settings, option, argv[optind - 1], error))
            return false;
    for (optind = 0; (option = next_option(argc, argv)) != -1;)
        if ((option == OPTION_SET && !schema_assign(&route_schema, settings, optarg, error)) ||
            (option == OPTION_NAME &&
             !schema_set(&route_schema, settings, "gateway.name", optarg, error)))
            return false;
    return take_command(options, argv + optind, error) && route_settings_check(settings, error);
}
