/* What the detailed views share with the answers to requests. */
#pragma once

#include "rows/row.h"

/* Prints a row's metrics, beside the published ones if it has any, and its addresses. */
void detail_print_link(struct json_object *row);
