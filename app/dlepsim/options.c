/* Reads the command line, and explains it. */
#include "options.h"

#include <getopt.h>
#include <stdio.h>

#include "dlep/draft14/dialect.h"
#include "sim/protocols/protocol.h"
#include "sim/setting.h"

#define DEFAULT_DESTINATIONS 10
#define DEFAULT_UPDATES_PER_S 10
#define MAX_VLAN 4094
#define MAX_OPTIONS 64
#define SPARE_STREAMS 64

enum key {
    INTERFACE,
    ADDRESS,
    PROTOCOL,
    PROFILE,
    EUI64,
    IO,
    VLAN,
    SPIN,
    TOLERATE,
    EXTENSIONS,
    PRIVATE,
    TLS_CERTIFICATE,
    TLS_KEY,
    TLS_CA,
    TLS_PEER_NAME,
    TLS_PSK_IDENTITY,
    TLS_PSK_FILE,
    SCENARIO,
    CHECK,
    DURATION,
    HOLD,
    TRUTH,
    DIGEST,
    PROGRESS,
    JSON,
    HELP,
    VERSION,
    FIRST_SETTING,
};

static const struct {
    const char *name, *argument, *help;
} keys[FIRST_SETTING] = {
    [INTERFACE] = {"interface", "PORT",
                   "as for dlepgw: [xdp:|packet:]NAME, PCI address or DPDK device"},
    [ADDRESS] = {"address", "CIDR", "of the first modem; the others follow it"},
    [PROTOCOL] = {"protocol", "NAME", "dlep, draft14, stateless, or ipnd for DTN nodes (dlep)"},
    [PROFILE] = {"profile", "NAME", "oonf, ll-dlep, emane, cisco-sim, freertr, asmie or dlepard"},
    [EUI64] = {"eui64", NULL, "destinations have MACs of eight bytes"},
    [IO] = {"io", "dpdk|kernel", "whose TCP to use (dpdk)"},
    [VLAN] = {"vlan", "ID", "tag the fleet's frames"},
    [SPIN] = {"spin", NULL, "never sleep"},
    [TOLERATE] = {"tolerate", "LIST", "a router's departures from the RFC, or all"},
    [EXTENSIONS] = {"extensions", "LIST", "to offer, named as in dlepgw's dlep.extensions (none)"},
    [PRIVATE] = {"private", "LIST", "further ones, each EXTENSION:ITEM:NAME:TYPE"},
    [TLS_CERTIFICATE] = {"tls-certificate", "FILE", "every modem's; sessions then use TLS"},
    [TLS_KEY] = {"tls-key", "FILE", "its private key"},
    [TLS_CA] = {"tls-ca", "FILE", "demand a router's certificate from these authorities"},
    [TLS_PEER_NAME] = {"tls-peer-name", "NAME", "that it must carry (the router's address)"},
    [TLS_PSK_IDENTITY] = {"tls-psk-identity", "TEXT", "for TLS with a pre-shared key"},
    [TLS_PSK_FILE] = {"tls-psk-file", "FILE", "holds that key in hex"},
    [SCENARIO] = {"scenario", "FILE", "commands to run; - is standard input"},
    [CHECK] = {"check", NULL, "print the scenario as understood, and exit"},
    [DURATION] = {"duration", "TIME", "end this long after the start"},
    [HOLD] = {"hold", NULL, "at the end, keep the sessions until a signal"},
    [TRUTH] = {"truth", "FILE", "at the end, write what the router should know"},
    [DIGEST] = {"digest", NULL, "at the end, print a digest of that"},
    [PROGRESS] = {"progress", "TIME", "between progress lines; 0 for none (1s)"},
    [JSON] = {"json", NULL, "print JSON lines"},
    [HELP] = {"help", NULL, "print this"},
    [VERSION] = {"version", NULL, "print the version"},
};

static void print_option(const char *name, const char *argument, const char *help)
{
    const int help_column = 27;
    int length = printf("  --%s %s", name, argument ? argument : "");

    printf("%*s%s\n", help_column - length, "", help);
}

static void print_settings(bool load)
{
    static const char *const arguments[] = {
        [SIM_UNIT_COUNT] = "N", [SIM_UNIT_RATE] = "N|unlimited", [SIM_UNIT_PERCENT] = "PERCENT",
        [SIM_UNIT_NS] = "TIME", [SIM_UNIT_MS] = "TIME",
    };

    for (const struct sim_setting *setting = sim_settings; setting->name; setting++)
        if (sim_setting_is_load(setting) == load)
            print_option(setting->name, arguments[setting->unit], setting->help);
}

static void print_help(void)
{
    puts("usage: dlepsim --interface PORT --address CIDR [OPTION]... [-- EAL ARGUMENTS]\n"
         "A fleet of DLEP (RFC 8175) modems, to demonstrate, test and measure a router.\n");
    for (size_t i = 0; i < ARRAY_SIZE(keys); i++)
        print_option(keys[i].name, keys[i].argument, keys[i].help);
    puts("\nThe fleet:");
    print_settings(false);
    puts("\nIts load, for all modems together:");
    print_settings(true);
    puts("\nA scenario's commands, one per line:\n"
         "  modem N|N-M|ADDRESS|all                   up MAC [METRIC=VALUE|ADDRESS]...\n"
         "  update MAC [METRIC=VALUE|[+-]ADDRESS]...  fade MAC TIME METRIC=VALUE...\n"
         "  session-update [METRIC=VALUE|[+-]ADDRESS]...\n"
         "  pause [MAC] [QUEUE]...    restart [MAC] [QUEUE]...    grant FID BYTES\n"
         "  down MAC    reboot [TIME]    terminate [TIME]    wait TIME    ready    sync\n"
         "  set LOAD-OPTION VALUE    start    stop    report    digest    truth [FILE]    quit\n"
         "With extensions a MAC may be MAC/LINK-ID, and a private item is NAME=VALUE.\n"
         "In draft 14, up and update take credit=BYTES to grant, and update takes more, to ask.");
}

/* Sets a bit for each of `names` that the list has. */
static bool parse_names(enum key key, char *list, const char *const *names, unsigned *set,
                        struct error *error)
{
    for (char *name; (name = strsep(&list, ","));) {
        unsigned bits = 0;

        for (unsigned i = 0; names[i]; i++)
            if (text_same_word(name, names[i]) || text_same_word(name, "all"))
                bits |= 1u << i;
        if (!bits)
            return error_set(error, "--%s takes names such as %s, or all, not '%s'", keys[key].name,
                             names[0], name);
        *set |= bits;
    }
    return true;
}

static bool parse_privates(char *list, struct dlep_privates *privates, struct error *error)
{
    for (char *entry; (entry = strsep(&list, ","));)
        if (!dlep_privates_add(privates, entry, error))
            return error_prefix(error, "--private");
    return true;
}

static bool parse_protocol(const char *name, enum link_protocol *protocol)
{
    for (*protocol = 0; *protocol <= LINK_PROTOCOL_IPND; ++*protocol)
        if (text_same_word(name, link_protocol_names[*protocol]))
            return true;
    return false;
}

/* Where an option goes that is kept as it was given, or NULL. */
static const char **text_of(enum key key, struct options *options)
{
    struct tls_config *tls = &options->sim.tls;
    const char **const places[FIRST_SETTING] = {
        [SCENARIO] = &options->scenario,
        [TRUTH] = &options->truth,
        [TLS_CERTIFICATE] = &tls->certificate_file,
        [TLS_KEY] = &tls->key_file,
        [TLS_CA] = &tls->ca_file,
        [TLS_PEER_NAME] = &tls->peer_name,
        [TLS_PSK_IDENTITY] = &tls->psk_identity,
        [TLS_PSK_FILE] = &tls->psk_file,
    };

    return places[key];
}

static bool apply_value(enum key key, char *value, struct options *options, struct error *error)
{
    struct io_interface_config *interface = &options->interface;
    const char **text = text_of(key, options);
    uint64_t number = 0;
    bool good = true;

    if (text)
        return (*text = value);
    switch (key) {
    case INTERFACE:
        good = snprintf(interface->port, sizeof(interface->port), "%s", value) < IO_PORT_MAX;
        break;
    case ADDRESS:
        good = strchr(value, '/') && ip_prefix_parse(value, &interface->addresses[0]) &&
               ip_addr_is_unicast(&interface->addresses[0].addr);
        interface->address_count = 1;
        options->sim.first_address = interface->addresses[0].addr;
        break;
    case PROTOCOL:
        good = parse_protocol(value, &options->sim.protocol);
        if (good && !sim_protocols[options->sim.protocol])
            return error_set(error, "--protocol %s: this dlepsim was built with -D%s=false", value,
                             link_protocol_names[options->sim.protocol]);
        break;
    case PROFILE:
        return (options->sim.profile = sim_profile_find(value, error));
    case IO:
        options->io.backend = text_same_word(value, "kernel") ? IO_BACKEND_KERNEL : IO_BACKEND_DPDK;
        good = options->io.backend == IO_BACKEND_KERNEL || text_same_word(value, "dpdk");
        break;
    case VLAN:
        good = text_parse_u64(value, &number) && number >= 1 && number <= MAX_VLAN;
        interface->vlan = number;
        break;
    case TOLERATE:
        return parse_names(key, value, dlep_tolerance_names, &options->sim.tolerances, error);
    case EXTENSIONS:
        return parse_names(key, value, dlep_extension_names, &options->sim.offer.extensions, error);
    case PRIVATE:
        return parse_privates(value, &options->sim.offer.privates, error);
    default:
        good = text_parse_duration(value, &number) && number < NEVER / 2;
        *(key == DURATION ? &options->duration_ns : &options->progress_ns) = number;
    }
    return good || error_set(error, "--%s %s cannot be '%s'; see dlepsim --help", keys[key].name,
                             keys[key].argument, value);
}

static void apply_switch(enum key key, struct options *options)
{
    options->io.spin |= key == SPIN;
    if (key == EUI64)
        options->sim.mac_length = EUI64_LENGTH;
    options->check |= key == CHECK;
    options->hold |= key == HOLD;
    options->digest |= key == DIGEST;
    options->json |= key == JSON;
    options->finished = key == HELP || key == VERSION;
    if (key == HELP)
        print_help();
    if (key == VERSION)
        puts("dlepsim " DLEPGW_VERSION);
}

static bool apply(int key, char *value, struct options *options, struct error *error)
{
    uint64_t number;

    if (key >= FIRST_SETTING) {
        const struct sim_setting *setting = &sim_settings[key - FIRST_SETTING];

        if (!sim_setting_parse(setting, value, &number, error))
            return false;
        sim_setting_store(setting, &options->sim, number);
    } else if (keys[key].argument) {
        return apply_value(key, value, options, error);
    } else {
        apply_switch(key, options);
    }
    return true;
}

static void list_options(struct option list[MAX_OPTIONS])
{
    for (int key = 0; key < FIRST_SETTING; key++)
        list[key] = (struct option){keys[key].name, keys[key].argument != NULL, NULL, key};
    for (int i = 0; sim_settings[i].name; i++)
        list[FIRST_SETTING + i] =
            (struct option){sim_settings[i].name, required_argument, NULL, FIRST_SETTING + i};
}

static bool complete_io(struct options *options, struct error *error)
{
    struct io_interface_config *interface = &options->interface;
    const struct ip_prefix *prefix = &interface->addresses[0];
    struct ip_addr last = ip_addr_plus(&prefix->addr, options->sim.modems - 1);

    if (!interface->port[0] || interface->address_count == 0)
        return error_set(error, "it needs --interface PORT and --address CIDR; see dlepsim --help");
    if (options->sim.modems > 1 && !ip_prefix_has_host(prefix, &last))
        return error_set(error, "%u modems do not fit into %s; give a shorter prefix",
                         options->sim.modems, ip_prefix_text(prefix).text);
    snprintf(interface->name, sizeof(interface->name), "%.*s",
             (int)min_u64(strcspn(interface->port, ","), IO_NAME_MAX - 1), interface->port);
    interface->host_count = options->sim.modems;
    options->io.name = "dlepsim";
    options->io.workers = 1;
    options->io.listens_any_ttl = options->sim.tolerances & DLEP_TOLERATE_LOW_TTL ||
                                  options->sim.protocol == LINK_PROTOCOL_DRAFT14;
    options->io.interfaces = interface;
    options->io.interface_count = 1;
    /* A modem's old connection may linger while the next one opens. */
    options->io.max_streams = 2 * options->sim.modems + SPARE_STREAMS;
    return true;
}

static bool suits_nodes(const char *option)
{
    static const char *const names[] = {
        "interface", "address", "protocol", "io",        "vlan",      "spin",     "duration",
        "progress",  "json",    "modems",   "port",      "heartbeat", "scenario", "check",
        "hold",      "truth",   "seed",     "flap-rate", "flappers",  "flap-time"};

    for (size_t i = 0; i < ARRAY_SIZE(names); i++)
        if (strcmp(option, names[i]) == 0)
            return true;
    return false;
}

static bool was_given(const struct option *list, uint64_t given, const char *name)
{
    for (; given; given &= given - 1)
        if (strcmp(list[__builtin_ctzll(given)].name, name) == 0)
            return true;
    return false;
}

/* Defaults that depend on other options. `given` has a bit for each of `list`. */
static void complete_fleet(struct options *options, const struct option *list, uint64_t given)
{
    struct sim_config *sim = &options->sim;

    if (!options->scenario && !was_given(list, given, "destinations") &&
        sim->protocol != LINK_PROTOCOL_IPND)
        sim->destinations = DEFAULT_DESTINATIONS;
    if (!options->scenario && !was_given(list, given, "rate"))
        sim->load.updates_per_s = DEFAULT_UPDATES_PER_S;
    if (!was_given(list, given, "port"))
        sim->port = sim_protocols[sim->protocol]->default_port;
    if (sim->profile->quirks & SIM_HAS_ADDRESSES) {
        sim->addresses += !was_given(list, given, "addresses");
        sim->addresses4 += !was_given(list, given, "addresses4");
        sim->subnets += !was_given(list, given, "subnets");
    }
}

bool options_parse(int argc, char **argv, struct options *options, struct error *error)
{
    struct option list[MAX_OPTIONS] = {0};
    uint64_t given = 0;
    const char *modems_only = NULL;

    *options =
        (struct options){.sim = sim_defaults(), .duration_ns = NEVER, .progress_ns = NS_PER_S};
    list_options(list);
    for (int key; !options->finished && (key = getopt_long(argc, argv, "+:", list, NULL)) != -1;) {
        if (key == '?' || key == ':')
            return error_set(error, "%s %s; see dlepsim --help", argv[optind - 1],
                             key == ':' ? "needs a value" : "is not an option");
        if (!apply(key, optarg, options, error))
            return false;
        given |= UINT64_C(1) << key;
        modems_only = suits_nodes(list[key].name) ? modems_only : list[key].name;
    }
    if (options->finished)
        return true;
    if (optind < argc && strcmp(argv[optind - 1], "--") != 0)
        return error_set(error, "%s is not an option; see dlepsim --help", argv[optind]);
    options->io.eal_arguments = argv + optind;
    options->io.eal_argument_count = argc - optind;
    complete_fleet(options, list, given);
    if (!sim_profile_apply(&options->sim, options->sim.profile, error))
        return false;
    if (options->sim.protocol == LINK_PROTOCOL_IPND && modems_only)
        return error_set(error, "--%s is for modems, not for --protocol ipnd", modems_only);
    if (options->check)
        return options->scenario || error_set(error, "--check needs --scenario FILE");
    return complete_io(options, error);
}
