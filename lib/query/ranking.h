/*
 * The first rows in a query's order, out of any number. Rows without the field come last in either
 * direction, and equal rows stay as they came. Each call takes a bounded time.
 */
#pragma once

#include "query/query.h"

struct ranked {
    struct query_value key;
    uint64_t arrival;
    size_t size;
    _Alignas(uint64_t) char row[]; /* the caller's bytes */
};

/* Starts zeroed, but for `query`. */
struct ranking {
    const struct query *query;
    struct ranked **items; /* a heap with the last row on top, until they are sorted */
    size_t count, capacity;
    size_t sorted; /* so many at the end are in their places */
    uint64_t arrivals;
    size_t bytes; /* that it holds */
};

/* Whether a row with that key is among the first so far. */
bool ranking_wants(const struct ranking *ranking, const struct query_value *key);

/* Copies a row that it wants. It fails without memory, and at too many rows without a limit. */
bool ranking_add(struct ranking *ranking, const struct query_value *key, const void *row,
                 size_t size, struct error *error);

/* After the last row. True once `items` are in order. */
bool ranking_sort_some(struct ranking *ranking);

void ranking_free(struct ranking *ranking);
