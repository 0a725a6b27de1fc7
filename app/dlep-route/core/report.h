/* What `dlep-route show` prints: tables for people, or the same rows as JSON lines. */
#pragma once

#include <stdio.h>

#include "base/util.h"

struct column {
    const char *name; /* NULL ends them */
    int width;
    bool is_number;
};

struct report {
    FILE *out;
    bool is_json;
    const char *topic; /* empty for all */
    const char *table;
    const struct column *columns, *next;
    unsigned table_count;
};

/* Begins a table, unless another was asked for. */
bool report_table(struct report *report, const char *name, const struct column *columns);

/* The next cell, row by row. An empty one has no value. */
void report_cell(struct report *report, const char *format, ...) PRINTF(2, 3);

/* The same for a number, which has no value unless it is finite. */
void report_number(struct report *report, double number);

static inline void report_text(struct report *report, const char *text)
{
    report_cell(report, "%s", text);
}
