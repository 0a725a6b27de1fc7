/* Reads a server's JSON. A member that is missing or of another type is empty, zero or false. */
#pragma once

#include <json.h>

#include "base/bytes.h"

/* The caller frees it. NULL unless the text begins with an object. */
static inline struct json_object *json_object_of(struct span text)
{
    struct json_tokener *tokener = text.length ? json_tokener_new() : NULL;

    if (!tokener)
        return NULL;

    struct json_object *object =
        json_tokener_parse_ex(tokener, (const char *)text.data, (int)text.length);

    json_tokener_free(tokener);
    if (json_object_is_type(object, json_type_object))
        return object;
    json_object_put(object);
    return NULL;
}

static inline const char *json_text_at(struct json_object *object, const char *key)
{
    struct json_object *value = json_object_object_get(object, key);

    return json_object_is_type(value, json_type_string) ? json_object_get_string(value) : "";
}

/* A negative number, by which NATS means no limit, is zero too. */
static inline uint64_t json_number_at(struct json_object *object, const char *key)
{
    struct json_object *value = json_object_object_get(object, key);

    return json_object_is_type(value, json_type_int) ? json_object_get_uint64(value) : 0;
}

static inline bool json_flag_at(struct json_object *object, const char *key)
{
    return json_object_get_boolean(json_object_object_get(object, key));
}
