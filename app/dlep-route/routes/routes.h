/* The part that keeps neighbour entries and routes. */
#pragma once

#include "core/router.h"
#include "routes/rib.h"

extern const struct part routes_part;

/* show.c */
void routes_show(const struct rib *rib, struct report *report, uint64_t now_ns);
