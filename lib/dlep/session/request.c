/*
 * Our own transactions (RFC 8175 section 8).
 *
 * Both sides may start a transaction for one destination at the same moment, and neither can help
 * it. The RFC ends the session for that. Here the peer's request is served, and ours lives on.
 *
 * A response does not say which request it answers. One that the peer's Down has overtaken must be
 * answered (section 12.19) and must not be (section 12.1), so modems do either. Responses go to the
 * requests in the order of sending, except that one which grants the open request is that one's.
 * Where that was a guess, the other request is in doubt: it has no claim to the next response, and
 * may be given up. So a wrong guess costs one time-out, and does not spread to later requests.
 */
#include <limits.h>
#include <stdlib.h>

#include "dlep/session/machine.h"

/* The keys are our owner's choice, not the peer's, so the hash needs no secret. */
static uint64_t hash_of(const struct link_key *key)
{
    return link_key_hash(&(struct hash_key){0, UINT64_MAX / 3}, key);
}

/* The next request with that key; `after` is NULL for the first. */
static struct dlep_request *next_about(const struct dlep_session *session,
                                       const struct link_key *key, struct dlep_request *after)
{
    struct map_node *node = after ? &after->node : NULL;

    while ((node = map_match(&session->requests, hash_of(key), node))) {
        struct dlep_request *request = container_of(node, struct dlep_request, node);

        if (link_key_equal(&request->key, key))
            return request;
    }
    return NULL;
}

static struct dlep_request *open_about(const struct dlep_session *session,
                                       const struct link_key *key)
{
    struct dlep_request *request = NULL;

    do
        request = next_about(session, key, request);
    while (request && request->state != DLEP_REQUEST_OPEN);
    return request;
}

bool dlep_request_holds_session(const struct dlep_session *session)
{
    return open_about(session, &(struct link_key){0});
}

/* Whether the metrics are those that a Link Characteristics Request asked for, if it did ask. */
static bool meets(const struct link_metrics *metrics, struct span request)
{
    bool has_asked = false;
    struct dlep_item item;

    for (size_t cursor = 0; dlep_next_item(request, &cursor, &item);) {
        const struct dlep_item_rule *rule = dlep_item_rule(item.type);

        if (item.type == DLEP_ITEM_HOP_CONTROL || item.type == DLEP_ITEM_LATENCY_RANGE)
            return false; /* no response shows whether these were met */
        if (!rule || rule->form != DLEP_FORM_METRIC)
            continue;

        const uint64_t asked = dlep_load_number(item.value.data, item.value.length);
        const uint64_t got = link_metric_get(metrics, rule->metric);

        if (!(metrics->present & LINK_BIT(rule->metric)) ||
            (rule->metric == LINK_LATENCY ? got > asked : got != asked))
            return false;
        has_asked = true;
    }
    return has_asked;
}

/* Whether the response shows that `open` has what it asked for, even if it answers `older`. */
static bool grants(const struct dlep_message *response, const struct dlep_request *open,
                   const struct dlep_request *older)
{
    if (response->status != DLEP_SUCCESS)
        return false;
    if (open->type == DLEP_LINK_REQUEST)
        return meets(&response->metrics, dlep_request_items(open));
    return span_equal(dlep_request_items(open), dlep_request_items(older));
}

static bool is_answered_by(const struct dlep_request *request, const struct dlep_message *response)
{
    return !request->is_held && dlep_message_rules[request->type].response == response->type;
}

static bool comes_before(const struct dlep_request *a, const struct dlep_request *b)
{
    return a->in_doubt != b->in_doubt ? b->in_doubt : a->serial < b->serial;
}

struct dlep_request *dlep_request_find(const struct dlep_session *session,
                                       const struct dlep_message *response)
{
    struct dlep_request *open = NULL, *older = NULL;

    for (struct dlep_request *each = NULL; (each = next_about(session, &response->key, each));) {
        if (!is_answered_by(each, response))
            continue;
        if (each->state == DLEP_REQUEST_OPEN)
            open = each;
        else if (!older || comes_before(each, older))
            older = each;
    }
    if (!open || !older)
        return open ?: older;
    return older->in_doubt || grants(response, open, older) ? open : older;
}

bool dlep_request_takes_effect(const struct dlep_session *session,
                               const struct dlep_request *request,
                               const struct dlep_message *response)
{
    const bool succeeds = response->status == DLEP_SUCCESS;

    switch (request->type) {
    case DLEP_LINK_REQUEST:
        /* Its metrics are the link's, unless they may be those of the link that has ended. */
        return request->state != DLEP_REQUEST_OVERTAKEN || (request->up_again && request->in_doubt);
    case DLEP_DESTINATION_DOWN:
        /* If the modem read it only after its next Up, it ended that one. */
        if (request->state == DLEP_REQUEST_OVERTAKEN)
            return request->up_again && succeeds;
        /* Draft 14's section 7.12: only on success has the peer forgotten the destination. */
        return succeeds || !session->dialect_state || response->status == DLEP_INVALID_DESTINATION;
    default:
        return succeeds;
    }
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
    for (struct dlep_request *each = NULL; (each = next_about(session, &request->key, each));)
        each->in_doubt |= is_answered_by(each, response) &&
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

    for (struct dlep_request *each = NULL; (each = next_about(session, &message->key, each));) {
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
    if (map_insert(&session->requests, &request->node, hash_of(key)))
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

    /* Section 13.7: an EUI-48 fits a modem on Ethernet. Any other format is for it to show. */
    if (!session->mac_length && request->key.mac_length == EUI64_LENGTH)
        return dlep_fault_set(fault, DLEP_INVALID_DATA,
                              "%s is an EUI-64, and the modem has reported none in that format",
                              link_key_text(&request->key).text);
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
           (!session->dialect_state || dlep_dialect_can_spell(sent, fault));
}

bool dlep_session_tell(struct dlep_session *session, const struct dlep_message *message,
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
