/* Holds one whole message to the general processing rules (RFC 8175 sections 12.1 and 12.2). */
#include "dlep/profile.h"
#include "dlep/session/input.h"

static bool unexpected(struct dlep_input *in, const char *why)
{
    return dlep_fault_set(&in->fault, DLEP_UNEXPECTED_MESSAGE, "%s %s", in->decoding.rule->name,
                          why);
}

/* Whether it is one that the peer may send at all. */
static bool check_type(struct dlep_input *in, unsigned type)
{
    const struct dlep_rule *rule = in->decoding.rule;

    if (!rule)
        return dlep_fault_set(&in->fault, DLEP_UNKNOWN_MESSAGE, "message type %u is unknown", type);
    if (rule->extensions && !(rule->extensions & in->decoding.terms.extensions))
        return dlep_fault_set(&in->fault, DLEP_UNKNOWN_MESSAGE,
                              "message type %u (%s) belongs to no negotiated extension", type,
                              rule->name);
    return rule->senders & DLEP_FROM(in->decoding.sender) ||
           unexpected(in, in->decoding.sender == DLEP_MODEM ? "may not come from a modem"
                                                            : "may not come from a router");
}

/* The fault has a tolerance only where ignoring the message cannot leave a wrong picture. */
static bool check_turn(struct dlep_input *in, unsigned type)
{
    if (!check_type(in, type)) {
        in->fault.tolerances = DLEP_TOLERATE_UNEXPECTED_MESSAGES;
        return false;
    }
    if (in->session->state == DLEP_STATE_IN_SESSION)
        return !in->decoding.rule->initializes ||
               unexpected(in, "came when the session was already up");
    /* A modem may end the session in place of a response; a router has to start it (7.2). */
    if (in->decoding.rule->initializes ||
        (type == DLEP_SESSION_TERMINATION && in->decoding.sender == DLEP_MODEM))
        return true;
    unexpected(in, "came before the session was up");
    in->fault.tolerances = type == DLEP_HEARTBEAT ? DLEP_TOLERATE_UNEXPECTED_MESSAGES : 0;
    return false;
}

static bool match_request(struct dlep_input *in)
{
    switch (in->message.type) {
    case DLEP_DESTINATION_DOWN_RESPONSE:
        if (in->decoding.sender == DLEP_ROUTER)
            return true; /* see dlep_session_report */
        break;
    case DLEP_SESSION_UPDATE_RESPONSE:
    case DLEP_SESSION_TERMINATION_RESPONSE:
    case DLEP_DESTINATION_ANNOUNCE_RESPONSE:
    case DLEP_LINK_RESPONSE:
        break;
    default:
        return true;
    }
    in->request = dlep_request_find(in->session, &in->message);
    if (!in->request) {
        unexpected(in, "answers no request");
        in->fault.tolerances = DLEP_TOLERATE_UNEXPECTED_MESSAGES;
        return false;
    }
    /* A modem has no metrics to report for a destination that it has lost. */
    if (in->request->state != DLEP_REQUEST_OPEN)
        in->decoding.needs &= ~DLEP_TOLERATE_INCOMPLETE_LINK_RESPONSE;
    return true;
}

/*
 * Ends the session if the message's Status asks for that (12.2, B.2). It counts whatever else is
 * wrong with the message: a peer that is giving up may not bother with the other items.
 */
static bool obey_status(struct dlep_input *in, unsigned type, struct span items)
{
    struct dlep_item item;
    size_t cursor = 0;

    if (!in->decoding.rule || type == DLEP_SESSION_TERMINATION)
        return false;
    do {
        if (!dlep_next_item(items, &cursor, &item))
            return false;
    } while (item.type != DLEP_ITEM_STATUS || item.value.length == 0);

    uint8_t status = item.value.data[0];
    struct span text = {item.value.data + 1, item.value.length - 1};
    bool refused = status != DLEP_SUCCESS && type == DLEP_SESSION_INIT_RESPONSE &&
                   in->session->state == DLEP_STATE_INITIALIZING;

    /* In the dialect a Status only tells how a request went. */
    bool terminates = status >= DLEP_UNKNOWN_MESSAGE && !in->session->dialect_state;

    if (!terminates && !refused)
        return false;
    dlep_input_quote_status(in, status, text);
    /* Where no Status belongs, it may only be meant as a reason. */
    in->fault.tolerances = in->decoding.needs & ~in->session->tolerances &
                           dlep_item_use(&in->decoding, DLEP_ITEM_STATUS).tolerance;
    if (!terminates)
        dlep_session_reset(in->session, DLEP_CAUSE_PEER, &in->fault, 0);
    else
        dlep_session_end(in->session, DLEP_CAUSE_PEER, &in->fault, text, in->now_ns);
    return true;
}

/* A session's destinations have one MAC format (section 13.7), so any other cannot be kept. */
static bool has_foreign_mac(const struct dlep_input *in)
{
    return in->message.key.mac_length > 0 && in->decoding.mac_length > 0 &&
           in->message.key.mac_length != in->decoding.mac_length;
}

/* The message will not be acted on. That ends the session, unless it is one to be ignored. */
static void refuse(struct dlep_input *in, bool is_valid)
{
    struct dlep_session *session = in->session;

    if (in->fault.tolerances != DLEP_TOLERATE_UNEXPECTED_MESSAGES ||
        !dlep_session_tolerates(session, DLEP_TOLERATE_UNEXPECTED_MESSAGES, &in->fault)) {
        dlep_input_fail(in);
        return;
    }
    dlep_session_hear(session, in->message.type, 1, in->now_ns);
    /* Nobody asked for these metrics, but they are the link's. */
    if (is_valid && in->message.type == DLEP_LINK_RESPONSE && !has_foreign_mac(in) &&
        !(in->decoding.needs & ~(session->tolerances | DLEP_TOLERATE_INCOMPLETE_LINK_RESPONSE)))
        in->handlers->destination_update(session, &in->message, NULL);
}

static void note_tolerances(struct dlep_input *in)
{
    struct dlep_session *session = in->session;
    unsigned fresh = in->decoding.needs & ~session->tolerances_used;

    session->tolerances_used |= fresh;
    for (; fresh && in->handlers->tolerated && dlep_session_is_live(session); fresh &= fresh - 1) {
        dlep_decode_explain(&in->decoding, fresh & -fresh, &in->fault);
        in->handlers->tolerated(session, &in->fault);
    }
}

/* Section 7.4. A Termination that crossed ours is as good as the response, and wants its own. */
static void await_response(struct dlep_session *session, unsigned type)
{
    if (type == DLEP_SESSION_TERMINATION_RESPONSE)
        dlep_session_reset(session, DLEP_CAUSE_PEER, NULL, 0);
    else if (type == DLEP_SESSION_TERMINATION)
        dlep_session_reset(session, DLEP_CAUSE_PEER, NULL, DLEP_SESSION_TERMINATION_RESPONSE);
}

/* `counted` is the report as which the short cut has read and counted the message, or NULL. */
static void dispatch(struct dlep_session *session, const uint8_t *data,
                     const struct link_report *counted, uint64_t now_ns)
{
    unsigned type = load_be16(data);
    struct span items = {data + DLEP_HEADER_LENGTH, dlep_size(data) - DLEP_HEADER_LENGTH};
    struct dlep_input in; /* too big to clear for each message */

    in.session = session;
    in.handlers = session->config->handlers;
    in.now_ns = now_ns;
    in.request = NULL;
    in.decoding = dlep_session_decoding(session, type, dlep_other_role(session->config->role));
    in.decoding.items = items;
    /* These repeat the MAC Address of our request, whose format may have been our mistake. */
    if (in.decoding.sender == DLEP_MODEM && session->requests.count > 0 &&
        (type == DLEP_DESTINATION_ANNOUNCE_RESPONSE || type == DLEP_DESTINATION_DOWN_RESPONSE))
        in.decoding.mac_length = 0;

    if (!dlep_session_is_live(session)) {
        await_response(session, type);
        return;
    }

    bool valid =
        check_turn(&in, type) && dlep_decode_items(&in.decoding, items, &in.message, &in.fault);

    in.message.type = type;
    if (valid && type == DLEP_SESSION_INIT_RESPONSE)
        session->looks_like = dlep_profile_by_response(&in.message);
    if ((!valid || in.decoding.needs & ~session->tolerances || in.message.status != DLEP_SUCCESS) &&
        obey_status(&in, type, items))
        return;
    if (!valid || !match_request(&in) ||
        (in.decoding.needs && !dlep_decode_admit(&in.decoding, session->tolerances, &in.fault))) {
        refuse(&in, valid);
        return;
    }
    if (!counted)
        dlep_session_hear(session, type, 1, now_ns);
    /* A refusal only repeats the MAC Address that it was asked about. */
    if (!session->mac_length && in.message.status == DLEP_SUCCESS)
        session->mac_length = in.message.key.mac_length;
    if (in.decoding.needs) {
        counter_add(&session->config->counters->messages_tolerated,
                    !counted || !counted->kind.is_tolerated);
        note_tolerances(&in);
        /* A request made in that handler may have pushed an overtaken one out. */
        if (!dlep_session_is_live(session) || !match_request(&in))
            return;
        if (has_foreign_mac(&in) || in.decoding.is_ambiguous) {
            dlep_input_turn_down(&in);
            return;
        }
    }
    dlep_input_process(&in);
}

void dlep_session_dispatch(struct dlep_session *session, const uint8_t *data, uint64_t now_ns)
{
    dispatch(session, data, NULL, now_ns);
}

bool dlep_session_judge(struct dlep_session *session, const struct link_report *report,
                        uint64_t now_ns)
{
    const uint64_t *tolerated = &session->config->counters->messages_tolerated;
    const uint64_t before = *tolerated;

    if (dlep_session_is_live(session))
        dispatch(session, report->message,
                 report->kind.parts & LINK_REPORT_UNJUDGED ? NULL : report, now_ns);
    return dlep_session_is_live(session) && *tolerated == before;
}
