/* Reads and checks the command line. */
#include "options.h"

#include <getopt.h>
#include <limits.h>
#include <stdio.h>
#include <string.h>
#include <unistd.h>

#include "base/text.h"

#define TOKEN_CHARACTERS "ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789_-"
#define MIN_HEARTBEAT_NS (10 * NS_PER_MS)
#define MAX_HEARTBEAT_NS (60 * NS_PER_S)

static const struct option known[] = {
    {"name", required_argument, NULL, 'n'},       {"server", required_argument, NULL, 's'},
    {"bucket", required_argument, NULL, 'b'},     {"gateway", required_argument, NULL, 'g'},
    {"heartbeat", required_argument, NULL, 'i'},  {"creds", required_argument, NULL, 'c'},
    {"user", required_argument, NULL, 'u'},       {"password-file", required_argument, NULL, 'p'},
    {"token-file", required_argument, NULL, 't'}, {"tls", no_argument, NULL, 'T'},
    {"ca", required_argument, NULL, 'A'},         {"cert", required_argument, NULL, 'C'},
    {"key", required_argument, NULL, 'K'},        {"help", no_argument, NULL, 'h'},
    {"version", no_argument, NULL, 'V'},          {0},
};

void options_print_help(void)
{
    puts("usage: dlep-nats --server URL [OPTION]...\n"
         "Mirrors a dlepgw gateway's feed into a NATS JetStream key-value bucket.\n\n"
         "  --server URL          nats://HOST[:PORT] or tls://HOST[:PORT]; repeat for a cluster\n"
         "  --name NAME           the gateway's --name (dlepgw)\n"
         "  --bucket NAME         made if it is missing (dlep)\n"
         "  --gateway KEY         what its keys begin with, unique in the bucket (HOST_NAME)\n"
         "  --heartbeat TIME      how often KEY.status is written, 10ms to 1m (1s)\n"
         "  --creds FILE          a user's JWT and NKey seed\n"
         "  --user NAME --password-file FILE\n"
         "  --token-file FILE\n"
         "  --tls                 insist on TLS, as tls:// and the next three do\n"
         "  --ca FILE             the authorities to trust, in PEM (the system's)\n"
         "  --cert FILE --key FILE\n"
         "                        a client certificate\n"
         "  --help, --version");
}

static bool is_token(const char *text)
{
    size_t length = strspn(text, TOKEN_CHARACTERS);

    return length > 0 && length < OPTIONS_TOKEN_MAX && !text[length];
}

static bool take_value(struct options *options, int letter, const char *value, struct error *error)
{
    switch (letter) {
    case 's':
        if (options->server_count == OPTIONS_MAX_SERVERS)
            return error_set(error, "--server: %d at most", OPTIONS_MAX_SERVERS);
        options->servers[options->server_count++] = value;
        options->tls |= strncmp(value, "tls://", strlen("tls://")) == 0;
        return value[0] || error_set(error, "--server: it is empty");
    case 'i':
        return (text_parse_duration(value, &options->heartbeat_ns) &&
                options->heartbeat_ns >= MIN_HEARTBEAT_NS &&
                options->heartbeat_ns <= MAX_HEARTBEAT_NS) ||
               error_set(error, "--heartbeat %s: give a time from 10ms to 1m", value);
    default:
        if (letter == 'b')
            options->bucket = value;
        else
            snprintf(options->gateway, sizeof(options->gateway), "%s", value);
        return is_token(value) ||
               error_set(error, "--%s %s: use 1 to %d of A-Z a-z 0-9 _ -",
                         letter == 'b' ? "bucket" : "gateway", value, OPTIONS_TOKEN_MAX - 1);
    }
}

/* Where an option that is any text goes, or NULL. */
static const char **text_for(struct options *options, int letter)
{
    static const char letters[] = "ncuptACK";
    const char **places[] = {
        &options->name,
        &options->credentials_path,
        &options->user,
        &options->password_path,
        &options->token_path,
        &options->ca_path,
        &options->certificate_path,
        &options->key_path,
    };
    const char *found = strchr(letters, letter);

    return found ? places[found - letters] : NULL;
}

static void name_after_host(struct options *options)
{
    char host[HOST_NAME_MAX + 1] = "";

    gethostname(host, sizeof(host) - 1);
    snprintf(options->gateway, sizeof(options->gateway), "%s_%s", host, options->name);
    for (char *at = options->gateway; *(at += strspn(at, TOKEN_CHARACTERS));)
        *at = '-';
}

static bool complete(struct options *options, struct error *error)
{
    if (!options->server_count)
        return error_set(error, "name the NATS server, as in --server nats://HOST:4222");
    if (!options->user != !options->password_path)
        return error_set(error, "--user and --password-file go together");
    if (!options->certificate_path != !options->key_path)
        return error_set(error, "--cert and --key go together");
    options->tls |= options->ca_path || options->certificate_path;
    if (!options->gateway[0])
        name_after_host(options);
    return true;
}

bool options_parse(struct options *options, int argc, char **argv, struct error *error)
{
    *options = (struct options){.name = "dlepgw", .bucket = "dlep", .heartbeat_ns = NS_PER_S};
    for (int letter; (letter = getopt_long(argc, argv, ":", known, NULL)) != -1;) {
        const char **text = text_for(options, letter);

        if (letter == '?' || letter == ':')
            return error_set(error, "%s %s; see --help", argv[optind - 1],
                             letter == '?' ? "is no option" : "needs a value");
        if (letter == 'h' || letter == 'V') {
            options->action = letter == 'h' ? OPTIONS_HELP : OPTIONS_VERSION;
            return true;
        }
        if (text)
            *text = optarg;
        else if (letter == 'T')
            options->tls = true;
        else if (!take_value(options, letter, optarg, error))
            return false;
    }
    if (optind < argc)
        return error_set(error, "%s is no option; see --help", argv[optind]);
    return complete(options, error);
}
