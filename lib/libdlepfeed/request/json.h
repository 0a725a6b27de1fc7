/*
 * As much of JSON (RFC 8259) as a closing line needs, since the library may link only libc.
 * Each call takes one value from the terminated text at `*at`, and is false if none is there.
 */
#pragma once

#include "base/util.h"

/* Takes the value of a member, or with a NULL key an element of an array. */
typedef bool json_visitor(char **at, const char *key, void *context);

bool json_take_object(char **at, json_visitor *visit, void *context);
bool json_take_array(char **at, json_visitor *visit, void *context);

/* Decodes it in place. A control character, and an escape beyond ASCII, becomes '?'. */
bool json_take_string(char **at, const char **text);
bool json_take_u64(char **at, uint64_t *value);
bool json_take_bool(char **at, bool *value);

/* Any value that is nested no deeper than a later gateway could want. */
bool json_skip(char **at);
bool json_is_at_end(char **at);
