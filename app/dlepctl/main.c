/*
 * dlepctl shows and steers a running gateway. `watch` reads its feed, `top` reads the feed and the
 * control socket, and every other command speaks the protocol of docs/control.md.
 */
#include <errno.h>
#include <locale.h>
#include <stdio.h>

#include "command.h"
#include "output/format.h"
#include "remote/remote.h"

#define MANY INT32_MAX
#define LISTING                                                                                  \
    (OPTION_JSON | OPTION_MODEM | OPTION_INTERFACE | OPTION_WHERE | OPTION_SORT | OPTION_LIMIT | \
     OPTION_BUCKET_ROWS)
#define REQUEST (OPTION_JSON | OPTION_TIMEOUT)

struct command {
    const char *name; /* one word or two */
    const char *operands;
    int least, most;  /* operands */
    unsigned options; /* those that it takes */
    command_run *run;
    const char *help;
};

static const struct command commands[] = {
    {"show modems", "", 0, 0, LISTING | OPTION_ADDRESS, show_modems,
     "Sessions, and why others failed"},
    {"show destinations", "", 0, 0, LISTING | OPTION_MAC | OPTION_ADDRESS | OPTION_SUPPRESSED,
     show_destinations, "Links as the modems report them"},
    {"show neighbors", "", 0, 0, (LISTING & ~OPTION_MODEM) | OPTION_ADDRESS | OPTION_SUPPRESSED,
     show_neighbors, "DTN nodes that IPND has found"},
    {"show gateways", "", 0, 0, OPTION_JSON | OPTION_BUCKET_ROWS, show_gateways,
     "With --nats: each gateway's status"},
    {"show modem", "MODEM", 1, 1, OPTION_JSON, detail_modem, "One modem in detail"},
    {"show destination", "MAC", 1, 1, OPTION_JSON | OPTION_MODEM | OPTION_INTERFACE,
     detail_destination, "Reported against published values"},
    {"show setups", "", 0, 0, OPTION_JSON, show_setups, "What stateless radios are told"},
    {"show counters", "[TEXT]", 0, 1, OPTION_JSON | OPTION_NONZERO, show_counters,
     "Counters whose names contain TEXT"},
    {"show config", "[TEXT]", 0, 1, OPTION_JSON, show_config, "Settings in effect"},
    {"watch", "", 0, 0,
     OPTION_JSON | OPTION_ONCE | OPTION_GRACEFUL | OPTION_MODEM | OPTION_INTERFACE | OPTION_MAC,
     watch_feed, "The feed: its state, then changes"},
    {"top", "", 0, 0, OPTION_INTERVAL | OPTION_MODEM | OPTION_INTERFACE | OPTION_MAC, top_run,
     "Live rates and link quality"},
    {"capture", "FILE", 1, 1, OPTION_MODEM | OPTION_INTERFACE | OPTION_LIMIT | OPTION_TIMEOUT,
     capture_run, "Frames as pcapng; - is standard output"},
    {"request", "MODEM MAC METRIC=VALUE...", 2, MANY, REQUEST, request_link,
     "Ask for cdrr=10M, cdrt=2M, latency=5ms"},
    {"announce", "MODEM MAC [ADDRESS]...", 2, MANY, REQUEST, request_announce,
     "Declare interest in a destination"},
    {"down", "MODEM MAC", 2, 2, REQUEST, request_down, "Withdraw interest in a destination"},
    {"update", "MODEM MAC add|drop IP...", 4, MANY, REQUEST, request_update,
     "Draft 14: send a destination's addresses"},
    {"session-update", "MODEM add|drop IP...", 3, MANY, REQUEST, request_session_update,
     "Send the router's addresses and subnets"},
    {"hop-control", "MODEM [MAC] ACTION", 2, 3, REQUEST, request_hop_control,
     "direct, terminate, suppress or reset"},
    {"credit", "MODEM FID|MAC [spent=N] [more]", 3, 4, REQUEST, request_credit,
     "Report bytes spent, ask for more"},
    {"data", "DIRECTION IP [EID]", 2, 3, OPTION_JSON | OPTION_INTERFACE, request_data,
     "IPND: sent, received or received-group"},
    {"end-session", "MODEM", 1, 1, REQUEST, request_end_session, "End a session gracefully"},
    {"add-modem", "MODEM", 1, 1, OPTION_JSON, request_add_modem, "Connect, and keep reconnecting"},
    {"remove-modem", "MODEM", 1, 1, OPTION_JSON, request_remove_modem,
     "End its session and forget it"},
    {"setup-radio", "RADIO up|down", 2, 2, OPTION_JSON, request_setup_radio,
     "Switch a stateless radio's interface"},
    {"setup-destination", "RADIO MAC [IP]...", 2, MANY, OPTION_JSON, request_setup_destination,
     "Tell it of a destination behind us"},
    {"clear setup", "RADIO [MAC]", 1, 2, OPTION_JSON, request_clear_setup,
     "Stop telling it that, or anything"},
    {"clear dampening", "", 0, 0, OPTION_JSON | OPTION_MODEM | OPTION_MAC, request_clear_dampening,
     "Forget flap penalties"},
    {"reload", "", 0, 0, OPTION_JSON, request_reload, "Read the settings again"},
};

static const char options_help[] =
    "\nOptions, before or after the command:\n"
    "  --name NAME        The gateway's --name (default dlepgw)\n"
    "  --json             Output for programs\n"
    "  --modem MODEM      Only this modem: HOST[:PORT][%INTERFACE]\n"
    "  --interface NAME   Only modems on this interface\n"
    "  --mac MAC          Only this destination; any MAC may be MAC/LINK-ID\n"
    "  --address IP       Only rows with this address, or a subnet that holds it\n"
    "  --suppressed       Only destinations that dampening withholds\n"
    "  --where CONDITION  Only rows where it holds: 'cdrr<10M', state=refused\n"
    "  --sort [-]FIELD    Order by a field or metric; - puts the largest first\n"
    "  --limit N          At most N rows, or captured frames\n"
    "  --nonzero          show counters: leave out those that are zero\n"
    "  --once             watch: exit after the current state\n"
    "  --graceful         watch: only the differences across a restart of the gateway\n"
    "  --timeout TIME     How long a request waits, or a capture runs\n"
    "  --interval TIME    top: time between samples (default 1s)\n"
    "  --help, --version\n"
    "\nThrough NATS, where show modems, destinations and neighbors span all gateways:\n"
    "  --nats URL         A server; repeat it for a cluster\n"
    "  --gateway KEY      Ask this gateway (default: the one that has the MODEM)\n"
    "  --bucket NAME, --domain NAME, --prefix TOKEN, --creds FILE, --user NAME,\n"
    "  --password-file FILE, --token-file FILE, --tls, --ca FILE, --cert FILE,\n"
    "  --key FILE         As dlep-nats has them\n"
    "\nExit codes: 0 done, 1 failed, 2 bad usage, 3 not found, 4 refused by the\n"
    "gateway, 5 timed out, 6 cancelled, 7 declined by the modem.\n";

static void print_help(void)
{
    enum {
        SYNOPSIS_WIDTH = 36
    };

    puts("usage: dlepctl [OPTION]... COMMAND\n\nCommands:");
    for (const struct command *each = commands; each < commands + ARRAY_SIZE(commands); each++)
        printf("  %s %-*s %s\n", each->name, SYNOPSIS_WIDTH - (int)strlen(each->name),
               each->operands, each->help);
    fputs(options_help, stdout);
}

static bool starts_with_word(const char *name, const char *word)
{
    size_t length = strcspn(name, " ");

    return strlen(word) == length && strncmp(name, word, length) == 0;
}

/* Finds the command that `*words` start with, and steps over its name. */
static const struct command *find_command(char ***words, struct error *error)
{
    const char *first = (*words)[0], *second = (*words)[1];
    struct phrase choices = {0};

    for (const struct command *each = commands; each < commands + ARRAY_SIZE(commands); each++) {
        const char *space = strchr(each->name, ' ');

        if (!starts_with_word(each->name, first))
            continue;
        if (!space || (second && strcmp(space + 1, second) == 0)) {
            *words += space ? 2 : 1;
            return each;
        }
        phrase_list(&choices, space + 1);
    }
    if (choices.text[0])
        error_format(error, "%s takes one of: %s", first, choices.text);
    else
        error_format(error, "unknown command %s; see dlepctl --help", first);
    return NULL;
}

static enum outcome run_through_nats(const struct command *command, const struct options *options,
                                     char **words, struct error *error)
{
    struct options aimed = *options;
    struct phrase gateway;

    if (command->run == watch_feed || command->run == top_run)
        return fail(OUTCOME_USAGE, error, "%s reads a local feed, and does not take --nats",
                    command->name);
    if (options->gateway || command->options & OPTION_BUCKET_ROWS)
        return command->run(options, words, error);
    if (!starts_with_word(command->operands, "MODEM"))
        return fail(OUTCOME_USAGE, error, "%s needs --gateway; see `show gateways`", command->name);

    enum outcome outcome = remote_find_gateway(options, words[0], &gateway, error);

    aimed.gateway = gateway.text;
    return outcome == OUTCOME_DONE ? command->run(&aimed, words, error) : outcome;
}

static enum outcome run(const struct options *options, struct error *error)
{
    char **words = options->words;
    int count = 0;

    if (options_have(options, OPTION_HELP) || (words[0] && strcmp(words[0], "help") == 0)) {
        print_help();
        return OUTCOME_DONE;
    }
    if (options_have(options, OPTION_VERSION)) {
        puts("dlepctl " DLEPGW_VERSION);
        return OUTCOME_DONE;
    }
    if (!words[0])
        return fail(OUTCOME_USAGE, error, "give a command, such as `show modems`; see --help");

    const struct command *command = find_command(&words, error);

    if (!command)
        return OUTCOME_USAGE;

    unsigned foreign = options->given & ~(command->options | OPTION_NAME | OPTION_NATS);

    if (foreign)
        return fail(OUTCOME_USAGE, error, "%s does not take --%s", command->name,
                    options_name(foreign));
    while (words[count])
        count++;
    if (count > 0 && command->most == 0)
        return fail(OUTCOME_USAGE, error, "%s takes only options, not %s", command->name, words[0]);
    if (count < command->least || count > command->most)
        return fail(OUTCOME_USAGE, error, "usage: dlepctl %s %s", command->name, command->operands);
    if (options_have(options, OPTION_NATS))
        return run_through_nats(command, options, words, error);
    return command->run(options, words, error);
}

int main(int argc, char **argv)
{
    struct options options;
    struct error error = {0};

    setlocale(LC_CTYPE, "");

    enum outcome outcome =
        options_parse(&options, argc, argv, &error) ? run(&options, &error) : OUTCOME_USAGE;

    if (fflush(stdout) != 0 || ferror(stdout))
        outcome = fail(OUTCOME_FAILED, &error, "cannot write the output: %s", strerror(errno));
    if (error.text[0])
        fprintf(stderr, "dlepctl: %s\n", phrase_of(error.text).text);
    return outcome;
}
