#include "options.h"

#include <getopt.h>

#include "settings/file.h"
#include "settings/reference.h"

enum {
    FLAG_SETTING = ACTION_VERSION + 1, /* those before it are actions */
    FLAG_CONFIG,
    FLAG_SET,
    FLAG_SERVER,
};

static const struct flag {
    const char *name;
    int kind;
    const char *setting;
    const char *value; /* of a setting's flag that takes none */
} flags[] = {
    {"name", FLAG_SETTING, "gateway.name", NULL},
    {"gateway", FLAG_SETTING, "gateway.key", NULL},
    {"heartbeat", FLAG_SETTING, "gateway.heartbeat", NULL},
    {"server", FLAG_SERVER, NULL, NULL},
    {"bucket", FLAG_SETTING, "nats.bucket", NULL},
    {"replicas", FLAG_SETTING, "nats.replicas", NULL},
    {"domain", FLAG_SETTING, "nats.domain", NULL},
    {"creds", FLAG_SETTING, "login.creds", NULL},
    {"user", FLAG_SETTING, "login.user", NULL},
    {"password-file", FLAG_SETTING, "login.password-file", NULL},
    {"token-file", FLAG_SETTING, "login.token-file", NULL},
    {"tls", FLAG_SETTING, "tls.required", "on"},
    {"ca", FLAG_SETTING, "tls.ca", NULL},
    {"cert", FLAG_SETTING, "tls.cert", NULL},
    {"key", FLAG_SETTING, "tls.key", NULL},
    {"requests", FLAG_SETTING, "requests.allow", NULL},
    {"config", FLAG_CONFIG, NULL, NULL},
    {"set", FLAG_SET, NULL, NULL},
    {"check", ACTION_CHECK, NULL, NULL},
    {"help", ACTION_HELP, NULL, NULL},
    {"help-markdown", ACTION_REFERENCE, NULL, NULL},
    {"version", ACTION_VERSION, NULL, NULL},
};

void options_print_help(void)
{
    puts("usage: dlep-nats --server URL [OPTION]...\n"
         "       dlep-nats --config FILE [OPTION]...\n"
         "Mirrors a dlepgw gateway's feed into a NATS JetStream key-value bucket, and can\n"
         "take the requests of its control socket over NATS.\n\n"
         "  --config FILE            read settings from a file; the command line overrides it\n"
         "  --set SECTION.KEY=VALUE  give any setting; most have a flag too, named below\n"
         "  --check                  print the settings in effect, try their files, and exit\n"
         "  --help, --help-markdown, --version\n");
    schema_write_help(&nats_schema, stdout);
}

/* The next flag, or NULL at the end or with an error. */
static const struct flag *next_flag(int argc, char **argv, struct error *error)
{
    struct option known[ARRAY_SIZE(flags) + 1] = {0};

    for (size_t i = 0; i < ARRAY_SIZE(flags); i++)
        known[i] = (struct option){flags[i].name, flags[i].kind >= FLAG_SETTING && !flags[i].value,
                                   NULL, (int)i};

    int index = getopt_long(argc, argv, ":", known, NULL);

    if (index == '?' || index == ':')
        error_format(error, "%s %s; see --help", argv[optind - 1],
                     index == '?' ? "is no option" : "needs a value");
    else if (index == -1 && optind < argc)
        error_format(error, "%s is no option; see --help", argv[optind]);
    return index >= 0 && (size_t)index < ARRAY_SIZE(flags) ? &flags[index] : NULL;
}

static bool take_flag(const struct flag *flag, struct nats_settings *settings,
                      struct server_list *servers, struct error *error)
{
    switch (flag->kind) {
    case FLAG_SET:
        return schema_assign(&nats_schema, settings, optarg, error);
    case FLAG_SERVER:
        if (!server_list_add(servers, optarg, error))
            return error_prefix(error, "--server");
        settings->servers = *servers;
        return true;
    case FLAG_SETTING:
        return schema_set(&nats_schema, settings, flag->setting, flag->value ?: optarg, error) ||
               error_prefix(error, "--%s %s", flag->name, optarg);
    default:
        return true;
    }
}

bool options_parse(int argc, char **argv, enum action *action, struct nats_settings *settings,
                   struct error *error)
{
    struct server_list servers = {0};
    const char *path = NULL;
    const struct flag *flag;

    error->text[0] = '\0';
    *action = ACTION_RUN;
    while (*action <= ACTION_CHECK && (flag = next_flag(argc, argv, error))) {
        if (flag->kind == FLAG_CONFIG)
            path = optarg;
        if (flag->kind < FLAG_SETTING)
            *action = flag->kind;
    }
    if (*action > ACTION_CHECK || error->text[0])
        return !error->text[0];
    settings_set_defaults(nats_schema.table, nats_schema.count, settings);
    if (path && !settings_file_read(&nats_schema, settings, path, error))
        return false;
    for (optind = 0; (flag = next_flag(argc, argv, error));)
        if (!take_flag(flag, settings, &servers, error))
            return false;
    return nats_settings_complete(settings, error);
}
