/* The members of a row as text. */
#include "rows/row.h"

size_t row_count(struct json_object *list)
{
    return json_object_is_type(list, json_type_array) ? json_object_array_length(list) : 0;
}

struct phrase row_text(struct json_object *row, const char *key)
{
    struct json_object *value = row_member(row, key);
    struct phrase list = {0};

    if (value && !json_object_is_type(value, json_type_array))
        return phrase_of(json_object_get_string(value));
    for (size_t i = 0; i < row_count(value); i++)
        phrase_list(&list, json_object_get_string(json_object_array_get_idx(value, i)));
    return list;
}

struct phrase row_modem(struct json_object *row)
{
    return format_modem(row_text(row, "modem").text, row_number(row, "port"),
                        row_text(row, "interface").text);
}

struct phrase row_modem_name(struct json_object *row)
{
    return row_member(row, "name") ? row_text(row, "name") : row_modem(row);
}

struct phrase row_destination(struct json_object *row)
{
    return phrase_printf("%s%s%s", row_text(row, "mac").text, row_member(row, "link_id") ? "/" : "",
                         row_text(row, "link_id").text);
}

struct phrase row_metric(struct json_object *row, enum link_metric metric)
{
    struct json_object *value =
        row_member(row_member(row, "metrics"), link_metric_info[metric].name);

    return value ? format_metric(metric, json_object_get_uint64(value)) : phrase_of("-");
}

const char *row_json(struct json_object *value)
{
    return json_object_to_json_string_ext(value,
                                          JSON_C_TO_STRING_PLAIN | JSON_C_TO_STRING_NOSLASHESCAPE);
}
