/*
 * The gateway selects and sorts. The same query is applied here too, for the rows of an older
 * gateway or of a bucket. A row that nothing asks about is not even parsed.
 */
#include "rows/query.h"

#include "query/ranking.h"
#include "remote/remote.h"

/* How a gateway refuses a field that is newer than it is. */
#define UNKNOWN_FIELD "takes no field"

struct selection {
    const struct options *options;
    control_visitor *visit;
    void *context;
    struct query query;
    struct phrase conditions[QUERY_MAX_CONDITIONS]; /* the query's, as text */
    struct ranking ranking;
    uint64_t selected;
};

_Static_assert(OPTIONS_MAX_CONDITIONS + 2 <= QUERY_MAX_CONDITIONS, "two options add one each");

static bool add_condition(struct selection *selection, const char *what, struct phrase text,
                          struct error *error)
{
    selection->conditions[selection->query.condition_count] = text;
    return query_add_condition(&selection->query, what, text.text, error);
}

static bool prepare(struct selection *selection, const char *what, struct error *error)
{
    const struct options *options = selection->options;

    for (unsigned i = 0; i < options->condition_count; i++)
        if (!add_condition(selection, what, phrase_of(options->conditions[i]), error))
            return error_prefix(error, "--where %s", options->conditions[i]);
    if (options->address &&
        !add_condition(selection, what, phrase_printf("address=%s", options->address), error))
        return error_prefix(error, "--address %s", options->address);
    if (options_have(options, OPTION_MISSING) &&
        !add_condition(selection, what, phrase_of("missing=yes"), error))
        return false;
    selection->query.limit = options->limit;
    if (options->sort && options->limit > QUERY_MAX_SORTED)
        return error_set(error, "--limit: --sort takes at most %d rows", QUERY_MAX_SORTED);
    return !options->sort || query_set_order(&selection->query, what, options->sort, error) ||
           error_prefix(error, "--sort");
}

static bool take_row(const char *line, void *context, struct error *error)
{
    struct selection *selection = context;
    const struct query *query = &selection->query;
    struct query_value key = {0};

    if (query->condition_count > 0 || query->order.name) {
        struct json_object *row = control_parse(line, error);

        if (!row)
            return false;
        if (options_have(selection->options, OPTION_MISSING) && !row_member(row, "missing"))
            json_object_object_add(row, "missing",
                                   json_object_new_boolean(!row_member(row, "modem_id")));

        const bool is_selected = query_selects(query, &query_json_reader, row);

        if (query->order.name)
            query_value_of_json(&query->order, row, &key);
        json_object_put(row);
        if (!is_selected)
            return true;
    }
    if (query->order.name)
        return !ranking_wants(&selection->ranking, &key) ||
               ranking_add(&selection->ranking, &key, line, strlen(line) + 1, error);
    return selection->visit(line, selection->context, error) &&
           ++selection->selected != query->limit;
}

static enum outcome ask_gateway(struct selection *selection, const char *what, struct error *error)
{
    const struct options *options = selection->options;
    const struct query *query = &selection->query;

    if ((query->condition_count > 0 || options->sort || options->limit) && !query_is_local(query)) {
        struct json_object *request = control_show(what, options);

        for (unsigned i = 0; i < query->condition_count; i++)
            control_append(&request, "where",
                           json_object_new_string(selection->conditions[i].text));
        control_set_text(&request, "sort", options->sort);
        if (options->limit)
            control_set(&request, "limit", json_object_new_uint64(options->limit));

        const enum outcome outcome = control_list(options, request, take_row, selection, error);

        if (outcome != OUTCOME_USAGE || !strstr(error->text, UNKNOWN_FIELD))
            return outcome;
        error->text[0] = '\0';
    }
    return control_list(options, control_show(what, options), take_row, selection, error);
}

enum outcome query_list(const char *what, const struct options *options, control_visitor *visit,
                        void *context, struct error *error)
{
    struct selection selection = {
        .options = options, .visit = visit, .context = context, .ranking.query = &selection.query};

    if (!prepare(&selection, what, error))
        return OUTCOME_USAGE;

    enum outcome outcome = options_span_gateways(options)
                               ? remote_list(options, what, take_row, &selection, error)
                               : ask_gateway(&selection, what, error);

    while (!ranking_sort_some(&selection.ranking))
        continue;
    for (size_t i = 0; i < selection.ranking.count && outcome == OUTCOME_DONE; i++)
        if (!visit(selection.ranking.items[i]->row, context, error))
            outcome = OUTCOME_FAILED;
    ranking_free(&selection.ranking);
    return outcome;
}
