/* Joins flow control to a session, and keeps the Credit Control transactions (RFC 9893, 2.2). */
#include "dlep/flow/parts.h"

/* A Status, a Request and a header for each window are less than this. */
#define ITEMS_MAX (FLOW_MAX_WINDOWS * 24)

/*
 * A message's items come in any order, and one may name what another defines. So each of these
 * steps goes through all of them.
 */
static const struct step {
    uint64_t items;
    dlep_apply_fn *apply;
} steps[] = {
    {DLEP_ITEM_BIT(DLEP_ITEM_QUEUES), dlep_queues_apply},
    {DLEP_PAUSE_ITEMS, dlep_pause_check},
    {DLEP_ITEM_BIT(DLEP_ITEM_CLASSIFICATION), dlep_classification_forget},
    {DLEP_ITEM_BIT(DLEP_ITEM_CLASSIFICATION), dlep_classification_apply},
    {DLEP_ITEM_BIT(DLEP_ITEM_WINDOW), dlep_window_apply},
    {DLEP_ITEM_BIT(DLEP_ITEM_ASSOCIATION), dlep_association_apply},
    {DLEP_ITEM_BIT(DLEP_ITEM_GRANT), dlep_grant_apply},
};

static bool begin(struct dlep_session *session)
{
    session->flow = dlep_flow_resize(session, NULL, 1, sizeof(*session->flow));
    if (!session->flow)
        return false;
    *session->flow = (struct dlep_flow){0};
    return true;
}

static bool apply(struct dlep_session *session, const struct dlep_decoding *decoding,
                  const struct dlep_message *message, struct dlep_fault *fault)
{
    struct dlep_item item;

    for (const struct step *step = steps; step < steps + ARRAY_SIZE(steps); step++)
        for (size_t cursor = 0;
             message->taken & step->items && dlep_next_taken(message, &cursor, &item);)
            if (step->items & DLEP_ITEM_BIT(item.type) &&
                !step->apply(session, decoding, &item, fault))
                return false;
    if (message->taken & DLEP_PAUSE_ITEMS && message->type == DLEP_SESSION_UPDATE)
        dlep_pause_apply(session->flow, message);
    return true;
}

bool dlep_flow_receive(struct dlep_session *session, const struct dlep_decoding *decoding,
                       const struct dlep_message *message, struct dlep_fault *fault)
{
    if (!session->flow && !begin(session))
        return false;

    struct dlep_flow *flow = session->flow;

    if (message->type == DLEP_CREDIT_RESPONSE) {
        if (!flow->awaits_response) {
            dlep_fault_format(fault, DLEP_UNEXPECTED_MESSAGE, "%s answers no request",
                              decoding->rule->name);
            if (!dlep_session_tolerates(session, DLEP_TOLERATE_UNEXPECTED_MESSAGES, fault))
                return false;
        }
        flow->awaits_response = false;
    }
    if (!message->has_flow || session->config->role == DLEP_MODEM)
        return true;
    flow->granted = (struct dlep_window_set){0};
    flow->changed = false;
    if (!apply(session, decoding, message, fault))
        return false;
    if (flow->changed && session->state == DLEP_STATE_IN_SESSION)
        session->config->handlers->flow_changed(session);
    return dlep_session_is_live(session);
}

void dlep_flow_respond(struct dlep_session *session, const struct dlep_message *request,
                       enum dlep_status status)
{
    uint8_t buffer[ITEMS_MAX];
    struct writer items = writer_on(buffer, sizeof(buffer));

    if (session->config->role == DLEP_MODEM)
        session->config->handlers->credit_requested(session, request, &items);
    else
        dlep_encode_statuses(&items, session->flow, &session->flow->granted);
    /* Section 2.2.2 wants a Status even if each Grant was discarded. */
    if (items.length == 0 && request->type == DLEP_CREDIT_CONTROL)
        dlep_encode_no_window(&items, request);

    const struct dlep_message response = {
        .type = dlep_message_rules[request->type].response,
        .status = status,
        .key = request->key,
        .more_items = span_of_writer(&items),
    };

    if (dlep_session_is_live(session))
        dlep_session_send(session, &response);
}

/* RFC 8175 section 8 lets nothing out during a Session Update of ours. */
static bool may_control(const struct dlep_session *session)
{
    return session->state == DLEP_STATE_IN_SESSION && dlep_terms_use_credit(&session->terms) &&
           !session->flow->awaits_response && !dlep_request_holds_session(session);
}

static void control(struct dlep_session *session, struct span items)
{
    session->flow->awaits_response = true;
    dlep_session_send(session,
                      &(struct dlep_message){.type = DLEP_CREDIT_CONTROL, .more_items = items});
}

void dlep_flow_flush(struct dlep_session *session)
{
    static const struct dlep_window_set none;
    struct dlep_flow *flow = session->flow;

    if (memcmp(&flow->wanted, &none, sizeof(none)) == 0 || !may_control(session))
        return;

    uint8_t buffer[ITEMS_MAX];
    struct writer items = writer_on(buffer, sizeof(buffer));

    dlep_encode_request(&items, flow, &flow->wanted);
    flow->wanted = none;
    control(session, span_of_writer(&items));
}

bool dlep_flow_report(struct dlep_session *session, const struct dlep_credit_report *reports,
                      size_t count, struct dlep_fault *fault)
{
    if (!dlep_windows_report(session, reports, count, fault))
        return false;
    dlep_flow_flush(session);
    return true;
}

bool dlep_flow_grant(struct dlep_session *session, struct span grants)
{
    if (!may_control(session))
        return false;
    control(session, grants);
    return true;
}

void dlep_flow_describe(const struct dlep_session *session, uint64_t epoch,
                        struct writer *attachment)
{
    const struct dlep_flow *flow = session->flow;
    const struct flow_header header = {
        .epoch = epoch,
        .queue_count = flow->queue_count,
        .match_count = flow->match_count,
        .window_count = flow->window_count,
        .uses_credit = dlep_terms_use_credit(&session->terms),
    };

    writer_bytes(attachment, &header, sizeof(header));
    writer_bytes(attachment, flow->queues, flow->queue_count * sizeof(*flow->queues));
    writer_bytes(attachment, flow->matches, flow->match_count * sizeof(*flow->matches));
    writer_bytes(attachment, flow->windows, flow->window_count * sizeof(*flow->windows));
}

void dlep_flow_annotate(const struct dlep_session *session, const struct dlep_message *message,
                        struct flow_link *link)
{
    if (message->has_tid) {
        link->has_tid = true;
        link->tid = message->tid;
    }
    if (message->taken & DLEP_PAUSE_ITEMS)
        dlep_pause_annotate(session->flow, message, link);
}
