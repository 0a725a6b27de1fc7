#include "options.h"

#include <getopt.h>
#include <stdio.h>
#include <stdlib.h>
#include <strings.h>

#include "modules/dlep/settings/settings.h"
#include "modules/modules.h"
#include "settings/file.h"
#include "settings/reference.h"

enum {
    OPTION_ADDRESS = 256,
    OPTION_CHECK,
    OPTION_CONFIG,
    OPTION_HELP_MARKDOWN,
    OPTION_INTERFACE,
    OPTION_IO,
    OPTION_MODEM,
    OPTION_NAME,
    OPTION_PROFILE,
    OPTION_SET,
    OPTION_TOLERATE,
    OPTION_VERSION,
    OPTION_VLAN,
    OPTION_WORKERS,
};

static const struct option known[] = {
    {"address", required_argument, NULL, OPTION_ADDRESS},
    {"check", no_argument, NULL, OPTION_CHECK},
    {"config", required_argument, NULL, OPTION_CONFIG},
    {"help", no_argument, NULL, 'h'},
    {"help-markdown", no_argument, NULL, OPTION_HELP_MARKDOWN},
    {"interface", required_argument, NULL, OPTION_INTERFACE},
    {"io", required_argument, NULL, OPTION_IO},
    {"modem", required_argument, NULL, OPTION_MODEM},
    {"name", required_argument, NULL, OPTION_NAME},
    {"profile", required_argument, NULL, OPTION_PROFILE},
    {"set", required_argument, NULL, OPTION_SET},
    {"tolerate", required_argument, NULL, OPTION_TOLERATE},
    {"version", no_argument, NULL, OPTION_VERSION},
    {"vlan", required_argument, NULL, OPTION_VLAN},
    {"workers", required_argument, NULL, OPTION_WORKERS},
    {0},
};

static bool print_schema(void (*write)(const struct schema *schema, FILE *out), struct error *error)
{
    struct settings *settings = settings_new(modules);

    if (!settings)
        return error_set(error, "out of memory");
    write(&settings->schema, stdout);
    settings_free(settings);
    return true;
}

bool options_print_reference(struct error *error)
{
    return print_schema(schema_write_reference, error);
}

bool options_print_help(struct error *error)
{
    puts("Usage: dlepgw --interface PORT --address CIDR [OPTION]... [-- EAL ARGUMENTS]\n"
         "       dlepgw --config FILE [OPTION]... [-- EAL ARGUMENTS]\n"
         "A DLEP (RFC 8175) router that hands modems' links to controllers in shared memory.\n"
         "\n"
         "  --config FILE       read settings from an INI file; other options win over it\n"
         "  --interface PORT    a Linux interface, which xdp:NAME or packet:NAME ties\n"
         "                      to one path; a PCI address; or DPDK device\n"
         "                      arguments such as net_memif0,role=server\n"
         "  --vlan ID           serve that 802.1Q VLAN of the port before it\n"
         "  --address CIDR      our own address on the port before it\n"
         "  --modem HOST[:PORT][%INTERFACE]\n"
         "                      connect to a modem without waiting for its offer;\n"
         "                      HOST is an IP address, not a name\n"
         "  --profile NAME      all that a known modem needs, such as oonf (see dlep.profile)\n"
         "  --tolerate LIST     accept these departures from the RFC (see dlep.tolerate)\n"
         "  --io dpdk|kernel    DPDK and our own TCP (the default), or kernel sockets\n"
         "  --workers N         threads that share the sessions\n"
         "  --name NAME         names the feed and the control socket (default dlepgw)\n"
         "  --set SECTION.KEY=VALUE\n"
         "                      any setting below; one marked [port] or [modem] can also\n"
         "                      be set as port.NAME.KEY or modem.HOST.KEY, where HOST may\n"
         "                      be a prefix\n"
         "  --check             print the effective settings and exit\n"
         "  --help-markdown     print every setting with its range, as Markdown\n"
         "  --help, --version\n"
         "\n"
         "Settings, with their defaults. A reload applies all but those marked [restart]:");
    return print_schema(schema_write_help, error);
}

bool options_parse(struct options *options, int argc, char **argv, struct error *error)
{
    *options = (struct options){.given = calloc(argc, sizeof(*options->given))};
    if (!options->given)
        return error_set(error, "out of memory");

    int at = optind;

    for (int code; (code = getopt_long(argc, argv, "+:h", known, NULL)) != -1; at = optind) {
        if (code == '?')
            return error_set(error, "unknown option '%s'; see --help", argv[at]);
        if (code == ':')
            return error_set(error, "%s needs a value; see --help", argv[at]);
        if (code == 'h')
            options->action = OPTIONS_HELP;
        else if (code == OPTION_HELP_MARKDOWN)
            options->action = OPTIONS_REFERENCE;
        else if (code == OPTION_VERSION)
            options->action = OPTIONS_VERSION;
        else if (code == OPTION_CHECK)
            options->action = OPTIONS_CHECK;
        else
            options->given[options->count++] = (struct given_option){code, optarg};
    }
    if (at < argc && strcmp(argv[at], "--") != 0)
        return error_set(error, "unexpected argument '%s'; see --help", argv[at]);
    options->eal_arguments = argv + optind;
    options->eal_argument_count = argc - optind;
    return true;
}

/* The --vlan that belongs to the --interface at `at`, or NULL. */
static const char *vlan_of(const struct options *options, size_t at)
{
    while (++at < options->count && options->given[at].code != OPTION_INTERFACE)
        if (options->given[at].code == OPTION_VLAN)
            return options->given[at].value;
    return NULL;
}

/* Where the options so far have got to. */
struct progress {
    struct io_interface_config *port;
    bool has_vlan;
    const char *profile;
    char tolerances[SETTINGS_VALUE_MAX];
    bool addressed[IO_MAX_INTERFACES];
};

/* A port's first --address replaces those of the file, and the next ones add to it. */
static bool add_addresses(struct settings *settings, struct progress *progress, const char *list,
                          struct error *error)
{
    bool *addressed = &progress->addressed[progress->port - settings->ports];

    if (!*addressed)
        progress->port->address_count = 0;
    *addressed = true;
    return settings_add_addresses(progress->port, list, error);
}

/* A second one is likely meant for the --interface before it, and would not be taken so. */
static bool set_profile(struct settings *settings, struct progress *progress, const char *name,
                        struct error *error)
{
    if (progress->profile && strcasecmp(progress->profile, name) != 0)
        return error_set(error,
                         "--profile is for the whole gateway; for another, use "
                         "--set port.NAME.profile=%s or --set modem.HOST.profile=%s",
                         name, name);
    progress->profile = name;
    return settings_set(settings, "dlep.profile", name, error);
}

/* The first --tolerate replaces the file's list, and the next ones add to it. */
static bool add_tolerances(struct settings *settings, struct progress *progress, const char *list,
                           struct error *error)
{
    const size_t used = strlen(progress->tolerances), left = sizeof(progress->tolerances) - used;

    if ((size_t)snprintf(progress->tolerances + used, left, ",%s", list) >= left)
        return error_set(error, "--tolerate: the lists are longer than %zu bytes",
                         sizeof(progress->tolerances) - 1);
    ((struct dlep_settings *)settings_of(settings, &dlep_settings_part))
        ->policy.origin.has_tolerate_option = true;
    return settings_set(settings, "dlep.tolerate", progress->tolerances, error);
}

static bool apply(const struct options *options, size_t at, struct settings *settings,
                  struct progress *progress, struct error *error)
{
    const char *value = options->given[at].value;

    switch (options->given[at].code) {
    case OPTION_INTERFACE:
        progress->has_vlan = false;
        progress->port = settings_add_port(settings, value, vlan_of(options, at), error);
        return progress->port || error_prefix(error, "--interface %s", value);
    case OPTION_VLAN:
        if (!progress->port || progress->has_vlan)
            return error_set(error, "each --vlan needs an --interface of its own before it");
        progress->has_vlan = true;
        return true;
    case OPTION_ADDRESS:
        if (!progress->port)
            return error_set(error, "--address must follow the --interface that it belongs to");
        return add_addresses(settings, progress, value, error) || error_prefix(error, "--address");
    case OPTION_MODEM:
        return settings_add_modem(settings, value, error) || error_prefix(error, "--modem");
    case OPTION_PROFILE:
        return set_profile(settings, progress, value, error);
    case OPTION_TOLERATE:
        return add_tolerances(settings, progress, value, error);
    case OPTION_CONFIG: /* read before all others */
        return true;
    case OPTION_IO:
        return settings_set(settings, "gateway.io", value, error);
    case OPTION_NAME:
        return settings_set(settings, "gateway.name", value, error);
    case OPTION_WORKERS:
        return settings_set(settings, "workers.count", value, error);
    default:
        return schema_assign(&settings->schema, settings, value, error);
    }
}

struct settings *options_load(void *context, struct error *error)
{
    const struct options *options = context;
    struct settings *settings = settings_new(modules);
    struct progress progress = {0};
    bool good = settings || error_set(error, "out of memory");

    for (size_t at = 0; good && at < options->count; at++)
        if (options->given[at].code == OPTION_CONFIG)
            good = settings_file_read(&settings->schema, settings, options->given[at].value, error);
    for (size_t at = 0; good && at < options->count; at++)
        good = apply(options, at, settings, &progress, error);
    if (good && settings_check(settings, error))
        return settings;
    settings_free(settings);
    return NULL;
}
