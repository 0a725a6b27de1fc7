/* Reads the JSON rows of the control socket. A member that is missing is NULL, empty or zero. */
#pragma once

#include <json.h>

#include "output/format.h"

static inline struct json_object *row_member(struct json_object *row, const char *key)
{
    return json_object_object_get(row, key);
}

static inline uint64_t row_number(struct json_object *row, const char *key)
{
    return json_object_get_uint64(row_member(row, key));
}

static inline bool row_flag(struct json_object *row, const char *key)
{
    return json_object_get_boolean(row_member(row, key));
}

/* The length of a list, and zero for anything else. */
size_t row_count(struct json_object *list);

/* A member of any type as safe text. A list has commas between its items. */
struct phrase row_text(struct json_object *row, const char *key);

/* The modem that a row belongs to, as commands take it. */
struct phrase row_modem(struct json_object *row);

/* The same, but its name if it has one. */
struct phrase row_modem_name(struct json_object *row);

/* MAC, or MAC/LINK-ID. */
struct phrase row_destination(struct json_object *row);

/* A metric with its unit, or "-". */
struct phrase row_metric(struct json_object *row, enum link_metric metric);

/* On one line. It lives until the object changes or is freed. */
const char *row_json(struct json_object *value);
