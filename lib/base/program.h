/* What the programs' main functions share. */
#pragma once

#include "base/error.h"
#include "base/log.h"

#define EXIT_USAGE 2

/* A log on standard error. If there can be none, it says so there and returns NULL. */
struct log *program_open_log(const char *name);

/* Logs the error unless `status` is EXIT_SUCCESS, closes the log, and returns `status`. */
int program_finish(struct log *log, int status, const struct error *error);

/*
 * Ignores SIGPIPE, and returns a signalfd for SIGINT and SIGTERM, or -1. Threads that were started
 * earlier must block those themselves, as the log's does.
 */
int program_catch_stops(void);
