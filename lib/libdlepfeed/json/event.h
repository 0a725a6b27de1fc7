/*
 * The feed's records as JSON, for `dlepctl watch` and dlep-nats. Every change passes through here,
 * so the text is put together with the functions of put.h, whose conventions hold here too.
 */
#pragma once

#include "libdlepfeed/dlepfeed.h"
#include "libdlepfeed/json/put.h"

/* A record is under 64 KiB. As text its flow control is under 280 KiB, and the rest eightfold. */
#define JSON_EVENT_MAX (800 * KIB)

/* The value of the member `flow`, for a modem whose epoch is not zero and for its links. */
char *json_put_modem_flow(char *out, const struct dlepfeed_flow *flow);
char *json_put_link_flow(char *out, const struct dlepfeed_flow *flow,
                         const struct dlepfeed_link_flow *link);

/* The members of the event's record, if it has one. */
char *json_put_record(char *out, const struct dlepfeed_event *event);
char *json_put_neighbor(char *out, const struct dlepfeed_neighbor *neighbor);
