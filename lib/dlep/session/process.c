/* What each valid message does, and the response that it gets (RFC 8175 sections 12.5 to 12.20). */
#include "base/text.h"
#include "dlep/flow/parts.h"
#include "dlep/session/input.h"

#define QUOTED_TEXT 120 /* bytes of a peer's status text that go into a fault */

void dlep_input_quote_status(struct dlep_input *in, uint8_t status, struct span text)
{
    char safe[QUOTED_TEXT];

    dlep_fault_format(&in->fault, status, "%s has status %u (%s)%s%s", in->decoding.rule->name,
                      status, dlep_status_name(status), text.length > 0 ? ": " : "",
                      text_sanitize(safe, sizeof(safe), text));
}

static bool apply_peer_addresses(struct dlep_input *in)
{
    if (dlep_peer_addresses_apply(in->session, &in->decoding, &in->message, &in->fault))
        return true;
    dlep_input_fail(in);
    return false;
}

/* The dialect's ACKs have a status for that (its section 8.2). */
static bool goes_into_ack(const struct dlep_input *in, enum dlep_status status)
{
    return in->session->dialect_state && in->decoding.rule->response &&
           status == DLEP_INVALID_DESTINATION;
}

/* Whether the session goes on after a destination's handler returned `status`. */
static bool survives(struct dlep_input *in, enum dlep_status status)
{
    if (unlikely(status >= DLEP_UNKNOWN_MESSAGE) && !goes_into_ack(in, status)) {
        dlep_fault_format(&in->fault, status, "%s for %s%s%s", in->decoding.rule->name,
                          link_key_text(&in->message.key).text,
                          status == DLEP_INVALID_DESTINATION ? ", which is not up" : ": ",
                          status == DLEP_INVALID_DESTINATION ? "" : dlep_status_name(status));
        if (status != DLEP_INVALID_DESTINATION || in->decoding.sender != DLEP_MODEM ||
            !dlep_session_tolerates(in->session, DLEP_TOLERATE_UNKNOWN_DESTINATIONS, &in->fault))
            dlep_input_fail(in);
    }
    return dlep_session_is_live(in->session);
}

/* A response of a Status and, if the request had one, its key. Each Up gets one. */
static void send_response(struct dlep_input *in, enum dlep_status status)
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

static void respond(struct dlep_input *in, enum dlep_status status)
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

void dlep_input_turn_down(struct dlep_input *in)
{
    if (in->decoding.rule->response)
        send_response(in, in->message.type == DLEP_DESTINATION_DOWN || in->decoding.is_ambiguous
                              ? DLEP_SUCCESS
                              : DLEP_NOT_INTERESTED);
}

/* RFC 8703 section 2 wants the status in the response, and then the session's end. */
static void refuse_used_link_id(struct dlep_input *in)
{
    if (dlep_session_is_live(in->session))
        send_response(in, DLEP_INVALID_DATA);
    dlep_fault_reused_link_id(&in->fault, &in->message.key);
    dlep_input_fail(in);
}

/* Modem: an Announce or a Link Characteristics Request, whose response the owner fills in. */
static void serve_router(struct dlep_input *in)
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

static void take_up_or_down(struct dlep_input *in)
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
static enum dlep_status apply_response(struct dlep_input *in)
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

static void take_response(struct dlep_input *in)
{
    struct dlep_session *session = in->session;
    const struct dlep_message *message = &in->message;

    if (!in->request) {
        in->handlers->answered(session, 0, message);
        return;
    }

    const bool is_awaited = in->request->is_awaited; /* it is freed if the session ends */
    enum dlep_status status = dlep_request_takes_effect(session, in->request, message)
                                  ? apply_response(in)
                                  : DLEP_SUCCESS;

    /* If nobody waits, the owner may have lost the destination, through no fault of the modem's. */
    if (!survives(in, is_awaited ? status : DLEP_SUCCESS))
        return;
    if (message->type == DLEP_DESTINATION_ANNOUNCE_RESPONSE && status != DLEP_SUCCESS)
        dlep_request_withdraw(session, in->request, message, status);
    else
        dlep_request_close(session, in->request, message);
}

/* Draft 14: sends the credit items that the handler of a Destination Update came to owe. */
static void send_owed_credit(struct dlep_session *session, const struct link_key *key)
{
    uint8_t bytes[DLEP_DIALECT_MORE_BYTES];
    struct writer items = writer_on(bytes, sizeof(bytes));

    dlep_window_items_put(&items, &session->dialect_state->owed);
    session->dialect_state->owed = (struct dlep_window_items){0};
    if (items.length > 0)
        dlep_session_report(session, &(struct dlep_message){.type = DLEP_DESTINATION_UPDATE,
                                                            .key = *key,
                                                            .more_items = span_of_writer(&items)});
}

static void take_update(struct dlep_input *in)
{
    if (survives(in, in->handlers->destination_update(in->session, &in->message, NULL)) &&
        in->session->dialect_state)
        send_owed_credit(in->session, &in->message.key);
}

static void act(struct dlep_input *in)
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
            dlep_input_quote_status(in, in->message.status, in->message.status_text);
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

void dlep_input_process(struct dlep_input *in)
{
    if (likely(!(in->decoding.terms.extensions & DLEP_FLOW_EXTENSIONS))) {
        act(in);
        return;
    }
    if (!dlep_flow_receive(in->session, &in->decoding, &in->message, &in->fault)) {
        if (dlep_session_is_live(in->session))
            dlep_input_fail(in);
        return;
    }
    if (in->message.type != DLEP_CREDIT_RESPONSE)
        act(in);
    dlep_flow_flush(in->session);
}
