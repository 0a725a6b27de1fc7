/* Selects and sorts rows as they stream in. A row that nothing asks about is not even parsed. */
#include "rows/query.h"

#include <stdlib.h>

#include "remote/remote.h"
#include "rows/field.h"

/* The orders of a row's value and the wanted one that satisfy a condition. */
enum {
    LESS = 1 << 0,
    EQUAL = 1 << 1,
    GREATER = 1 << 2
};

struct condition {
    struct field field;
    unsigned orders;
    struct field_value value;
};

struct held_row {
    struct field_value key;
    uint64_t arrival;
    char *line;
};

struct query {
    const struct options *options;
    control_visitor *visit;
    void *context;
    struct condition conditions[OPTIONS_MAX_CONDITIONS];
    struct ip_addr address;
    uint64_t limit, selected;

    struct field sort_field;
    bool descending;
    struct held_row *held; /* NULL unless it sorts; room for twice the limit */
    size_t held_count;
};

static bool parse_condition(const char *what, const char *text, struct condition *condition,
                            struct error *error)
{
    static const struct {
        const char *sign;
        unsigned orders;
    } operators[] = {
        {"<=", LESS | EQUAL}, {">=", GREATER | EQUAL}, {"!=", LESS | GREATER}, {"==", EQUAL},
        {"<", LESS},          {">", GREATER},          {"=", EQUAL},
    };
    int name_length = (int)strcspn(text, " <>=!");
    const char *sign = text + name_length + strspn(text + name_length, " ");

    for (size_t i = 0; i < ARRAY_SIZE(operators); i++) {
        if (strncmp(sign, operators[i].sign, strlen(operators[i].sign)) != 0)
            continue;

        const char *value = sign + strlen(operators[i].sign);

        condition->orders = operators[i].orders;
        return field_find(what, phrase_printf("%.*s", name_length, text).text, &condition->field,
                          error) &&
               field_parse(&condition->field, value + strspn(value, " "), &condition->value, error);
    }
    return error_set(error, "write FIELD, one of = != < <= > >=, and a value, in quotes");
}

static bool prepare(struct query *query, const char *what, struct error *error)
{
    const struct options *options = query->options;

    for (unsigned i = 0; i < options->condition_count; i++)
        if (!parse_condition(what, options->conditions[i], &query->conditions[i], error))
            return error_prefix(error, "--where %s", options->conditions[i]);
    if (options->address && !ip_addr_parse(options->address, &query->address))
        return error_set(error, "--address %s: give an IP address", options->address);
    query->limit = options->limit ? options->limit : options->sort ? QUERY_MAX_SORTED : UINT64_MAX;
    if (!options->sort)
        return true;
    if (query->limit > QUERY_MAX_SORTED)
        return error_set(error, "--limit: --sort takes at most %d rows", QUERY_MAX_SORTED);
    query->descending = options->sort[0] == '-';
    return field_find(what, options->sort + query->descending, &query->sort_field, error) ||
           error_prefix(error, "--sort");
}

static bool list_holds(struct json_object *list, const struct ip_addr *address)
{
    struct ip_prefix prefix;

    for (size_t i = 0; i < row_count(list); i++)
        if (ip_prefix_parse(json_object_get_string(json_object_array_get_idx(list, i)), &prefix) &&
            ip_prefix_contains(&prefix, address))
            return true;
    return false;
}

static bool is_selected(const struct query *query, struct json_object *row)
{
    for (unsigned i = 0; i < query->options->condition_count; i++) {
        const struct condition *condition = &query->conditions[i];
        struct field_value value = field_of_row(&condition->field, row);
        int order = field_compare(&value, &condition->value);

        if (!value.present || !(condition->orders & (order < 0 ? LESS : order ? GREATER : EQUAL)))
            return false;
    }

    struct ip_addr own;

    if (query->options->address && ip_addr_parse(row_text(row, "address").text, &own))
        return ip_addr_equal(&own, &query->address);
    return !query->options->address || list_holds(row_member(row, "addresses"), &query->address) ||
           list_holds(row_member(row, "subnets"), &query->address);
}

/* Rows without the field come last in either direction, and equal rows stay as they came. */
static int compare_held(const void *first, const void *second, void *context)
{
    const struct held_row *a = first, *b = second;
    const struct query *query = context;

    if (a->key.present != b->key.present)
        return a->key.present ? -1 : 1;

    int order =
        field_compare(query->descending ? &b->key : &a->key, query->descending ? &a->key : &b->key);

    return order ? order : (a->arrival > b->arrival) - (a->arrival < b->arrival);
}

static void keep_first(struct query *query, size_t count)
{
    qsort_r(query->held, query->held_count, sizeof(*query->held), compare_held, query);
    while (query->held_count > count)
        free(query->held[--query->held_count].line);
}

static bool hold(struct query *query, const char *line, struct field_value key, struct error *error)
{
    if (!query->options->limit && query->selected > QUERY_MAX_SORTED)
        return error_set(error, "more than %d rows to sort; add --limit or a filter",
                         QUERY_MAX_SORTED);
    if (query->held_count == 2 * query->limit)
        keep_first(query, query->limit);

    char *copy = strdup(line);

    if (!copy)
        return error_set(error, "out of memory");
    query->held[query->held_count++] = (struct held_row){key, query->selected, copy};
    return true;
}

static bool take_row(const char *line, void *context, struct error *error)
{
    struct query *query = context;
    struct field_value key = {0};

    if (query->options->given & (OPTION_WHERE | OPTION_ADDRESS | OPTION_SORT)) {
        struct json_object *row = control_parse(line, error);

        if (!row)
            return false;

        bool selected = is_selected(query, row);

        if (query->held)
            key = field_of_row(&query->sort_field, row);
        json_object_put(row);
        if (!selected)
            return true;
    }
    query->selected++;
    if (query->held)
        return hold(query, line, key, error);
    return query->visit(line, query->context, error) && query->selected < query->limit;
}

enum outcome query_list(const char *what, const struct options *options, control_visitor *visit,
                        void *context, struct error *error)
{
    struct query query = {.options = options, .visit = visit, .context = context};

    if (!prepare(&query, what, error))
        return OUTCOME_USAGE;
    if (options->sort && !(query.held = calloc(2 * query.limit, sizeof(*query.held))))
        return fail(OUTCOME_FAILED, error, "out of memory");

    enum outcome outcome =
        options_span_gateways(options)
            ? remote_list(options, what, take_row, &query, error)
            : control_list(options, control_show(what, options), take_row, &query, error);

    if (!query.held)
        return outcome;
    keep_first(&query, query.limit);
    for (size_t i = 0; i < query.held_count; i++) {
        if (outcome == OUTCOME_DONE && !visit(query.held[i].line, context, error))
            outcome = OUTCOME_FAILED;
        free(query.held[i].line);
    }
    free(query.held);
    return outcome;
}
