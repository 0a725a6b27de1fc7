/* A schema explained to people. */
#pragma once

#include <stdio.h>

#include "settings/schema.h"

/* For --help: each row with its default, its marks and its meaning. */
void schema_write_help(const struct schema *schema, FILE *out);

/*
 * Markdown tables of defaults, ranges and meanings under level-3 headings: the common settings,
 * each scope's own keys, and then the rest, by section if there are many. Each setting appears
 * once.
 */
void schema_write_reference(const struct schema *schema, FILE *out);
