/* Judges one whole message (RFC 8175 sections 12.1 and 12.2), then acts on it. */
#include "base/text.h"
#include "dlep/extensions/flow_parts.h"
#include "dlep/profile.h"
#include "dlep/session/machine.h"

#define QUOTED_TEXT 120 /* bytes of a peer's status text that go into a fault */

/* One message on its way. */
struct input {
    struct dlep_session *session;
    const struct dlep_handlers *handlers;
    uint64_t now_ns;
    struct dlep_decoding decoding;
    struct dlep_message message;
    struct dlep_request *request; /* that it answers */
    struct dlep_fault fault;
};

static bool unexpected(struct input *in, const char *why)
{
    return dlep_fault_set(&in->fault, DLEP_UNEXPECTED_MESSAGE, "%s %s", in->decoding.rule->name,
                          why);
}

/* Whether it is one that the peer may send at all. */
static bool check_type(struct input *in, unsigned type)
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
static bool check_turn(struct input *in, unsigned type)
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

static bool match_request(struct input *in)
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

static void quote_status(struct input *in, uint8_t status, struct span text)
{
    char safe[QUOTED_TEXT];

    dlep_fault_format(&in->fault, status, "%s has status %u (%s)%s%s", in->decoding.rule->name,
                      status, dlep_status_name(status), text.length > 0 ? ": " : "",
                      text_sanitize(safe, sizeof(safe), text));
}

/*
 * Ends the session if the message's Status asks for that (12.2, B.2). It counts whatever else is
 * wrong with the message: a peer that is giving up may not bother with the other items.
 */
static bool obey_status(struct input *in, unsigned type, struct span items)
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
    quote_status(in, status, text);
    /* Where no Status belongs, it may only be meant as a reason. */
    in->fault.tolerances = in->decoding.needs & ~in->session->tolerances &
                           dlep_item_use(&in->decoding, DLEP_ITEM_STATUS).tolerance;
    if (!terminates)
        dlep_session_reset(in->session, DLEP_CAUSE_PEER, &in->fault, 0);
    else
        dlep_session_end(in->session, DLEP_CAUSE_PEER, &in->fault, text, in->now_ns);
    return true;
}

static void fail(struct input *in)
{
    dlep_session_fail(in->session, DLEP_CAUSE_FAULT, &in->fault, in->now_ns);
}

/* A session's destinations have one MAC format (section 13.7), so any other cannot be kept. */
static bool has_foreign_mac(const struct input *in)
{
    return in->message.key.mac_length > 0 && in->decoding.mac_length > 0 &&
           in->message.key.mac_length != in->decoding.mac_length;
}

/* The message will not be acted on. That ends the session, unless it is one to be ignored. */
static void refuse(struct input *in, bool is_valid)
{
    struct dlep_session *session = in->session;

    if (in->fault.tolerances != DLEP_TOLERATE_UNEXPECTED_MESSAGES ||
        !dlep_session_tolerates(session, DLEP_TOLERATE_UNEXPECTED_MESSAGES, &in->fault)) {
        fail(in);
        return;
    }
    dlep_session_hear(session, in->message.type, 1, in->now_ns);
    /* Nobody asked for these metrics, but they are the link's. */
    if (is_valid && in->message.type == DLEP_LINK_RESPONSE && !has_foreign_mac(in) &&
        !(in->decoding.needs & ~(session->tolerances | DLEP_TOLERATE_INCOMPLETE_LINK_RESPONSE)))
        in->handlers->destination_update(session, &in->message, NULL);
}

static void note_tolerances(struct input *in)
{
    struct dlep_session *session = in->session;
    unsigned fresh = in->decoding.needs & ~session->tolerances_used;

    session->tolerances_used |= fresh;
    for (; fresh && in->handlers->tolerated && dlep_session_is_live(session); fresh &= fresh - 1) {
        dlep_decode_explain(&in->decoding, fresh & -fresh, &in->fault);
        in->handlers->tolerated(session, &in->fault);
    }
}

static bool apply_peer_addresses(struct input *in)
{
    if (dlep_peer_addresses_apply(in->session, &in->decoding, &in->message, &in->fault))
        return true;
    fail(in);
    return false;
}

/* The dialect's ACKs have a status for that (its section 8.2). */
static bool goes_into_ack(const struct input *in, enum dlep_status status)
{
    return in->session->dialect_state && in->decoding.rule->response &&
           status == DLEP_INVALID_DESTINATION;
}

/* Whether the session goes on after a destination's handler returned `status`. */
static bool survives(struct input *in, enum dlep_status status)
{
    if (unlikely(status >= DLEP_UNKNOWN_MESSAGE) && !goes_into_ack(in, status)) {
        dlep_fault_format(&in->fault, status, "%s for %s%s%s", in->decoding.rule->name,
                          link_key_text(&in->message.key).text,
                          status == DLEP_INVALID_DESTINATION ? ", which is not up" : ": ",
                          status == DLEP_INVALID_DESTINATION ? "" : dlep_status_name(status));
        if (status != DLEP_INVALID_DESTINATION || in->decoding.sender != DLEP_MODEM ||
            !dlep_session_tolerates(in->session, DLEP_TOLERATE_UNKNOWN_DESTINATIONS, &in->fault))
            fail(in);
    }
    return dlep_session_is_live(in->session);
}

/* A response of a Status and, if the request had one, its key. Each Up gets one. */
static void send_response(struct input *in, enum dlep_status status)
{
    uint8_t buffer[4 * DLEP_HEADER_LENGTH + 1 + EUI64_LENGTH + LINK_ID_MAX];
    uint8_t *to = buffer + DLEP_HEADER_LENGTH;
    const struct link_key *key = &in->message.key;

    store_be32(to, dlep_header(DLEP_ITEM_STATUS, 1));
    to += DLEP_HEADER_LENGTH;
    *to++ = status;
    if (key->mac_length > 0) {
        store_be32(to, dlep_header(DLEP_ITEM_MAC, key->mac_length));
        store_be64(to + DLEP_HEADER_LENGTH, key->mac << (EUI64_LENGTH - key->mac_length) * 8);
        to += DLEP_HEADER_LENGTH + key->mac_length;
    }
    if (key->id_length > 0) {
        store_be32(to, dlep_header(dlep_terms_item(&in->session->terms, DLEP_ITEM_LINK_ID),
                                   key->id_length));
        to = mempcpy(to + DLEP_HEADER_LENGTH, key->id, key->id_length);
    }
    store_be32(buffer, dlep_header(in->decoding.rule->response, to - buffer - DLEP_HEADER_LENGTH));
    dlep_session_write(in->session, buffer, to - buffer);
}

static void respond(struct input *in, enum dlep_status status)
{
    if (!survives(in, status))
        return;
    /* A Down of what is not up was tolerated, and that status would end the session after all. */
    if (unlikely(status == DLEP_INVALID_DESTINATION) && !in->session->dialect_state)
        status = DLEP_SUCCESS;
    if (unlikely(in->message.has_flow) && in->message.type != DLEP_SESSION_UPDATE)
        dlep_flow_respond(in->session, &in->message, status);
    else
        send_response(in, status);
}

static void turn_down(struct input *in)
{
    if (in->decoding.rule->response)
        send_response(in, in->message.type == DLEP_DESTINATION_DOWN || in->decoding.is_ambiguous
                              ? DLEP_SUCCESS
                              : DLEP_NOT_INTERESTED);
}

/* RFC 8703 section 2 wants the status in the response, and then the session's end. */
static void refuse_used_link_id(struct input *in)
{
    if (dlep_session_is_live(in->session))
        send_response(in, DLEP_INVALID_DATA);
    dlep_fault_reused_link_id(&in->fault, &in->message.key);
    fail(in);
}

/* Modem: an Announce or a Link Characteristics Request, whose response the owner fills in. */
static void serve_router(struct input *in)
{
    struct dlep_session *session = in->session;
    struct dlep_message response = {.type = in->decoding.rule->response, .key = in->message.key};
    enum dlep_status status =
        in->message.type == DLEP_DESTINATION_ANNOUNCE
            ? in->handlers->destination_up(session, &in->message, &response)
            : in->handlers->destination_update(session, &in->message, &response);

    if (!survives(in, status))
        return;
    response.status = status;
    if (dlep_message_rules[response.type].reports_all) {
        struct link_metrics all = session->config->declared;

        all.present = session->declared;
        link_metrics_merge(&all, &response.metrics);
        response.metrics = all;
    }
    dlep_session_send(session, &response);
}

static void take_up_or_down(struct input *in)
{
    struct dlep_session *session = in->session;
    bool up = in->message.type == DLEP_DESTINATION_UP;
    enum dlep_status status = up ? in->handlers->destination_up(session, &in->message, NULL)
                                 : in->handlers->destination_down(session, &in->message);

    if (unlikely(status == DLEP_INVALID_DATA) && up && in->message.key.id_length > 0)
        refuse_used_link_id(in);
    else
        respond(in, status);
    if (session->requests.count > 0 &&
        (!up || status == DLEP_SUCCESS || status == DLEP_INCONSISTENT_DATA))
        dlep_request_cross(session, &in->message);
}

/* Gives a response's effect to the owner, and returns the owner's status. */
static enum dlep_status apply_response(struct input *in)
{
    struct dlep_session *session = in->session;
    const struct dlep_message *message = &in->message;
    /* The modem's first Up crossed our request, and has another MAC format. */
    const bool is_foreign = session->mac_length && session->mac_length != message->key.mac_length;

    switch (message->type) {
    case DLEP_DESTINATION_ANNOUNCE_RESPONSE:
        return is_foreign ? DLEP_INCONSISTENT_DATA
                          : in->handlers->destination_up(session, message, NULL);
    case DLEP_LINK_RESPONSE:
        return in->handlers->destination_update(session, message, NULL);
    case DLEP_DESTINATION_DOWN_RESPONSE:
        return is_foreign ? DLEP_SUCCESS : in->handlers->destination_down(session, message);
    default:
        dlep_own_addresses_apply(session, dlep_request_items(in->request));
        return DLEP_SUCCESS;
    }
}

static void take_response(struct input *in)
{
    struct dlep_session *session = in->session;
    const struct dlep_message *message = &in->message;

    if (!in->request) {
        in->handlers->answered(session, 0, message);
        return;
    }

    enum dlep_status status = dlep_request_takes_effect(session, in->request, message)
                                  ? apply_response(in)
                                  : DLEP_SUCCESS;

    /* If nobody waits, the owner may have lost the destination, through no fault of the modem's. */
    if (!survives(in, in->request->is_awaited ? status : DLEP_SUCCESS))
        return;
    if (message->type == DLEP_DESTINATION_ANNOUNCE_RESPONSE && status != DLEP_SUCCESS)
        dlep_request_withdraw(session, in->request, message, status);
    else
        dlep_request_close(session, in->request, message);
}

static void take_update(struct input *in)
{
    if (survives(in, in->handlers->destination_update(in->session, &in->message, NULL)) &&
        in->session->dialect_state)
        dlep_window_items_settle(in->session, &in->message.key);
}

static void act(struct input *in)
{
    struct dlep_session *session = in->session;

    switch (in->message.type) {
    case DLEP_SESSION_INIT:
    case DLEP_SESSION_INIT_RESPONSE:
        link_metrics_derive(&in->message.metrics);
        if (apply_peer_addresses(in))
            dlep_session_open(session, &in->message, &in->decoding.terms, in->now_ns);
        break;
    case DLEP_SESSION_UPDATE:
        if (apply_peer_addresses(in))
            respond(in, in->handlers->session_update(session, &in->message));
        break;
    case DLEP_SESSION_TERMINATION:
        if (in->message.status_text.data)
            quote_status(in, in->message.status, in->message.status_text);
        else /* the dialect's section 7.7 */
            dlep_fault_format(&in->fault, DLEP_SUCCESS, "%s for an unknown reason",
                              in->decoding.rule->name);
        dlep_session_reset(session, DLEP_CAUSE_PEER, &in->fault, in->decoding.rule->response);
        break;
    case DLEP_DESTINATION_UP:
    case DLEP_DESTINATION_DOWN:
        take_up_or_down(in);
        break;
    case DLEP_DESTINATION_UPDATE:
        take_update(in);
        break;
    case DLEP_DESTINATION_ANNOUNCE:
    case DLEP_LINK_REQUEST:
        serve_router(in);
        break;
    case DLEP_HEARTBEAT:
        counter_inc(&session->config->counters->heartbeats_in);
        break;
    case DLEP_CREDIT_CONTROL:
        respond(in, DLEP_SUCCESS);
        break;
    default:
        take_response(in);
    }
}

static void act_with_flow(struct input *in)
{
    if (!dlep_flow_receive(in->session, &in->decoding, &in->message, &in->fault)) {
        if (dlep_session_is_live(in->session))
            fail(in);
        return;
    }
    if (in->message.type != DLEP_CREDIT_RESPONSE)
        act(in);
    dlep_flow_flush(in->session);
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
    struct input in; /* too big to clear for each message */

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
            turn_down(&in);
            return;
        }
    }
    if (unlikely(in.decoding.terms.extensions & DLEP_FLOW_EXTENSIONS))
        act_with_flow(&in);
    else
        act(&in);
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
