/* The filters, order and limit that dlepctl applies to the rows of a listing. */
#pragma once

#include "gateway/control.h"

/* Sorting holds twice this many lines at most, however long the listing is. */
#define QUERY_MAX_SORTED 100000

/*
 * Lists `what`, "modems" or "destinations", and visits the rows that `options` select, in the
 * order that they ask for.
 */
enum outcome query_list(const char *what, const struct options *options, control_visitor *visit,
                        void *context, struct error *error);
