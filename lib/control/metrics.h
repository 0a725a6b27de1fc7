/* The gateway's figures in Prometheus's text format. docs/metrics.md lists the names. */
#pragma once

#include <stdio.h>

#include "control/watchdog.h"

#define METRICS_NAME_BYTES 96
/* Takes the name, the help, the name again, and the type. */
#define METRICS_HEADER "# HELP dlepgw_%s %s\n# TYPE dlepgw_%s %s\n"

/* For the control thread. The caller checks `out` for errors. */
void metrics_write(struct gateway *gateway, const struct watchdog *watchdog, FILE *out);

/* For a module's write_metrics. Names get the prefix "dlepgw_". */
void metrics_write_header(FILE *out, const char *name, const char *type, const char *help);
void metrics_write_label(FILE *out, const char *label, const char *text);
void metrics_write_sample(FILE *out, const char *name, const char *label, const char *text,
                          uint64_t value);
void metrics_write_for_worker(FILE *out, const char *name, unsigned worker, uint64_t value);
