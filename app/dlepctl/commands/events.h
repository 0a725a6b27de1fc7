/* The history's part in the views of one modem, one destination, or the gateway. */
#pragma once

#include "gateway/control.h"

/*
 * The last `count` events that the options' modem, interface and MAC select, of those `kinds` or
 * with NULL of all. The caller frees the array. It is NULL from a gateway without a history.
 */
struct json_object *events_latest(const struct options *options, const char *kinds, uint64_t count);

/* The last `count` of them under a heading, or nothing if there are none. */
void events_print_history(const char *heading, struct json_object *events, size_t count);

/* How long ago it was. */
struct phrase events_age(const char *time);
