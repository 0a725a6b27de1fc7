/* Settings as an INI file, whose form docs/settings.md describes. */
#pragma once

#include <stdio.h>

#include "settings/schema.h"

/* Lays the file over `values`. It stops at the first mistake, and says FILE:LINE. */
bool settings_file_read(const struct schema *schema, void *values, const char *path,
                        struct error *error);

/* Writes every effective setting, so that settings_file_read gives the same ones. */
void settings_file_write(const struct schema *schema, const void *values, FILE *out);

/* Takes a value's quotes off, in place. Between double quotes, two of them stand for one. */
bool settings_file_unquote(char *text, struct error *error);
