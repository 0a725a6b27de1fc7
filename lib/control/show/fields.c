/* The fields of `show` that choose among its rows. */
#include "control/listing.h"

static struct show_arguments *show_of(struct arguments *common)
{
    return container_of(common, struct show_arguments, common);
}

static const char *text_at(struct json_object *list, size_t i)
{
    return json_object_get_string(json_object_array_get_idx(list, i)) ?: "null";
}

static bool read_where(struct json_object *list, struct arguments *arguments, struct error *error)
{
    for (size_t i = 0; i < json_object_array_length(list); i++)
        if (!query_add_condition(&show_of(arguments)->query, arguments->what, text_at(list, i),
                                 error))
            return error_prefix(error, "%s", text_at(list, i));
    return true;
}

static bool read_sort(struct json_object *value, struct arguments *arguments, struct error *error)
{
    return query_set_order(&show_of(arguments)->query, arguments->what,
                           json_object_get_string(value), error);
}

static bool read_limit(struct json_object *value, struct arguments *arguments, struct error *error)
{
    struct query *query = &show_of(arguments)->query;

    query->limit = json_object_get_uint64(value);
    if (query->order.name && query->limit > QUERY_MAX_SORTED)
        return error_set(error, "at most %d rows are sorted", QUERY_MAX_SORTED);
    return query->limit > 0 || error_set(error, "give a number of rows, 1 or more");
}

static bool is_about_events(const struct arguments *arguments, struct error *error)
{
    return strcmp(arguments->what, "events") == 0 || error_set(error, "only events take it");
}

static bool read_since(struct json_object *value, struct arguments *arguments, struct error *error)
{
    show_of(arguments)->events.max_age_ms = json_object_get_uint64(value);
    show_of(arguments)->events.has_max_age = true;
    return is_about_events(arguments, error) &&
           (arguments_is_natural(value) || error_set(error, "it cannot be negative"));
}

static bool read_events(struct json_object *list, struct arguments *arguments, struct error *error)
{
    for (size_t i = 0; i < json_object_array_length(list); i++)
        if (!show_parse_event(text_at(list, i), &show_of(arguments)->events.kinds, error))
            return false;
    return is_about_events(arguments, error);
}

static bool read_follow(struct json_object *value, struct arguments *arguments, struct error *error)
{
    show_of(arguments)->events.follows = json_object_get_boolean(value);
    return is_about_events(arguments, error);
}

static bool read_search(struct json_object *value, struct arguments *arguments, struct error *error)
{
    return query_set_search(&show_of(arguments)->query, arguments->what,
                            json_object_get_string(value), error);
}

static bool read_quality(struct json_object *value, struct arguments *arguments,
                         struct error *error)
{
    show_of(arguments)->is_rated = json_object_get_boolean(value);
    return query_find_field(arguments->what, "quality", &(struct query_field){0}, error);
}

const struct field show_fields[] = {
    {"where", json_type_array, read_where},
    {"sort", json_type_string, read_sort},
    {"limit", json_type_int, read_limit},
    {"since_ms", json_type_int, read_since},
    {"events", json_type_array, read_events},
    {"follow", json_type_boolean, read_follow},
    {"search", json_type_string, read_search},
    {"quality", json_type_boolean, read_quality},
    {0},
};
