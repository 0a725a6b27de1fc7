/* What the listings share with the detailed views. */
#pragma once

#include "gateway/control.h"

/* Prints the rows of "modems" or "destinations" as one JSON array, and counts them. */
enum outcome show_array(const char *what, const struct options *options, uint64_t *count,
                        struct error *error);

/* Prints a row as the next element of an array. The context counts them, in a uint64_t. */
control_visitor show_print_element;

/* After a failure the value stays open, so that no parser takes a part for the whole. */
enum outcome show_close_json(enum outcome outcome, uint64_t count, const char *brackets);
