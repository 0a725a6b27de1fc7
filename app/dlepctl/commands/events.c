/* `show events`: the gateway's history, oldest first. */
#include "commands/events.h"

#include <stdio.h>

#include "base/clock.h"
#include "base/text.h"
#include "commands/show.h"

#define DEFAULT_LIMIT 100
#define FOLLOW_LIMIT 10
#define EVENT_WIDTH 10
#define REASON_INDENT 9
#define MS_PER_S 1000

struct printer {
    uint64_t count;
    unsigned indent;
    struct number_text day; /* of the last line */
    bool is_json, flushes;
};

/* The fraction of a second, and the zone, which is the local one if there is none. */
static bool finish_time(const char *rest, struct tm *parts, uint64_t *wall_ms)
{
    uint64_t ms = 0;

    if (*rest == '.')
        for (unsigned scale = MS_PER_S / 10; isdigit((unsigned char)*++rest); scale /= 10)
            ms += (uint64_t)(*rest - '0') * scale;

    const bool has_zone = *rest;

    if (has_zone && (!(rest = strptime(rest, "%z", parts)) || *rest))
        return false;
    parts->tm_isdst = -1;

    const long offset_s = parts->tm_gmtoff;
    const time_t seconds = has_zone ? timegm(parts) - offset_s : mktime(parts);

    *wall_ms = seconds < 0 ? 0 : (uint64_t)seconds * MS_PER_S + ms;
    return true;
}

/* RFC 3339, or less of it. A time of day alone is the last such one. */
static bool parse_moment(const char *text, uint64_t *wall_ms)
{
    static const char *const formats[] = {"%FT%T", "%F %T", "%FT%R", "%F %R", "%F", "%T", "%R"};
    const time_t now = time(NULL);

    for (size_t i = 0; i < ARRAY_SIZE(formats); i++) {
        struct tm parts;

        localtime_r(&now, &parts);
        parts.tm_hour = parts.tm_min = parts.tm_sec = 0;

        const char *rest = strptime(text, formats[i], &parts);

        if (!rest || !finish_time(rest, &parts, wall_ms))
            continue;
        if (formats[i][1] != 'F' && *wall_ms > clock_wall_ns() / NS_PER_MS)
            *wall_ms -= NS_PER_DAY / NS_PER_MS;
        return true;
    }
    return false;
}

static bool parse_age(const char *text, uint64_t *age_ms)
{
    const uint64_t now_ms = clock_wall_ns() / NS_PER_MS;
    uint64_t value;

    if (text_parse_duration(text, &value))
        *age_ms = value / NS_PER_MS;
    else if (parse_moment(text, &value))
        *age_ms = now_ms - min_u64(now_ms, value);
    else
        return false;
    return true;
}

struct phrase events_age(const char *time)
{
    uint64_t age_ms = 0;

    parse_age(time, &age_ms);
    return format_period(age_ms);
}

static struct phrase details_of(struct json_object *row)
{
    const struct phrase reason = row_text(row, "reason");
    struct phrase facts = {0};

    if (row_number(row, "uptime_s") > 0)
        facts =
            phrase_printf("up for %s", format_period(row_number(row, "uptime_s") * MS_PER_S).text);
    if (row_number(row, "destinations") > 0)
        phrase_list(&facts, phrase_printf("%s link%s", row_text(row, "destinations").text,
                                          row_number(row, "destinations") > 1 ? "s" : "")
                                .text);
    if (row_text(row, "peer_type").text[0])
        return phrase_printf("\"%s\"", row_text(row, "peer_type").text);
    return facts.text[0] ? phrase_printf("%s (%s)", reason.text, facts.text) : reason;
}

/* The local time of day, under a line with the date whenever that is new and not today's. */
static struct number_text time_of_day(struct printer *printer, const char *stamp)
{
    struct number_text day, clock;
    uint64_t wall_ms = 0;
    struct tm parts;

    if (!printer->day.text[0])
        strftime(printer->day.text, sizeof(day.text), "%F",
                 localtime_r(&(time_t){time(NULL)}, &parts));
    parse_moment(stamp, &wall_ms);
    localtime_r(&(time_t){(time_t)(wall_ms / MS_PER_S)}, &parts);
    strftime(day.text, sizeof(day.text), "%F", &parts);
    strftime(clock.text, sizeof(clock.text), "%T", &parts);
    if (strcmp(day.text, printer->day.text) != 0)
        printf("%*s%s\n", printer->indent, "", day.text);
    printer->day = day;
    return clock;
}

static void print_event(struct printer *printer, struct json_object *row)
{
    const char *subject = row_member(row, "mac")   ? "mac"
                          : row_member(row, "eid") ? "eid"
                                                   : "radio_id";
    const struct phrase link =
        row_member(row, "mac") ? row_destination(row) : row_text(row, subject);
    const struct phrase modem =
        row_number(row, "port")
            ? row_modem_name(row)
            : phrase_printf("%s%%%s", row_text(row, "modem").text, row_text(row, "interface").text);
    const struct phrase head =
        phrase_printf("%*s%s %-*s %s%s%s", printer->indent, "",
                      time_of_day(printer, row_text(row, "time").text).text, EVENT_WIDTH,
                      row_text(row, "event").text, modem.text, link.text[0] ? " " : "", link.text);
    const struct phrase details = details_of(row);

    if (!details.text[0]) {
        puts(head.text);
    } else if (format_width(head.text) + 2 + format_width(details.text) <= format_screen_width()) {
        printf("%s  %s\n", head.text, details.text);
    } else {
        printf("%s\n%*s", head.text, printer->indent + REASON_INDENT, "");
        format_print_wrapped(details.text, printer->indent + REASON_INDENT);
    }
}

static bool take_event(const char *line, void *context, struct error *error)
{
    struct printer *printer = context;
    struct json_object *row = control_parse(line, error);

    if (!row)
        return false;
    if (printer->is_json)
        puts(line);
    else
        print_event(printer, row);
    json_object_put(row);
    printer->count++;
    return !(printer->flushes && fflush(stdout) != 0) && !ferror(stdout);
}

static struct json_object *request_for(const struct options *options, const char *kinds,
                                       uint64_t limit)
{
    struct json_object *request = control_show("events", options);

    for (const char *kind = kinds; kind && *kind; kind += strspn(kind, ", ")) {
        const size_t length = strcspn(kind, ", ");

        control_append(&request, "events", json_object_new_string_len(kind, (int)length));
        kind += length;
    }
    if (limit)
        control_set(&request, "limit", json_object_new_uint64(limit));
    return request;
}

enum outcome show_events(const struct options *options, UNUSED char **words, struct error *error)
{
    const bool follows = options_have(options, OPTION_FOLLOW);
    struct printer printer = {.is_json = options_have(options, OPTION_JSON), .flushes = follows};
    const bool is_cut = !options->limit && !options->since && (follows || !printer.is_json);
    uint64_t age_ms = 0;

    if (options->since && !parse_age(options->since, &age_ms))
        return fail(OUTCOME_USAGE, error,
                    "--since %s: give a time such as 10m, 14:30 or 2031-05-04T14:30:00Z",
                    options->since);

    struct json_object *request = request_for(options, options->events,
                                              !is_cut   ? options->limit
                                              : follows ? FOLLOW_LIMIT
                                                        : DEFAULT_LIMIT);

    if (options->since)
        control_set(&request, "since_ms", json_object_new_uint64(age_ms));
    if (follows)
        control_set(&request, "follow", json_object_new_boolean(true));

    const bool is_array = printer.is_json && !follows;
    const enum outcome outcome =
        is_array ? control_list(options, request, show_print_element, &printer.count, error)
                 : control_list(options, request, take_event, &printer, error);

    if (outcome == OUTCOME_USAGE && strstr(error->text, "takes no field"))
        return fail(OUTCOME_FAILED, error, "this gateway keeps no history; upgrade it");
    if (is_array)
        return show_close_json(outcome, printer.count, "[]");
    if (outcome == OUTCOME_DONE && printer.count == 0)
        puts(options->given & ~OPTION_NAME ? "No such events are on record." : "No events yet.");
    if (outcome == OUTCOME_DONE && is_cut && printer.count == DEFAULT_LIMIT)
        printf("These are the last %d; --since or --limit gives more.\n", DEFAULT_LIMIT);
    return outcome;
}

static bool keep_event(const char *line, void *events, struct error *error)
{
    struct json_object *row = control_parse(line, error);

    if (row && json_object_array_add(events, row) == 0)
        return true;
    json_object_put(row);
    return false;
}

struct json_object *events_latest(const struct options *options, const char *kinds, uint64_t count)
{
    struct json_object *events = json_object_new_array();

    if (events && control_list(options, request_for(options, kinds, count), keep_event, events,
                               &(struct error){0}) == OUTCOME_DONE)
        return events;
    json_object_put(events);
    return NULL;
}

void events_print_history(const char *heading, struct json_object *events, size_t count)
{
    const size_t total = row_count(events);
    struct printer printer = {.indent = 2};

    if (total > 0)
        printf("\n%s\n", heading);
    for (size_t i = total - min_u64(total, count); i < total; i++)
        print_event(&printer, json_object_array_get_idx(events, i));
}
