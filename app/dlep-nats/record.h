/* The key and the JSON value of a record, as docs/nats.md defines them. */
#pragma once

#include "libdlepfeed/json/event.h"

#define RECORD_KEY_MAX 1024
#define RECORD_VALUE_MAX JSON_EVENT_MAX

/* Without the gateway's token. `event` is a modem's, a link's or a neighbour's. */
void record_key(const struct dlepfeed_event *event, char key[RECORD_KEY_MAX]);

/* Returns its length. It is not terminated. */
size_t record_value(const struct dlepfeed_event *event, char value[RECORD_VALUE_MAX]);
