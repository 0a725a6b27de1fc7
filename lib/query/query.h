/*
 * Which rows of a listing are wanted, and in which order. The gateway answers by it, and so does
 * dlepctl where the rows come from elsewhere.
 */
#pragma once

#include "query/field.h"

#define QUERY_MAX_CONDITIONS 10
#define QUERY_MAX_SEARCHED 5
#define QUERY_MAX_SORTED 100000

/* The orders of a row's value and the wanted one that satisfy a condition. */
enum {
    QUERY_LESS = 1 << 0,
    QUERY_EQUAL = 1 << 1,
    QUERY_GREATER = 1 << 2,
    QUERY_CONTAINS = 1 << 3, /* alone: the row's value, as text, has the wanted text in it */
};

struct query_condition {
    struct query_field field;
    unsigned orders;
    struct query_value value;
};

/* All zero selects every row, as they come. */
struct query {
    struct query_condition conditions[QUERY_MAX_CONDITIONS];
    unsigned condition_count;
    struct query_condition search[QUERY_MAX_SEARCHED]; /* of which one is enough */
    unsigned search_count;
    struct query_field order; /* has no name unless the rows are sorted */
    bool is_descending;
    uint64_t limit; /* zero for none */
};

/* How to look into a row. */
struct query_reader {
    /* Fills in a value that is zero. */
    void (*value)(const struct query_field *field, void *row, struct query_value *value);
    /* Whether it has the address, or a subnet that holds it. */
    bool (*holds)(void *row, const struct ip_addr *address);
};

/* For rows that are struct json_object. */
extern const struct query_reader query_json_reader;

/* FIELD, one of = != < <= > >=, and a value. One that no row could meet is an error. */
bool query_add_condition(struct query *query, const char *what, const char *text,
                         struct error *error);

/*
 * Selects the rows that have the text in a name or an address, in any letter case. A whole address
 * or MAC must be equal, so that 10.0.0.1 does not find 10.0.0.10.
 */
bool query_set_search(struct query *query, const char *what, const char *text, struct error *error);

/* FIELD, or -FIELD for the largest first. */
bool query_set_order(struct query *query, const char *what, const char *text, struct error *error);

/* Whether it names a field that the gateway does not select by. */
bool query_is_local(const struct query *query);

/* Whether it names a field that rows have only on request. */
bool query_needs_rating(const struct query *query);

bool query_selects(const struct query *query, const struct query_reader *reader, void *row);
