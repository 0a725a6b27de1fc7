/* What the listings share with the detailed views. */
#pragma once

#include "command.h"

/* Prints the rows of "modems" or "destinations" as one JSON array, and counts them. */
enum outcome show_array(const char *what, const struct options *options, uint64_t *count,
                        struct error *error);
