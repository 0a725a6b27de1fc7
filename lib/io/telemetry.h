/*
 * Counters as the command /dlepgw/counters on DPDK's telemetry socket, for a system that was opened
 * with `telemetry`.
 *
 * DPDK asks from threads of its own. They get in only while the thread that owns the counters says
 * that it is resting, so `list` may read whatever that thread may.
 */
#pragma once

#include "io/io.h"

typedef void io_telemetry_list_fn(void *context, io_counter_fn *visit, void *visit_context);

/* Once in a process. The caller is not resting. */
bool io_telemetry_open(io_telemetry_list_fn *list, void *context, struct error *error);

/* The caller is not resting. After this, `list` is called no more. */
void io_telemetry_close(void);

void io_telemetry_begin_rest(void);
void io_telemetry_end_rest(void);
