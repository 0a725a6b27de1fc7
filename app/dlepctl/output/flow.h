/* Pause and credit, for people. Both print nothing for a modem that has neither. */
#pragma once

#include "libdlepfeed/dlepfeed.h"
#include "rows/row.h"

/* The member `flow` of a modem's row or a destination's, a fact a line. It takes NULL. */
void flow_print_details(struct json_object *flow);

/* Words for the end of the line of an event that has a modem. */
void flow_print_event(const struct dlepfeed_event *event);
