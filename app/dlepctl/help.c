#include "help.h"

#include <stdio.h>

#include "output/format.h"
#include "query/field.h"

#define SYNOPSIS_WIDTH 36
#define FIELDS_LABEL "Fields: "

static const struct {
    unsigned option;
    const char *spelling, *help;
} option_lines[] = {
    {OPTION_NAME, "--name NAME", "The gateway's --name (default dlepgw)"},
    {OPTION_JSON, "--json", "Output for programs"},
    {OPTION_MODEM, "--modem MODEM", "Only this modem: its name, or HOST[:PORT][%INTERFACE]"},
    {OPTION_INTERFACE, "--interface NAME", "Only modems on this interface"},
    {OPTION_MAC, "--mac MAC", "Only this destination; any MAC may be MAC/LINK-ID"},
    {OPTION_ADDRESS, "--address IP", "Only rows with this address, or a subnet that holds it"},
    {OPTION_SUPPRESSED, "--suppressed", "Only destinations that dampening withholds"},
    {OPTION_MISSING, "--missing", "Only modems without a session"},
    {OPTION_WHERE, "--where CONDITION", "Only rows where it holds: 'cdrr<10M', state=refused"},
    {OPTION_SORT, "--sort [-]FIELD", "Order by a field or column; - puts the largest first"},
    {OPTION_LIMIT, "--limit N", "At most N rows or captured frames; the last N events"},
    {OPTION_SINCE, "--since TIME", "Events since 10m ago, 14:30, or 2031-05-04T14:30:00Z"},
    {OPTION_EVENT, "--event LIST", "Only such events: down,modem-down,suppressed"},
    {OPTION_FOLLOW, "--follow", "Go on printing events as they happen"},
    {OPTION_NONZERO, "--nonzero", "show counters: leave out those that are zero"},
    {OPTION_ONCE, "--once", "watch: exit after the current state"},
    {OPTION_GRACEFUL, "--graceful", "watch: only the differences across a gateway's restart"},
    {OPTION_TIMEOUT, "--timeout TIME", "How long a request waits, or a capture runs"},
    {OPTION_INTERVAL, "--interval TIME", "top: time between samples (default 1s)"},
};

static const struct {
    command_run *run;
    const char *what; /* whose fields it selects by, or NULL */
    const char *example;
} examples[] = {
    {show_modems, "modems", "show modems --missing --sort -downtime"},
    {show_dlep_clients, "modems", "show dlep clients eth1"},
    {show_destinations, "destinations",
     "show destinations --where 'rx<10M' --sort quality --limit 10"},
    {show_dlep_neighbors, "destinations", "show dlep neighbors eth1"},
    {show_neighbors, "neighbors", "show neighbors --sort eid"},
    {show_events, NULL, "show events --since 10m --event down,modem-down"},
    {detail_destination, NULL, "show destination 02:00:00:00:01:01"},
    {watch_feed, NULL, "watch --modem 192.0.2.2 --json"},
    {capture_run, NULL, "capture port.pcapng --interface eth1 --timeout 10s"},
    {request_link, NULL, "request 192.0.2.2 02:00:00:00:01:01 cdrr=10M latency=5ms"},
    {request_session_update, NULL, "session-update 192.0.2.2 add 198.51.100.0/24"},
};

static const char closing_help[] =
    "\nThrough NATS, where show modems, destinations and neighbors span all gateways:\n"
    "  --nats URL         A server; repeat it for a cluster\n"
    "  --gateway KEY      Ask this gateway (default: the one that has the MODEM)\n"
    "  --bucket NAME, --domain NAME, --prefix TOKEN, --creds FILE, --user NAME,\n"
    "  --password-file FILE, --token-file FILE, --tls, --ca FILE, --cert FILE,\n"
    "  --key FILE         As dlep-nats has them\n"
    "\nExit codes: 0 done, 1 failed, 2 bad usage, 3 not found, 4 refused by the\n"
    "gateway, 5 timed out, 6 cancelled, 7 declined by the modem.\n";

static void print_options(unsigned options)
{
    puts("\nOptions, before or after the command:");
    for (size_t i = 0; i < ARRAY_SIZE(option_lines); i++)
        if (option_lines[i].option & options)
            printf("  %-18s %s\n", option_lines[i].spelling, option_lines[i].help);
}

void help_print_all(void)
{
    puts("usage: dlepctl [OPTION]... COMMAND\n"
         "Words may be cut short, as in `sh mod`. `dlepctl help COMMAND` describes one.\n\n"
         "Commands:");
    for (const struct command *each = commands; each->name; each++)
        printf("  %s %-*s %s\n", each->name, SYNOPSIS_WIDTH - (int)strlen(each->name),
               each->operands, each->help);
    print_options(UINT32_MAX);
    puts("  --help, --version");
    fputs(closing_help, stdout);
}

void help_print_command(const struct command *command)
{
    printf("usage: dlepctl %s [OPTION]...%s%s\n%s\n", command->name,
           command->operands[0] ? " " : "", command->operands, command->help);
    print_options(command->options | OPTION_NAME);
    for (size_t i = 0; i < ARRAY_SIZE(examples); i++) {
        char names[QUERY_NAMES_MAX];

        if (examples[i].run != command->run)
            continue;
        if (examples[i].what) {
            fputs("\n" FIELDS_LABEL, stdout);
            format_print_wrapped(query_field_names(examples[i].what, names), strlen(FIELDS_LABEL));
        }
        printf("\nExample:\n  dlepctl %s\n", examples[i].example);
    }
}
