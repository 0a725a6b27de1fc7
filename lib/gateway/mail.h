/*
 * All that passes between the control thread and the workers, besides reads of the tables.
 *
 * Mail is intrusive and posting never fails, so news that must not be lost (the end of a session,
 * the answer to a request) travels in memory that was taken before the work began.
 */
#pragma once

#include <urcu/wfcqueue.h>

#include "dlep/extensions/flow.h"
#include "gateway/settings.h"
#include "io/tls.h"

enum mail_kind {
    /* To a worker */
    MAIL_DIAL,    /* call.dial */
    MAIL_REQUEST, /* struct request; it comes back as MAIL_ANSWER */
    MAIL_TUNE,    /* struct tune_mail, for the worker to free */
    MAIL_STOP,
    MAIL_RADIOS_PLAN,          /* struct radios_plan, to worker 0 */
    MAIL_RADIOS_CLEAR_PENALTY, /* struct request, likewise; it comes back as MAIL_ANSWER */
    MAIL_NEIGHBORS_RULES,      /* struct neighbors_rules, to worker 0 */
    MAIL_NEIGHBORS_REQUEST,    /* struct request, likewise; it comes back as MAIL_ANSWER */
    MAIL_REACH,                /* within reach.c */
    /* To the control thread */
    MAIL_OPENED,    /* call.opened */
    MAIL_ENDING,    /* call.ending */
    MAIL_FINISHED,  /* call.finished */
    MAIL_ANSWER,    /* struct request */
    MAIL_SIGNAL,    /* struct signal_mail, for the control thread to free */
    MAIL_INTERFACE, /* from worker 0: interfaces went up or down */
};

struct mail {
    struct cds_wfcq_node node;
    enum mail_kind kind;
};

/* Any thread may post, without waiting. One thread takes. */
struct mailbox {
    struct __cds_wfcq_head head;
    struct cds_wfcq_tail tail;
    void (*wake)(void *context); /* called when the box was empty; may be NULL */
    void *context;
} CACHE_ALIGNED;

static inline void mailbox_init(struct mailbox *box)
{
    *box = (struct mailbox){0};
    __cds_wfcq_init(&box->head, &box->tail);
}

static inline void mailbox_post(struct mailbox *box, struct mail *mail, enum mail_kind kind)
{
    mail->kind = kind;
    cds_wfcq_node_init(&mail->node);
    if (!cds_wfcq_enqueue(&box->head, &box->tail, &mail->node) && box->wake)
        box->wake(box->context);
}

/* Sleep only if this holds: mailbox_take also finds nothing while a post is half done. */
static inline bool mailbox_is_empty(struct mailbox *box)
{
    return cds_wfcq_empty(&box->head, &box->tail);
}

static inline struct mail *mailbox_take(struct mailbox *box)
{
    struct cds_wfcq_node *node = __cds_wfcq_dequeue_nonblocking(&box->head, &box->tail);

    return node && node != CDS_WFCQ_WOULDBLOCK ? container_of(node, struct mail, node) : NULL;
}

enum call_end {
    CALL_END_UNREACHED, /* nothing took the connection */
    CALL_END_HANDSHAKE, /* TLS failed, or the TTL was low, before DLEP began */
    CALL_END_FAULT,     /* the modem broke the protocol, or fell silent */
    CALL_END_MODEM,     /* it ended the session, or the connection */
    CALL_END_US,        /* we did */
};

#define CALL_CAUSE_MAX 320

/*
 * One connection to a modem, from the dial until its links have left the feed. The control thread
 * owns it. The worker answers `dial` with `opened` if it gets that far, `ending` and `finished`.
 */
struct call {
    struct mail dial, opened, ending, finished;

    /* Fixed before the dial. */
    uint64_t id;
    unsigned worker;
    unsigned interface;
    struct dlep_point point;
    const struct dlep_dialect *dialect; /* NULL for RFC 8175 */
    uint64_t connect_timeout_ns;
    const struct policy *policy;
    struct tls_context *tls; /* if point.tls */

    /* The worker's. */
    struct session *session; /* NULL once finished */
    uint32_t modem_slot;     /* set before `opened` */
    enum call_end end;       /* these three are set before `ending` */
    unsigned tolerances;     /* that would have kept it from ending */
    char cause[CALL_CAUSE_MAX];
    uint8_t looks_like; /* enum dlep_profile; set before `opened`, or else before `ending` */

    /* The control thread's. */
    struct peer *peer;
    struct rules *rules;
    unsigned references; /* one until `finished`, and one for each request */
};

enum request_kind {
    REQUEST_DLEP,          /* send `message` */
    REQUEST_TERMINATE,     /* answered when the session has finished */
    REQUEST_CLEAR_PENALTY, /* with no call, forget the worker's flap history */
    REQUEST_CREDIT,        /* take `reports`; the modem's grants come through the feed */
    REQUEST_DATA,          /* for IPND, with no call: take `data` */
};

enum request_outcome {
    REQUEST_DONE,
    REQUEST_REFUSED,
    REQUEST_CANCELLED,
};

enum request_direction {
    REQUEST_DATA_RECEIVED,
    REQUEST_DATA_RECEIVED_GROUP,
    REQUEST_DATA_SENT,
};

/* A consumer's word that data has stood in for a beacon. */
struct request_data {
    enum request_direction direction;
    int interface; /* negative if it is not named */
    struct ip_addr address;
    char eid[IPND_EID_MAX + 1]; /* may be empty */
};

#define REQUEST_MAX_ADDRESSES 256

struct request {
    struct mail mail;
    enum request_kind kind;
    struct call *call;
    struct dlep_message message;  /* has a MAC if key.mac_length is not zero */
    uint64_t ticket;              /* tells the control thread who is waiting; zero for nobody */
    struct modem_selector radios; /* of MAIL_RADIOS_CLEAR_PENALTY */
    struct request *next;         /* the worker's */
    struct request_data *data;    /* from malloc */
    struct dlep_credit_report *reports; /* from malloc */
    uint32_t report_count;
    uint64_t epoch;                   /* of the session that they are about, or zero for any */
    uint64_t timeout_ns, deadline_ns; /* of whoever waits for the modem */

    /* The answer. */
    enum request_outcome outcome;
    uint8_t status;
    struct link_metrics metrics;
    struct link_addresses addresses; /* from malloc */
    char text[SETTINGS_TEXT_MAX];    /* the modem's status text, or why there is no answer */

    struct dlep_address_change changes[]; /* of `message` */
};

struct tune_mail {
    struct mail mail;
    struct tuning tuning;
};

#define SIGNAL_MAX_BYTES 2048
#define SIGNAL_MAX_WAITING_BYTES (16 * MIB)
#define SIGNAL_MAX_WAITING_DRAFT14_BYTES (2 * MIB)

/* RFC 8175 and draft 14, the protocols with discovery and calls, come first in link_protocol. */
#define CALL_PROTOCOLS (LINK_PROTOCOL_DRAFT14 + 1)

/* A datagram on a discovery socket. The control thread decodes it, by the sender's policy. */
struct signal_mail {
    struct mail mail;
    enum link_protocol protocol;
    unsigned interface;
    struct io_datagram datagram;
    uint8_t payload[];
};

/* What the control thread shares with all workers. */
struct office {
    struct mailbox inbox;
    uint64_t signal_bytes[CALL_PROTOCOLS]; /* waiting in the inbox; atomic */
    /* Worker 0 sets these, and posts `interface_mail` unless it is on its way; all atomic. */
    bool interface_up[IO_MAX_INTERFACES];
    bool interface_mail_posted;
    struct mail interface_mail;
};
