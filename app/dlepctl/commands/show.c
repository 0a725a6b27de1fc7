/* The listings: each streams its rows into a table or into one JSON value. */
#include "commands/show.h"

#include <stdio.h>

#include "output/tables.h"
#include "rows/query.h"

struct listing {
    const struct table *table;
    const struct options *options;
    const char *name_part; /* counters and settings: what a name must contain, or NULL */
    struct grid *grid;     /* NULL for JSON */
    uint64_t count;
};

bool show_print_element(const char *line, void *context, UNUSED struct error *error)
{
    uint64_t *count = context;

    fputs((*count)++ ? ",\n" : "[\n", stdout);
    fputs(line, stdout);
    return !ferror(stdout);
}

enum outcome show_close_json(enum outcome outcome, uint64_t count, const char *brackets)
{
    if (outcome == OUTCOME_DONE)
        printf("%c%c\n", count ? '\n' : brackets[0], brackets[1]);
    return outcome;
}

enum outcome show_array(const char *what, const struct options *options, uint64_t *count,
                        struct error *error)
{
    enum outcome outcome = query_list(what, options, show_print_element, count, error);

    return show_close_json(outcome, *count, "[]");
}

static bool is_wanted(const struct listing *listing, struct json_object *row)
{
    if (options_have(listing->options, OPTION_NONZERO) && row_number(row, "value") == 0)
        return false;
    return !listing->name_part || strcasestr(row_text(row, "name").text, listing->name_part);
}

static bool take_row(const char *line, void *context, struct error *error)
{
    struct listing *listing = context;
    struct json_object *row = control_parse(line, error);

    if (!row)
        return false;
    if (is_wanted(listing, row)) {
        if (listing->grid) {
            struct grid_row cells = {0};

            listing->table->fill(&cells, row);
            if (options_span_gateways(listing->options)) {
                memmove(cells.cells + 1, cells.cells, sizeof(cells.cells) - sizeof(*cells.cells));
                cells.cells[0] = row_text(row, "gateway");
            }
            grid_add(listing->grid, &cells);
        } else {
            printf("%s\n%s: %s", listing->count ? "," : "{", row_json(row_member(row, "name")),
                   row_json(row_member(row, "value")));
        }
        listing->count++;
    }
    json_object_put(row);
    return !ferror(stdout);
}

static void explain_emptiness(const char *what, const struct options *options, bool is_filtered)
{
    enum outcome outcome;
    struct json_object *status =
        options_span_gateways(options)
            ? NULL
            : control_first_row(options, "status", &outcome, &(struct error){0});
    const struct phrase why = row_text(row_member(status, "why_empty"), what);

    if (why.text[0])
        format_print_wrapped(phrase_printf("No %s: %s.", what, why.text).text, 0);
    else if (options->given & OPTION_MISSING &&
             !(options->given & ~(OPTION_NAME | OPTION_MISSING | OPTION_SORT | OPTION_LIMIT)))
        puts("No modem is missing.");
    else if (is_filtered)
        puts("Nothing matches.");
    else
        printf("No %s.\n", what);
    json_object_put(status);
}

static enum outcome print_table(struct listing *listing, struct error *error)
{
    const struct table *table = listing->table;
    bool filtered = listing->name_part || listing->options->given & ~(OPTION_NAME | OPTION_NATS);
    struct grid_column columns[GRID_MAX_COLUMNS + 1] = {{.title = "GATEWAY"}};

    for (size_t i = 0; table->columns[i].title; i++)
        columns[i + 1] = table->columns[i];
    listing->grid = grid_open(columns + !options_span_gateways(listing->options), table->cut_last);
    if (!listing->grid)
        return fail(OUTCOME_FAILED, error, "out of memory");

    enum outcome outcome = query_list(table->what, listing->options, take_row, listing, error);

    if (grid_close(listing->grid) > 0 || outcome != OUTCOME_DONE)
        return outcome;
    explain_emptiness(table->what, listing->options, filtered);
    return OUTCOME_DONE;
}

static enum outcome show_rows(const struct table *table, const struct options *options,
                              struct error *error)
{
    struct listing listing = {.table = table, .options = options};

    if (options_have(options, OPTION_JSON))
        return show_array(table->what, options, &listing.count, error);
    return print_table(&listing, error);
}

static enum outcome show_values(const struct table *table, const struct options *options,
                                const char *name_part, struct error *error)
{
    struct listing listing = {.table = table, .options = options, .name_part = name_part};

    if (!options_have(options, OPTION_JSON))
        return print_table(&listing, error);

    enum outcome outcome = query_list(table->what, options, take_row, &listing, error);

    return show_close_json(outcome, listing.count, "{}");
}

enum outcome show_modems(const struct options *options, UNUSED char **words, struct error *error)
{
    return show_rows(options_span_gateways(options) ? &table_of_published_modems : &table_of_modems,
                     options, error);
}

enum outcome show_gateways(const struct options *options, UNUSED char **words, struct error *error)
{
    if (!options_span_gateways(options))
        return fail(OUTCOME_USAGE, error, "show gateways needs --nats URL, and takes no --gateway");
    return show_rows(&table_of_gateways, options, error);
}

enum outcome show_destinations(const struct options *options, UNUSED char **words,
                               struct error *error)
{
    return show_rows(&table_of_destinations, options, error);
}

enum outcome show_interfaces(const struct options *options, UNUSED char **words,
                             struct error *error)
{
    return show_rows(&table_of_interfaces, options, error);
}

static enum outcome on_interface(command_run *run, const struct options *options, char **words,
                                 struct error *error)
{
    struct options narrowed = *options;

    if (words[0]) {
        narrowed.interface = words[0];
        narrowed.given |= OPTION_INTERFACE;
    }
    return run(&narrowed, words, error);
}

enum outcome show_dlep_neighbors(const struct options *options, char **words, struct error *error)
{
    return on_interface(show_destinations, options, words, error);
}

enum outcome show_dlep_clients(const struct options *options, char **words, struct error *error)
{
    return on_interface(show_modems, options, words, error);
}

enum outcome show_setups(const struct options *options, UNUSED char **words, struct error *error)
{
    return show_rows(&table_of_setups, options, error);
}

enum outcome show_neighbors(const struct options *options, UNUSED char **words, struct error *error)
{
    return show_rows(&table_of_neighbors, options, error);
}

enum outcome show_counters(const struct options *options, char **words, struct error *error)
{
    return show_values(&table_of_counters, options, words[0], error);
}

enum outcome show_config(const struct options *options, char **words, struct error *error)
{
    return show_values(&table_of_settings, options, words[0], error);
}
