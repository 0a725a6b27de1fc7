/* The fields and metrics by which rows are compared, for --where and --sort. */
#pragma once

#include "base/error.h"
#include "rows/row.h"

enum field_type {
    FIELD_TEXT,
    FIELD_MAC,
    FIELD_ADDRESS,
    FIELD_NUMBER,
    FIELD_SWITCH,
    FIELD_PERIOD,
    FIELD_METRIC,
};

struct field {
    const char *name; /* as people write it */
    const char *key;  /* in the row, or for a metric in its `metrics` */
    enum field_type type;
};

/* Texts compare by their first bytes. */
struct field_value {
    bool present;
    uint64_t number;
    char text[96];
};

/* `what` is "modems", "destinations" or "neighbors". */
bool field_find(const char *what, const char *name, struct field *field, struct error *error);

bool field_parse(const struct field *field, const char *text, struct field_value *value,
                 struct error *error);
struct field_value field_of_row(const struct field *field, struct json_object *row);

/* Like strcmp, for two values that are present. */
int field_compare(const struct field_value *a, const struct field_value *b);
