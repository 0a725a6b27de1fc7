/* `show modem` and `show destination`: all that a row says, a fact a line. */
#include "output/detail.h"

#include <stdio.h>

#include "commands/events.h"
#include "commands/show.h"
#include "output/flow.h"
#include "rows/query.h"

#define VALUE_WIDTH 24
#define EVENTS_SHOWN 6
#define EVENTS_COUNTED 1000

struct details {
    void (*print)(struct json_object *row);
    uint64_t count;
};

static void print_switch(const char *label, struct json_object *row, const char *key)
{
    print_fact(label, phrase_of(row_flag(row, key) ? "yes" : "no"));
}

static void print_list(const char *label, struct json_object *list)
{
    for (size_t i = 0; i < row_count(list); i++)
        print_fact(i == 0 ? label : "",
                   phrase_of(json_object_get_string(json_object_array_get_idx(list, i))));
}

static void print_pair(const char *label, const char *left, const char *right)
{
    print_fact(label, phrase_printf("%-*s%s", right[0] ? VALUE_WIDTH : 0, left, right));
}

/* A metric that this program does not know is shown as the gateway wrote it. */
static struct phrase metric_text(struct json_object *metrics, const char *name)
{
    enum link_metric metric = link_metric_find(name);

    if (metric == LINK_METRIC_COUNT || !row_member(metrics, name))
        return row_text(metrics, name);
    return format_metric_exactly(metric, row_number(metrics, name));
}

static struct phrase metric_label(const char *name)
{
    enum link_metric metric = link_metric_find(name);
    const char *meaning = metric < LINK_METRIC_COUNT ? link_metric_info[metric].meaning : NULL;

    return meaning ? phrase_printf("%s (%s)", name, meaning) : phrase_of(name);
}

void detail_print_link(struct json_object *row)
{
    struct json_object *metrics = row_member(row, "metrics");
    struct json_object *published = row_member(row, "published");
    struct json_object *attributes = row_member(row, "attributes");

    if (published)
        print_pair("", "REPORTED", "PUBLISHED");
    if (json_object_is_type(metrics, json_type_object)) {
        json_object_object_foreach(metrics, name, value) {
            (void)value;
            print_pair(metric_label(name).text, metric_text(metrics, name).text,
                       metric_text(published, name).text);
        }
    }
    print_list("addresses", row_member(row, "addresses"));
    print_list("subnets", row_member(row, "subnets"));
    flow_print_details(row_member(row, "flow"));
    if (json_object_is_type(attributes, json_type_object)) {
        json_object_object_foreach(attributes, name, value)
            print_fact(phrase_of(name).text, phrase_of(json_object_get_string(value)));
    }
}

static void print_modem(struct json_object *row)
{
    printf("Modem %s\n", row_modem(row).text);
    print_fact("name", row_text(row, "name"));
    print_fact("state", row_text(row, "state"));
    if (row_member(row, "downtime_ms"))
        print_fact("down for", format_period(row_number(row, "downtime_ms")));
    print_fact("protocol", row_text(row, "protocol"));
    print_fact("found by", phrase_of(row_flag(row, "configured") ? "configuration" : "discovery"));
    print_fact("cause", row_text(row, "cause"));
    print_fact("remedy", row_text(row, "remedy"));
    if (row_number(row, "flaps"))
        print_fact("sessions lost", row_text(row, "flaps"));
    if (strcmp(row_text(row, "last_cause").text, row_text(row, "cause").text) != 0)
        print_fact("last cause", row_text(row, "last_cause"));
    if (row_number(row, "failures"))
        print_fact("failures in a row", row_text(row, "failures"));
    if (row_number(row, "retry_ms"))
        print_fact("next attempt in", format_period(row_number(row, "retry_ms")));
    if (!row_member(row, "modem_id"))
        return;
    print_fact("peer type", row_text(row, "peer_type"));
    print_fact("session", phrase_printf("%s, on worker %s", row_text(row, "modem_id").text,
                                        row_text(row, "worker").text));
    print_fact("uptime", format_period(row_number(row, "uptime_ms")));
    if (!row_member(row, "radio_id"))
        print_fact("heartbeat interval", phrase_printf("%sms", row_text(row, "heartbeat_ms").text));
    print_switch("TLS", row, "tls");
    print_switch("secured medium", row, "secured_medium");
    print_fact("extensions", row_text(row, "extension_names"));
    print_fact("destinations", row_text(row, "destinations"));
    detail_print_link(row);
}

static void print_destination(struct json_object *row)
{
    printf("Destination %s through %s\n", row_destination(row).text, row_modem(row).text);
    print_fact("modem's name", row_text(row, "name"));
    print_fact("radio", row_text(row, "radio_id"));
    if (row_member(row, "up_since"))
        print_fact("uptime", events_age(row_text(row, "up_since").text));
    print_fact("on the feed", phrase_of(row_member(row, "published") ? "yes" : "no"));
    print_fact("flap penalty", row_text(row, "penalty"));
    if (row_flag(row, "suppressed"))
        print_fact("suppressed for another", format_period(row_number(row, "reuse_ms")));
    detail_print_link(row);
}

static bool take_row(const char *line, void *context, struct error *error)
{
    struct details *details = context;
    struct json_object *row = control_parse(line, error);

    if (!row)
        return false;
    if (details->count++ > 0)
        putchar('\n');
    details->print(row);
    json_object_put(row);
    return !ferror(stdout);
}

/* Its Downs on record, through any modem, and the last of them. */
static void print_downs(struct json_object *events)
{
    struct json_object *last = NULL;
    size_t count = 0;

    for (size_t i = 0; i < row_count(events); i++) {
        if (strcmp(row_text(json_object_array_get_idx(events, i), "event").text, "down") == 0) {
            last = json_object_array_get_idx(events, i);
            count++;
        }
    }
    if (!last)
        return;
    print_fact("downs on record", phrase_printf("%zu", count));
    print_fact("last down", phrase_printf("%s ago", events_age(row_text(last, "time").text).text));
    print_fact("last cause", row_text(last, "reason"));
}

/* False if nothing is on record. A modem's own events stand apart, or its links' would hide them.
 */
static bool print_history(const char *wanted, const struct options *options, bool is_gone)
{
    struct json_object *events =
        options->mac ? events_latest(options, NULL, EVENTS_COUNTED)
                     : events_latest(options, "modem-up,modem-down,modem-failed,modem-refused",
                                     EVENTS_SHOWN);
    struct json_object *of_links =
        options->mac ? NULL
                     : events_latest(options, "down,suppressed,reused,unreachable,refused,summary",
                                     EVENTS_SHOWN);
    const bool has_any = row_count(events) > 0;

    if (has_any && is_gone)
        printf("%s %s is gone\n", options->mac ? "Destination" : "Modem", phrase_of(wanted).text);
    print_downs(events);
    events_print_history("Recent events", events, EVENTS_SHOWN);
    events_print_history("Recent events of its links, other than Ups", of_links, EVENTS_SHOWN);
    json_object_put(events);
    json_object_put(of_links);
    return has_any;
}

static enum outcome show_each(const char *what, const char *wanted, const struct options *options,
                              void (*print)(struct json_object *row), struct error *error)
{
    const bool is_json = options_have(options, OPTION_JSON);
    struct details details = {.print = print};
    enum outcome outcome = is_json ? show_array(what, options, &details.count, error)
                                   : query_list(what, options, take_row, &details, error);

    if (outcome != OUTCOME_DONE)
        return outcome;

    const bool has_history = !is_json && print_history(wanted, options, details.count == 0);

    if (details.count > 0)
        return OUTCOME_DONE;
    return has_history
               ? OUTCOME_NOT_FOUND
               : fail(OUTCOME_NOT_FOUND, error, "%s is not known; see `show %s`", wanted, what);
}

enum outcome detail_modem(const struct options *options, char **words, struct error *error)
{
    struct options narrowed = *options;

    narrowed.modem = words[0];
    return show_each("modems", words[0], &narrowed, print_modem, error);
}

enum outcome detail_destination(const struct options *options, char **words, struct error *error)
{
    struct options narrowed = *options;

    narrowed.mac = words[0];
    return show_each("destinations", words[0], &narrowed, print_destination, error);
}
