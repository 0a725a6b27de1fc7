/* The filters, order and limit of a listing. */
#pragma once

#include "gateway/control.h"

/*
 * Lists `what`, "modems" or "destinations", and visits the rows that `options` select, in the
 * order that they ask for.
 */
enum outcome query_list(const char *what, const struct options *options, control_visitor *visit,
                        void *context, struct error *error);
