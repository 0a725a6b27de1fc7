/* Opens a gateway's two files, and says in one line why that failed and what to do. */
#pragma once

#include <dlepfeed.h>

#include "base/error.h"

/* A connected control socket, or -1. No call on it blocks longer than `patience_ms`, unless 0. */
int locate_socket(const char *name, uint64_t patience_ms, struct error *error);

/* `flags` are of enum dlepfeed_flag. */
struct dlepfeed *locate_feed(const char *name, unsigned flags, struct error *error);
