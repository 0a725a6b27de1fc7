/*
 * Writing JSON without printf or a tree. Each function writes at `out`, and returns where it ended.
 * Each member or element ends in a comma, and json_put_end overwrites the last one's.
 */
#pragma once

#include "base/text.h"

/* Bare digits. */
static inline char *json_put_number(char *out, uint64_t value)
{
    char digits[sizeof("18446744073709551615")], *end = digits + sizeof(digits), *first = end;

    do
        *--first = (char)('0' + value % 10);
    while (value /= 10);
    return mempcpy(out, first, end - first);
}

/* `"name":`, for a value of the caller's own. */
static inline char *json_put_name(char *out, const char *name)
{
    return stpcpy(stpcpy(stpcpy(out, "\""), name), "\":");
}

static inline char *json_put_end(char *out, const char *closing)
{
    return stpcpy(out - (out[-1] == ','), closing);
}

/* An element. `text` has no control bytes, as libdlepfeed promises. */
static inline char *json_put_string(char *out, const char *text)
{
    for (*out++ = '"'; *text; *out++ = *text++)
        if (*text == '"' || *text == '\\')
            *out++ = '\\';
    return stpcpy(out, "\",");
}

/* Members */

static inline char *json_put_text(char *out, const char *name, const char *text)
{
    return json_put_string(json_put_name(out, name), text);
}

static inline char *json_put_count(char *out, const char *name, uint64_t value)
{
    return stpcpy(json_put_number(json_put_name(out, name), value), ",");
}

static inline char *json_put_flag(char *out, const char *name, bool value)
{
    return stpcpy(json_put_name(out, name), value ? "true," : "false,");
}

static inline char *json_put_hex(char *out, const char *name, struct span bytes)
{
    out = stpcpy(json_put_name(out, name), "\"");
    return stpcpy(text_hex(out, bytes) + 2 * bytes.length, "\",");
}
