/* Prints one event of the feed on one line. */
#pragma once

#include <dlepfeed.h>

/* As an object with the field names of the control socket's rows. */
void event_print_json(const struct dlepfeed_event *event);

void event_print_text(const struct dlepfeed_event *event);
