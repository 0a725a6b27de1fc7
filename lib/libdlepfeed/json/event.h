/*
 * The feed's records as JSON, for `dlepctl watch` and dlep-nats. Every change passes through here,
 * so the text is put together without printf or a tree.
 *
 * Each function writes at `out`, and returns where it ended. Each member or element ends in a
 * comma, and json_put_end overwrites the last one's.
 */
#pragma once

#include "base/bytes.h"
#include "libdlepfeed/dlepfeed.h"

/* A record is under 64 KiB. As text its flow control is under 280 KiB, and the rest eightfold. */
#define JSON_EVENT_MAX (800 * KIB)

/* Bare digits. */
char *json_put_number(char *out, uint64_t value);

/* `"name":`, for a value of the caller's own. */
char *json_put_name(char *out, const char *name);
char *json_put_end(char *out, const char *closing);

/* Members. `text` has no control bytes, as libdlepfeed promises. */
char *json_put_text(char *out, const char *name, const char *text);
char *json_put_count(char *out, const char *name, uint64_t value);
char *json_put_flag(char *out, const char *name, bool value);
char *json_put_hex(char *out, const char *name, struct span bytes);

/* The value of the member `flow`, for a modem whose epoch is not zero and for its links. */
char *json_put_modem_flow(char *out, const struct dlepfeed_flow *flow);
char *json_put_link_flow(char *out, const struct dlepfeed_flow *flow,
                         const struct dlepfeed_link_flow *link);

/* The members of the event's record, if it has one. */
char *json_put_record(char *out, const struct dlepfeed_event *event);
char *json_put_neighbor(char *out, const struct dlepfeed_neighbor *neighbor);
