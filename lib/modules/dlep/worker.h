/* DLEP's task on one worker: its sessions, and the links that they report into. */
#pragma once

#include "dlep/session/session.h"
#include "gateway/gateway.h"
#include "gateway/scheduler.h"
#include "modules/dlep/counters.h"
#include "modules/dlep/mail.h"
#include "modules/dlep/session/retired_ids.h"

/* The control thread may read the counters, and the table through table/read.h. */
struct dlep_worker {
    struct links links;
    struct session_counters counters;
    struct dlep_counters dlep_counters;
    struct dlep_config dlep;
    struct scheduler scheduler;

    struct task task;
    struct worker *loop;
    struct list sessions;
    struct list changed; /* sessions whose state changed during this turn */
    struct tls_loop *tls;
    const struct draft14_settings *draft14;
    struct retired_ids retired_ids;
};

/* Tells the registry, by one of the connection's mails. It has set their handlers. */
static inline void connection_report(const struct peer_connection *connection, struct mail *mail)
{
    mailbox_post(connection->worker->loop->setup.control, mail, mail->handle);
}

/* `quotas` are by protocol, and shared with the other workers. NULL on failure. */
struct dlep_worker *dlep_worker_open(struct gateway *gateway, struct worker *loop,
                                     struct links_quota quotas[static DLEP_PROTOCOLS],
                                     struct error *error);

/* Once its loop is closed. Takes NULL. */
void dlep_worker_close(struct dlep_worker *worker);
