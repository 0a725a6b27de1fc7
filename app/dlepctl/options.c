/* Reads the command line. */
#include "options.h"

#include <getopt.h>

#include "base/text.h"

#define MAX_TIME_S 3600

static const struct option known[] = {
    {"json", no_argument, NULL, OPTION_JSON},
    {"modem", required_argument, NULL, OPTION_MODEM},
    {"interface", required_argument, NULL, OPTION_INTERFACE},
    {"mac", required_argument, NULL, OPTION_MAC},
    {"address", required_argument, NULL, OPTION_ADDRESS},
    {"suppressed", no_argument, NULL, OPTION_SUPPRESSED},
    {"missing", no_argument, NULL, OPTION_MISSING},
    {"since", required_argument, NULL, OPTION_SINCE},
    {"event", required_argument, NULL, OPTION_EVENT},
    {"follow", no_argument, NULL, OPTION_FOLLOW},
    {"where", required_argument, NULL, OPTION_WHERE},
    {"sort", required_argument, NULL, OPTION_SORT},
    {"limit", required_argument, NULL, OPTION_LIMIT},
    {"nonzero", no_argument, NULL, OPTION_NONZERO},
    {"once", no_argument, NULL, OPTION_ONCE},
    {"graceful", no_argument, NULL, OPTION_GRACEFUL},
    {"timeout", required_argument, NULL, OPTION_TIMEOUT},
    {"interval", required_argument, NULL, OPTION_INTERVAL},
    {"name", required_argument, NULL, OPTION_NAME},
    {"help", no_argument, NULL, OPTION_HELP},
    {"version", no_argument, NULL, OPTION_VERSION},
    {"nats", required_argument, NULL, OPTION_NATS | 's'},
    {"gateway", required_argument, NULL, OPTION_NATS | 'g'},
    {"bucket", required_argument, NULL, OPTION_NATS | 'b'},
    {"domain", required_argument, NULL, OPTION_NATS | 'd'},
    {"prefix", required_argument, NULL, OPTION_NATS | 'x'},
    {"creds", required_argument, NULL, OPTION_NATS | 'c'},
    {"user", required_argument, NULL, OPTION_NATS | 'u'},
    {"password-file", required_argument, NULL, OPTION_NATS | 'p'},
    {"token-file", required_argument, NULL, OPTION_NATS | 't'},
    {"tls", no_argument, NULL, OPTION_NATS | 'T'},
    {"ca", required_argument, NULL, OPTION_NATS | 'A'},
    {"cert", required_argument, NULL, OPTION_NATS | 'C'},
    {"key", required_argument, NULL, OPTION_NATS | 'K'},
    {0},
};

const char *options_name(unsigned bits)
{
    const struct option *option = known;

    while (option->name && !(option->val & bits))
        option++;
    return option->name;
}

static bool take_time(unsigned option, const char *value, uint64_t *ms, struct error *error)
{
    uint64_t ns;

    if (!text_parse_duration(value, &ns) || ns < NS_PER_MS || ns > MAX_TIME_S * NS_PER_S)
        return error_set(error, "--%s %s: give a time from 1ms to %ds, such as 500ms or 2s",
                         options_name(option), value, MAX_TIME_S);
    *ms = ns / NS_PER_MS;
    return true;
}

/* Where the value of an option that goes with --nats is kept. The first four are tokens. */
static const char **nats_place(struct options *options, char letter, bool *is_token)
{
    static const char letters[] = "gbdxcuptACK";
    struct nats_access *nats = &options->nats;
    const char **places[] = {
        &options->gateway,       &options->bucket,        &options->domain,
        &options->prefix,        &nats->credentials_path, &nats->user,
        &nats->password_path,    &nats->token_path,       &nats->ca_path,
        &nats->certificate_path, &nats->key_path,
    };

    *is_token = strchr("gbdx", letter);
    return places[strchr(letters, letter) - letters];
}

static bool take_nats(struct options *options, unsigned option, const char *value,
                      struct error *error)
{
    char letter = (char)(option & ~OPTION_NATS);
    struct nats_access *nats = &options->nats;
    const struct option *spelling = known;
    bool is_token;

    options->given |= OPTION_NATS;
    if (letter == 'T') {
        nats->tls = true;
        return true;
    }
    if (letter == 's') {
        if (nats->server_count == NATS_MAX_SERVERS)
            return error_set(error, "--nats: %d at most", NATS_MAX_SERVERS);
        nats->servers[nats->server_count++] = value;
        return true;
    }
    *nats_place(options, letter, &is_token) = value;
    while ((unsigned)spelling->val != option)
        spelling++;
    return !is_token || nats_name_check(value, error) ||
           error_prefix(error, "--%s %s", spelling->name, value);
}

static bool take(struct options *options, unsigned option, const char *value, struct error *error)
{
    if (option & OPTION_NATS)
        return take_nats(options, option, value, error);
    options->given |= option;
    switch (option) {
    case OPTION_NAME:
        options->name = value;
        break;
    case OPTION_MODEM:
        options->modem = value;
        break;
    case OPTION_INTERFACE:
        options->interface = value;
        break;
    case OPTION_MAC:
        options->mac = value;
        break;
    case OPTION_ADDRESS:
        options->address = value;
        break;
    case OPTION_SORT:
        options->sort = value;
        break;
    case OPTION_SINCE:
        options->since = value;
        break;
    case OPTION_EVENT:
        if (options->events)
            return error_set(error, "give --event once, with a list such as down,modem-down");
        options->events = value;
        break;
    case OPTION_WHERE:
        if (options->condition_count == OPTIONS_MAX_CONDITIONS)
            return error_set(error, "--where: at most %d conditions", OPTIONS_MAX_CONDITIONS);
        options->conditions[options->condition_count++] = value;
        break;
    case OPTION_LIMIT:
        if (!text_parse_count(value, &options->limit) || options->limit == 0)
            return error_set(error, "--limit %s: give a number of rows, 1 or more", value);
        break;
    case OPTION_TIMEOUT:
        return take_time(option, value, &options->timeout_ms, error);
    case OPTION_INTERVAL:
        return take_time(option, value, &options->interval_ms, error);
    }
    return true;
}

static void fold_option_names(int argc, char **argv)
{
    for (int i = 1; i < argc && strcmp(argv[i], "--") != 0; i++)
        for (char *at = argv[i]; strncmp(argv[i], "--", 2) == 0 && *at && *at != '='; at++)
            *at = text_fold(*at);
}

bool options_parse(struct options *options, int argc, char **argv, struct error *error)
{
    *options = (struct options){.name = "dlepgw"};
    fold_option_names(argc, argv);
    for (int option; (option = getopt_long(argc, argv, ":h", known, NULL)) != -1;) {
        if (option == ':')
            return error_set(error, "%s needs a value", argv[optind - 1]);
        if (option == '?' && strncmp(argv[optind - 1], "--", 2) != 0)
            return error_set(error, "unknown option -%c; see dlepctl --help", optopt);
        if (option == '?')
            return error_set(error, "unknown option %s; see dlepctl --help", argv[optind - 1]);
        if (!take(options, option == 'h' ? OPTION_HELP : option, optarg, error))
            return false;
    }
    options->words = argv + optind;
    if (options_have(options, OPTION_NATS) && options->nats.server_count == 0)
        return error_set(error,
                         "--gateway, --bucket and the options for logging in need --nats URL");
    if (options_have(options, OPTION_NATS) && options_have(options, OPTION_NAME))
        return error_set(error, "with --nats, name the gateway by --gateway and not by --name");
    return true;
}
