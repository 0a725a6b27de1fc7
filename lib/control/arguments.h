/* A control request's fields, checked and decoded. */
#pragma once

#include "control/client.h"

#define ARGUMENTS_MAX_ADDRESSES 256

enum {
    ARGUMENT_WHAT = 1 << 0,
    ARGUMENT_MODEM = 1 << 1,
    ARGUMENT_INTERFACE = 1 << 2,
    ARGUMENT_MAC = 1 << 3,
    ARGUMENT_SUPPRESSED = 1 << 4,
    ARGUMENT_ADD = 1 << 5,
    ARGUMENT_DROP = 1 << 6,
    ARGUMENT_LINK_ID = 1 << 7,
    ARGUMENT_OWN = 1 << 8, /* the first of a module's */
};

struct arguments {
    const struct settings *settings; /* for the names of modems; set it before reading */
    unsigned given;
    const char *what; /* lives as long as the request */
    struct filter filter;
    uint32_t address_count, added_count; /* those of `add` come before those of `drop` */
    struct link_address addresses[ARGUMENTS_MAX_ADDRESSES];
};

struct field {
    const char *key;
    enum json_type type;
    bool (*read)(struct json_object *value, struct arguments *arguments, struct error *error);
};

static inline bool arguments_is_natural(struct json_object *value)
{
    return json_object_is_type(value, json_type_int) && json_object_get_int64(value) >= 0;
}

/*
 * `own` are the module's fields, or NULL. A field that is neither required nor optional is an
 * error, so that a misspelt one shows.
 */
bool arguments_read(struct json_object *request, const struct field *own, unsigned required,
                    unsigned optional, struct arguments *arguments, struct error *error);
