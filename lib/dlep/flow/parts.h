/* What the files of flow control share, and what the session calls. Private to lib/dlep. */
#pragma once

#include <stdlib.h>

#include "dlep/extensions/flow_codec.h"
#include "dlep/flow/flow.h"
#include "dlep/session/machine.h"

/* What a router passes over, and tells its owner of. */
enum dlep_ignored {
    DLEP_IGNORED_GRANT,
    DLEP_IGNORED_UNCLASSIFIED,
    DLEP_IGNORED_WINDOW,
    DLEP_IGNORED_CLASSIFICATION,
};

void dlep_flow_ignore(struct dlep_session *session, enum dlep_ignored kind, const char *format, ...)
    PRINTF(3, 4);

/* The array with room for `count` elements, or NULL after aborting the session. */
void *dlep_flow_resize(struct dlep_session *session, void *array, size_t count, size_t size);

/*
 * Applies one item, which the decoder has checked, to a router's session. False, with the fault,
 * if it contradicts what the modem said before; or after the session has ended.
 */
typedef bool dlep_apply_fn(struct dlep_session *session, const struct dlep_decoding *decoding,
                           const struct dlep_item *item, struct dlep_fault *fault);

dlep_apply_fn dlep_queues_apply, dlep_pause_check, dlep_classification_forget,
    dlep_classification_apply, dlep_window_apply, dlep_association_apply, dlep_grant_apply;

#define DLEP_PAUSE_ITEMS (DLEP_ITEM_BIT(DLEP_ITEM_PAUSE) | DLEP_ITEM_BIT(DLEP_ITEM_RESTART))

/* The Pauses and Restarts of a message, for the whole modem and for one destination. */
void dlep_pause_apply(struct dlep_flow *flow, const struct dlep_message *message);
void dlep_pause_annotate(const struct dlep_flow *flow, const struct dlep_message *message,
                         struct flow_link *link);

/* dlep_flow_report, without the Credit Control that may follow. */
bool dlep_windows_report(struct dlep_session *session, const struct dlep_credit_report *reports,
                         size_t count, struct dlep_fault *fault);

/* Appends a Status for each of these windows. */
void dlep_encode_statuses(struct writer *writer, const struct dlep_flow *flow,
                          const struct dlep_window_set *set);

/* Appends the items of a Credit Control that asks for these. Nothing if there are none. */
void dlep_encode_request(struct writer *writer, const struct dlep_flow *flow,
                         const struct dlep_window_set *set);

/*
 * For a session on terms with flow control: takes what a valid message says about the whole modem,
 * before anything else is done with it. False, with the fault, unless the session goes on.
 */
bool dlep_flow_receive(struct dlep_session *session, const struct dlep_decoding *decoding,
                       const struct dlep_message *message, struct dlep_fault *fault);

/* Answers a Credit Control, or a Destination Up that may have Grants. */
void dlep_flow_respond(struct dlep_session *session, const struct dlep_message *request,
                       enum dlep_status status);

/* Sends a router's Credit Control, if one is wanted and allowed. */
void dlep_flow_flush(struct dlep_session *session);

static inline void dlep_flow_free(struct dlep_session *session)
{
    if (!session->flow)
        return;
    free(session->flow->queues);
    free(session->flow->matches);
    free(session->flow->windows);
    free(session->flow);
    session->flow = NULL;
}
