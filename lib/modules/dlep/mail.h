/* What passes between the registry, on the control thread, and the sessions on the workers. */
#pragma once

#include "dlep/flow/flow.h"
#include "gateway/request.h"
#include "io/tls.h"
#include "modules/dlep/settings/settings.h"

/* RFC 8175 and draft 14, the two that this module speaks, come first in enum link_protocol. */
#define DLEP_PROTOCOLS (LINK_PROTOCOL_DRAFT14 + 1)

enum connection_end {
    CONNECTION_END_UNREACHED, /* nothing took the connection */
    CONNECTION_END_HANDSHAKE, /* TLS failed, or the TTL was low, before DLEP began */
    CONNECTION_END_FAULT,     /* the modem broke the protocol, or fell silent */
    CONNECTION_END_MODEM,     /* it ended the session, or the connection */
    CONNECTION_END_US,        /* we did */
};

#define CONNECTION_CAUSE_MAX 320

/*
 * One connection to a modem, from the SYN until its links have left the feed. The control thread
 * owns it. The worker answers `connect` with `opened` if it gets that far, `ending` and `finished`.
 */
struct peer_connection {
    struct mail connect, opened, ending, finished;

    /* Fixed before `connect`. */
    uint64_t id;
    struct dlep_worker *worker;
    unsigned interface;
    struct dlep_point point;
    const struct dlep_dialect *dialect; /* NULL for RFC 8175 */
    uint64_t connect_timeout_ns;
    const struct dlep_policy *policy; /* from policy_hold */
    struct tls_context *tls;          /* its own, if point.tls */

    /* The worker's. */
    struct session *session; /* NULL once finished */
    uint32_t modem_slot;     /* set before `opened` */
    enum connection_end end; /* these three are set before `ending` */
    unsigned tolerances;     /* that would have kept it from ending */
    char cause[CONNECTION_CAUSE_MAX];
    uint8_t looks_like; /* enum dlep_profile; set before `opened`, or else before `ending` */

    /* The control thread's. */
    struct peer *peer;
    unsigned references; /* one until `finished`, and one for each request */
};

enum modem_request_kind {
    REQUEST_DLEP,          /* send `message` */
    REQUEST_TERMINATE,     /* answered when the session has finished */
    REQUEST_CLEAR_PENALTY, /* of the destination in `message`, or of all */
    REQUEST_CREDIT,        /* take `reports`; the modem's grants come through the feed */
};

struct modem_request {
    struct request base;
    enum modem_request_kind kind;
    struct peer_connection *connection;
    struct dlep_message message;        /* has a MAC if key.mac_length is not zero */
    struct modem_request *next;         /* the worker's */
    struct dlep_credit_report *reports; /* from malloc */
    uint32_t report_count;
    uint64_t epoch;                   /* of the session that they are about, or zero for any */
    uint64_t timeout_ns, deadline_ns; /* of whoever waits for the modem */

    /* The modem's answer. Its status text is in `base`. */
    uint8_t status;
    struct link_metrics metrics;
    struct link_addresses addresses; /* from malloc */

    struct dlep_address_change changes[]; /* of `message` */
};
