/* One line for a person: what failed, on what, and what to do next. */
#pragma once

#include "base/util.h"

struct error {
    char text[400];
};

void error_format(struct error *error, const char *format, ...) PRINTF(2, 3);

static inline bool error_false(void)
{
    return false;
}

/* Sets the text and is false, for `return error_set(...)`. */
#define error_set(error, ...) (error_format(error, __VA_ARGS__), error_false())

/* Puts "context: " before the text that is there, and is false. */
bool error_prefix(struct error *error, const char *format, ...) PRINTF(2, 3);
