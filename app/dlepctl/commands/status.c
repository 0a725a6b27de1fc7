/* `show status`: the gateway at a glance, with the first of the modems that are missing. */
#include <stdio.h>

#include "commands/events.h"
#include "rows/query.h"

#define MISSING_SHOWN 5
#define EVENTS_SHOWN 4

static struct phrase count_or_why(struct json_object *status, const char *what, struct phrase count)
{
    const struct phrase why = row_text(row_member(status, "why_empty"), what);

    return why.text[0] ? phrase_printf("none: %s", why.text) : count;
}

static bool print_missing(const char *line, void *count, struct error *error)
{
    struct json_object *row = control_parse(line, error);

    if (!row)
        return false;
    print_fact(
        (*(uint64_t *)count)++ == 0 ? "missing" : "",
        phrase_printf(
            "%s, %s", row_modem_name(row).text,
            row_member(row, "downtime_ms")
                ? phrase_printf("for %s", format_period(row_number(row, "downtime_ms")).text).text
                : row_text(row, "state").text));
    json_object_put(row);
    return true;
}

static void print_troubles(const struct options *options, uint64_t missing)
{
    struct options asking = control_options(options);
    struct json_object *events =
        events_latest(&asking, "modem-down,modem-failed,modem-refused,suppressed", EVENTS_SHOWN);
    uint64_t shown = 0;

    asking.given |= OPTION_MISSING;
    asking.sort = "downtime";
    asking.limit = MISSING_SHOWN;
    query_list("modems", &asking, print_missing, &shown, &(struct error){0});
    if (missing > shown)
        print_fact("", phrase_printf("and %ju more; see `show modems --missing`",
                                     (uintmax_t)(missing - shown)));
    events_print_history("Recent trouble", events, EVENTS_SHOWN);
    json_object_put(events);
}

static void print_status(struct json_object *status)
{
    printf("Gateway %s, version %s\n", row_text(status, "name").text,
           row_text(status, "version").text);
    print_fact("uptime", format_period(row_number(status, "uptime_ms")));
    print_fact("workers",
               phrase_printf("%s, on %s, in process %s", row_text(status, "workers").text,
                             row_text(status, "io").text, row_text(status, "pid").text));
    print_fact("interfaces", phrase_printf("%s of %s up", row_text(status, "interfaces_up").text,
                                           row_text(status, "interfaces").text));
    if (row_number(status, "neighbors") > 0)
        print_fact("DTN neighbours", row_text(status, "neighbors"));
    print_fact("destinations",
               phrase_printf("%s, of which %s suppressed", row_text(status, "destinations").text,
                             row_text(status, "suppressed").text));
    print_fact("modems",
               count_or_why(status, "modems",
                            phrase_printf("%s up, %s missing", row_text(status, "modems").text,
                                          row_text(status, "missing").text)));
}

enum outcome show_status(const struct options *options, UNUSED char **words, struct error *error)
{
    enum outcome outcome;
    struct json_object *status = control_first_row(options, "status", &outcome, error);

    if (outcome == OUTCOME_USAGE)
        return fail(OUTCOME_FAILED, error, "this gateway has no status; try `show modems`");
    if (status && options_have(options, OPTION_JSON)) {
        puts(row_json(status));
    } else if (status) {
        print_status(status);
        print_troubles(options, row_number(status, "missing"));
    }
    json_object_put(status);
    return outcome;
}
