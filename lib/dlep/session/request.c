/*
 * Our own transactions (RFC 8175 section 8).
 *
 * Both sides may start a transaction for one destination at the same moment, and neither can help
 * it. The RFC ends the session for that. Here the peer's request is served, and ours lives on.
 */
#include <limits.h>
#include <stdlib.h>

#include "dlep/session/machine.h"

static struct dlep_request *open_about(const struct dlep_session *session,
                                       const struct link_key *key)
{
    struct dlep_request *request = NULL;

    do
        request = dlep_request_next(session, key, request);
    while (request && request->state != DLEP_REQUEST_OPEN);
    return request;
}

bool dlep_request_holds_session(const struct dlep_session *session)
{
    return open_about(session, &(struct link_key){0});
}

static void forget(struct dlep_session *session, struct dlep_request *request)
{
    map_remove(&session->requests, &request->node);
    free(request);
    if (session->requests.count == 0)
        map_free(&session->requests);
}

static void transmit(struct dlep_session *session, struct dlep_request *request)
{
    request->is_held = false;
    /* Nobody could give up one that nobody awaits. */
    if (session->dialect_state && !request->is_awaited)
        request->state = DLEP_REQUEST_TIMED_OUT;
    dlep_session_write(session, request->bytes, DLEP_HEADER_LENGTH + request->items_length);
}

static void send_held(struct dlep_session *session)
{
    if (dlep_request_holds_session(session))
        return;
    map_for_each(node, &session->requests) {
        struct dlep_request *request = container_of(node, struct dlep_request, node);

        if (request->is_held)
            transmit(session, request);
        if (!dlep_session_is_live(session)) /* and all requests are gone */
            return;
    }
}

/* Frees the request. Those that the response might have answered instead are now in doubt. */
static void retire(struct dlep_session *session, struct dlep_request *request,
                   const struct dlep_message *response)
{
    for (struct dlep_request *each = NULL;
         (each = dlep_request_next(session, &request->key, each));)
        each->in_doubt |= dlep_request_expects(each, response) &&
                          (request->state == DLEP_REQUEST_OPEN || each->state == DLEP_REQUEST_OPEN);
    forget(session, request);
}

void dlep_request_close(struct dlep_session *session, struct dlep_request *request,
                        const struct dlep_message *response)
{
    const uint64_t cookie = request->cookie;
    const bool is_awaited = request->is_awaited;

    retire(session, request, response);
    if (response->type == DLEP_SESSION_UPDATE_RESPONSE)
        send_held(session);
    if (is_awaited)
        session->config->handlers->answered(session, cookie,
                                            dlep_session_is_live(session) ? response : NULL);
}

/* It stops holding up other requests. */
static void set_aside(struct dlep_session *session, struct dlep_request *request,
                      enum dlep_request_state state)
{
    const bool was_awaited = request->is_awaited;

    request->state = state;
    request->is_awaited = false;
    if (was_awaited)
        session->config->handlers->answered(session, request->cookie, NULL);
}

void dlep_request_cross(struct dlep_session *session, const struct dlep_message *message)
{
    const bool up = message->type == DLEP_DESTINATION_UP;
    struct dlep_request *open = NULL;

    for (struct dlep_request *each = NULL;
         (each = dlep_request_next(session, &message->key, each));) {
        each->up_again = up;
        if (each->state == DLEP_REQUEST_OPEN)
            open = each;
        else if (!up && each->type != DLEP_DESTINATION_ANNOUNCE)
            each->state = DLEP_REQUEST_OVERTAKEN;
    }
    /* The modem reads an Announce after its own Down, and may well bring the destination back. */
    if (open && open->is_held)
        forget(session, open);
    else if (open && !up && open->type != DLEP_DESTINATION_ANNOUNCE)
        set_aside(session, open, DLEP_REQUEST_OVERTAKEN);
}

static struct dlep_request *may_give_up(const struct dlep_session *session,
                                        const struct link_key *key)
{
    struct dlep_request *open = open_about(session, key);

    return open && open->is_awaited && (session->dialect_state || open->in_doubt) ? open : NULL;
}

uint64_t dlep_session_may_give_up(const struct dlep_session *session, const struct link_key *key)
{
    const struct dlep_request *open = may_give_up(session, key);

    return open ? open->cookie : 0;
}

void dlep_session_give_up(struct dlep_session *session, const struct link_key *key)
{
    struct dlep_request *open = may_give_up(session, key);

    if (open)
        set_aside(session, open, DLEP_REQUEST_TIMED_OUT);
    if (open && key->mac_length == 0)
        send_held(session);
}

void dlep_request_cancel_all(struct dlep_session *session, bool tell)
{
    map_for_each(node, &session->requests) {
        struct dlep_request *request = container_of(node, struct dlep_request, node);
        const uint64_t cookie = request->cookie;
        const bool is_awaited = request->is_awaited;

        forget(session, request);
        if (tell && is_awaited)
            session->config->handlers->answered(session, cookie, NULL);
    }
}

/* A modem need never answer a request that is no longer open, so those give way at the limit. */
static bool make_room(struct dlep_session *session)
{
    if (session->requests.count < DLEP_MAX_REQUESTS)
        return true;
    map_for_each(node, &session->requests) {
        struct dlep_request *request = container_of(node, struct dlep_request, node);

        if (request->state != DLEP_REQUEST_OPEN) {
            forget(session, request);
            return true;
        }
    }
    return false;
}

/* Opens a transaction for an encoded message, which is not sent yet. NULL without memory. */
static struct dlep_request *add(struct dlep_session *session, const struct link_key *key,
                                struct span message)
{
    struct dlep_request *request = malloc(sizeof(*request) + message.length);

    if (!request)
        return NULL;
    *request = (struct dlep_request){
        .serial = session->requests_made++,
        .key = *key,
        .type = load_be16(message.data),
        .is_held = true,
        .items_length = message.length - DLEP_HEADER_LENGTH,
    };
    memcpy(request->bytes, message.data, message.length);
    if (map_insert(&session->requests, &request->node, dlep_request_hash(key)))
        return request;
    free(request);
    return NULL;
}

static void send_down(struct dlep_session *session, const struct link_key *key)
{
    uint8_t buffer[3 * DLEP_HEADER_LENGTH + EUI64_LENGTH + LINK_ID_MAX];
    struct writer writer = writer_on(buffer, sizeof(buffer));

    dlep_encode_on_terms(&writer, &(struct dlep_message){DLEP_DESTINATION_DOWN, .key = *key},
                         &session->terms);

    struct dlep_request *down = add(session, key, span_of_writer(&writer));

    if (!down)
        dlep_session_abort(session, "no memory for a Destination Down");
    else if (!dlep_request_holds_session(session))
        transmit(session, down);
}

void dlep_request_withdraw(struct dlep_session *session, struct dlep_request *announce,
                           const struct dlep_message *response, enum dlep_status why)
{
    const uint64_t cookie = announce->cookie;
    const bool is_awaited = announce->is_awaited;
    const struct dlep_message withdrawn = {
        .type = response->type,
        .status = why,
        .status_text = span_of_string("the router cannot keep the destination"),
        .key = response->key,
        .is_withdrawn = true,
    };

    retire(session, announce, response);
    if (!open_about(session, &response->key))
        send_down(session, &response->key);
    if (is_awaited)
        session->config->handlers->answered(session, cookie,
                                            dlep_session_is_live(session) ? &withdrawn : NULL);
}

static bool check_turn(const struct dlep_session *session, const struct dlep_message *request,
                       struct dlep_fault *fault)
{
    const struct dlep_rule *rule = dlep_message_rule(request->type);
    enum dlep_role role = session->config->role;
    bool about_destination = rule && rule->required & DLEP_ITEM_BIT(DLEP_ITEM_MAC);

    if (request->type != DLEP_SESSION_UPDATE &&
        !(role == DLEP_ROUTER && about_destination && rule->response &&
          rule->senders & DLEP_FROM(role)))
        return dlep_fault_set(fault, DLEP_UNEXPECTED_MESSAGE, "%s is not a request of a %s",
                              dlep_message_name(request->type), dlep_role_name(role));
    if (session->state != DLEP_STATE_IN_SESSION)
        return dlep_fault_set(fault, DLEP_UNEXPECTED_MESSAGE, "the session is not up");
    return !dlep_request_holds_session(session) ||
           dlep_fault_set(fault, DLEP_UNEXPECTED_MESSAGE,
                          "a Session Update still awaits its response");
}

static bool check_destination(const struct dlep_session *session,
                              const struct dlep_message *request, struct dlep_fault *fault)
{
    const struct dlep_request *open = open_about(session, &request->key);

    return !open ||
           dlep_fault_set(fault, DLEP_UNEXPECTED_MESSAGE, "a %s for %s still awaits its response",
                          dlep_message_name(open->type), link_key_text(&open->key).text);
}

/* Encodes the request and reads it back as the peer will, so that a slip costs no session. */
static bool encode_checked(const struct dlep_session *session, const struct dlep_message *request,
                           struct writer *writer, struct dlep_message *sent,
                           struct dlep_fault *fault)
{
    struct dlep_decoding decoding =
        dlep_session_decoding(session, request->type, session->config->role);

    decoding.refuses = UINT_MAX; /* tolerances are for what peers send */
    if (!dlep_encode_on_terms(writer, request, &session->terms))
        return dlep_fault_set(fault, DLEP_INVALID_DATA, "%s is longer than DLEP allows",
                              decoding.rule->name);

    struct span items = {writer->data + DLEP_HEADER_LENGTH, writer->length - DLEP_HEADER_LENGTH};

    return dlep_decode_items(&decoding, items, sent, fault) &&
           (!session->dialect_state || dlep_dialect_can_encode(sent, fault));
}

bool dlep_session_send_update(struct dlep_session *session, const struct dlep_message *message,
                              struct dlep_fault *fault)
{
    uint8_t buffer[DLEP_MAX_MESSAGE];
    struct writer writer = writer_on(buffer, sizeof(buffer));
    struct dlep_message sent;

    if (message->type != DLEP_DESTINATION_UPDATE ||
        !(session->rules[message->type].senders & DLEP_FROM(session->config->role)))
        return dlep_fault_set(fault, DLEP_UNEXPECTED_MESSAGE, "a %s of RFC 8175 sends no %s",
                              dlep_role_name(session->config->role),
                              dlep_message_name(message->type));
    if (session->state != DLEP_STATE_IN_SESSION)
        return dlep_fault_set(fault, DLEP_UNEXPECTED_MESSAGE, "the session is not up");
    if (!encode_checked(session, message, &writer, &sent, fault))
        return false;
    dlep_session_write(session, buffer, writer.length);
    return true;
}

bool dlep_session_request(struct dlep_session *session, const struct dlep_message *request,
                          uint64_t cookie, struct dlep_fault *fault)
{
    uint8_t buffer[DLEP_MAX_MESSAGE];
    struct writer writer = writer_on(buffer, sizeof(buffer));
    struct dlep_message sent;

    if (!check_turn(session, request, fault) ||
        !encode_checked(session, request, &writer, &sent, fault) ||
        !check_destination(session, &sent, fault) ||
        (request->type == DLEP_SESSION_UPDATE && !dlep_own_addresses_check(session, &sent, fault)))
        return false;
    if (!make_room(session))
        return dlep_fault_set(fault, DLEP_REQUEST_DENIED,
                              "%u requests already await their responses", DLEP_MAX_REQUESTS);

    struct dlep_request *open = add(session, &sent.key, span_of_writer(&writer));

    if (!open)
        return dlep_fault_set(fault, DLEP_REQUEST_DENIED, "no memory for another request");
    open->cookie = cookie;
    open->is_awaited = true;
    transmit(session, open);
    return true;
}
