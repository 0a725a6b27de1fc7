/* The columns that people see of each kind of row. */
#pragma once

#include "output/grid.h"
#include "rows/row.h"

struct table {
    const char *what; /* as `show` names it */
    const struct grid_column *columns;
    bool cut_last;
    void (*fill)(struct grid_row *out, struct json_object *row);
};

extern const struct table table_of_modems, table_of_destinations, table_of_counters,
    table_of_settings, table_of_setups, table_of_interfaces, table_of_neighbors;
extern const struct table table_of_published_modems, table_of_gateways;
