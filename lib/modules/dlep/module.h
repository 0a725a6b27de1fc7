/*
 * DLEP (RFC 8175, and draft 14 as its dialect) as a module of the gateway.
 *
 *   registry/     on the control thread: which modems there are, and when to connect to them
 *   discovery.c   on worker 0: Peer Discovery, and the offers on their way to the registry
 *   worker.c      on each worker: the loop's task, and the links
 *   session/      one connection on a worker
 *   settings/     its settings, and each modem's policy
 *   control/      its commands, rows and metrics
 */
#pragma once

#include "control/module.h"
#include "modules/dlep/registry/registry.h"

struct dlep_module_state {
    struct links_quota quotas[DLEP_PROTOCOLS];
    struct registry registry;
    struct dlep_worker *workers[IO_MAX_WORKERS];
    struct discovery *discovery;
    struct dlep_dialect *dialect; /* NULL unless draft 14 is enabled */
    struct policies *prepared;    /* for a reload, or NULL */
};

/* control/ */

extern const struct module_control dlep_control;

bool dlep_list_modems(void *state, struct client *client);
bool dlep_knows(void *state, const struct history_modem *modem);
void dlep_forget(void *state, const struct history_modem *modem);
void dlep_survey(void *state, const struct gateway *gateway, struct survey *survey);

void dlep_visit_counters(const void *state, const struct counter_visitor *visitor);
void dlep_write_metrics(const void *state, FILE *out);
extern const struct metric_group dlep_metric_groups[];
extern const struct metric_rename dlep_metric_renames[];
extern const struct alarm dlep_alarms[];
