/* The settings as an INI file, which docs/settings.md describes. */
#pragma once

#include <stdio.h>

#include "gateway/settings.h"

/* Lays the file over `settings`. It stops at the first mistake, and says FILE:LINE. */
bool settings_read(struct settings *settings, const char *path, struct error *error);

/* Writes every effective setting, so that settings_read gives the same ones. */
void settings_write(const struct settings *settings, FILE *out);
