/*
 * Flow control on a session: pause (RFC 8651), and credit windows (RFC 9892 to 9895).
 *
 *   flow.c             joins them to the session, and keeps the Credit Control transactions
 *   queues.c           queues, and what is paused
 *   classifications.c  which traffic belongs to which flow
 *   windows.c          credit windows and their totals
 *   state.c            what those three share
 *
 * A router's session keeps what is modem-wide, and its owner a struct flow_link for each
 * destination. A modem's owner keeps everything, and writes its items with flow_items.h.
 */
#pragma once

#include "dlep/extensions/flow_items.h"
#include "dlep/session/session.h"

/* A bit for each window, by its place. */
struct dlep_window_set {
    uint64_t words[FLOW_MAX_WINDOWS / FLOW_WORD_BITS];
};

/* Only a session that has negotiated one of these extensions has one. */
struct dlep_flow {
    struct flow_queue *queues;
    struct flow_match *matches;
    struct flow_window *windows;
    uint16_t queue_count, match_count, window_count;
    uint64_t indexes[FLOW_QUEUE_WORDS]; /* a bit for that of each queue */
    uint64_t serial;                    /* counts the modem-wide Pauses and Restarts */
    struct flow_queue later_queue;      /* what those for all queues have made of one yet to come */
    struct dlep_window_set granted;     /* by the message in hand */
    struct dlep_window_set wanted;      /* for our next Credit Control */
    bool awaits_response;               /* to our last one */
    bool lacks_classifications;         /* some were left out at the limit */
    bool changed;                       /* by the message in hand */
    uint8_t reported;                   /* a bit for each kind of thing that was ignored */
};

/* Router */

/* Appends the modem's LINK_ATTACHMENT_FLOW. */
void dlep_flow_describe(const struct dlep_session *session, uint64_t epoch,
                        struct writer *attachment);

/* Brings a destination up to date with the message that its handler was given. */
void dlep_flow_annotate(const struct dlep_session *session, const struct dlep_message *message,
                        struct flow_link *link);

/* What the sender of traffic says about one window. */
struct dlep_credit_report {
    uint64_t spent; /* a running total; one that lies behind the window's changes nothing */
    uint16_t fid;
    bool has_spent;
    bool wants_more;
};

/*
 * Takes all of the reports, or none and returns false with the fault. Requests for more go out in
 * one Credit Control, as soon as no other is outstanding.
 */
bool dlep_flow_report(struct dlep_session *session, const struct dlep_credit_report *reports,
                      size_t count, struct dlep_fault *fault);

/* Modem */

/* Sends a Credit Control of these Grants. False while the last awaits its response. */
bool dlep_flow_grant(struct dlep_session *session, struct span grants);
