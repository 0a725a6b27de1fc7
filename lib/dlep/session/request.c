/*
 * Our own transactions (RFC 8175 section 8).
 *
 * Both sides may start a transaction for one destination at the same moment, and neither can help
 * it. The RFC ends the session for that. Here the peer's request is served, and ours lives on.
 */
#include <limits.h>
#include <stdlib.h>

#include "dlep/session/machine.h"

/* The keys are our owner's choice, not the peer's, so the hash needs no secret. */
static uint64_t hash_of(const struct link_key *key)
{
    return link_key_hash(&(struct hash_key){0, UINT64_MAX / 3}, key);
}

/* The next request about the same thing as `message`; `after` is NULL for the first. */
static struct dlep_request *next_about(const struct dlep_session *session,
                                       const struct dlep_message *message,
                                       struct dlep_request *after)
{
    struct map_node *node = after ? &after->node : NULL;

    while ((node = map_match(&session->requests, hash_of(&message->key), node))) {
        struct dlep_request *request = container_of(node, struct dlep_request, node);

        if (link_key_equal(&request->key, &message->key))
            return request;
    }
    return NULL;
}

static struct dlep_request *open_about(const struct dlep_session *session,
                                       const struct dlep_message *message)
{
    struct dlep_request *request = NULL;

    do
        request = next_about(session, message, request);
    while (request && request->overtaken);
    return request;
}

/* How strong a claim it has to the next response. */
static int claim_of(const struct dlep_request *request)
{
    return request->given_up && !request->in_doubt ? 2 : !request->overtaken;
}

struct dlep_request *dlep_request_find(const struct dlep_session *session,
                                       const struct dlep_message *response)
{
    struct dlep_request *found = NULL;

    for (struct dlep_request *request = NULL; (request = next_about(session, response, request));) {
        if (dlep_message_rules[request->type].response == response->type &&
            (!found || claim_of(request) > claim_of(found)))
            found = request;
    }
    return found;
}

static void forget(struct dlep_session *session, struct dlep_request *request)
{
    map_remove(&session->requests, &request->node);
    free(request);
    if (session->requests.count == 0)
        map_free(&session->requests);
}

void dlep_request_close(struct dlep_session *session, struct dlep_request *request,
                        const struct dlep_message *response)
{
    uint64_t cookie = request->cookie;
    bool tell = !request->overtaken;

    forget(session, request);
    if (tell)
        session->config->handlers->answered(session, cookie, response);
}

void dlep_request_cross(struct dlep_session *session, const struct dlep_message *message)
{
    bool up = message->type == DLEP_DESTINATION_UP;
    struct dlep_request *open = NULL;

    for (struct dlep_request *request = NULL; (request = next_about(session, message, request));) {
        if (request->overtaken)
            request->up_again = up;
        else
            open = request;
    }
    /* The modem reads an Announce after its own Down, and may well bring the destination back. */
    if (up || !open || open->type == DLEP_DESTINATION_ANNOUNCE)
        return;
    open->overtaken = true;
    session->config->handlers->answered(session, open->cookie, NULL);
}

static struct dlep_request *open_link_request(const struct dlep_session *session,
                                              const struct link_key *key)
{
    struct dlep_request *open = open_about(session, &(struct dlep_message){.key = *key});

    return open && open->type == DLEP_LINK_REQUEST ? open : NULL;
}

uint64_t dlep_session_link_request(const struct dlep_session *session, const struct link_key *key)
{
    const struct dlep_request *open = open_link_request(session, key);

    return open ? open->cookie : 0;
}

void dlep_request_doubt(struct dlep_session *session, const struct link_key *key)
{
    struct dlep_request *open = open_link_request(session, key);

    if (open)
        open->in_doubt = true;
}

void dlep_session_give_up(struct dlep_session *session, const struct link_key *key)
{
    struct dlep_request *open = open_link_request(session, key);

    if (!open)
        return;
    open->overtaken = open->given_up = true;
    session->config->handlers->answered(session, open->cookie, NULL);
}

void dlep_request_cancel_all(struct dlep_session *session, bool tell)
{
    map_for_each(node, &session->requests) {
        struct dlep_request *request = container_of(node, struct dlep_request, node);

        if (tell)
            dlep_request_close(session, request, NULL);
        else
            forget(session, request);
    }
}

/* A modem need never answer an overtaken request, so those give way at the limit. */
static bool make_room(struct dlep_session *session)
{
    if (session->requests.count < DLEP_MAX_REQUESTS)
        return true;
    map_for_each(node, &session->requests) {
        struct dlep_request *request = container_of(node, struct dlep_request, node);

        if (request->overtaken) {
            forget(session, request);
            return true;
        }
    }
    return false;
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
    return !open_about(session, &dlep_empty_message) ||
           dlep_fault_set(fault, DLEP_UNEXPECTED_MESSAGE,
                          "a Session Update still awaits its response");
}

static bool check_destination(const struct dlep_session *session,
                              const struct dlep_message *request, struct dlep_fault *fault)
{
    const struct dlep_request *open = open_about(session, request);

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
        !check_destination(session, &sent, fault))
        return false;
    if (!make_room(session))
        return dlep_fault_set(fault, DLEP_REQUEST_DENIED,
                              "%u requests already await their responses", DLEP_MAX_REQUESTS);

    struct dlep_request *open = malloc(sizeof(*open));

    if (open)
        *open = (struct dlep_request){
            .cookie = cookie,
            .key = sent.key,
            .type = request->type,
        };
    if (!open || !map_insert(&session->requests, &open->node, hash_of(&open->key))) {
        free(open);
        return dlep_fault_set(fault, DLEP_REQUEST_DENIED, "no memory for another request");
    }
    dlep_session_write(session, buffer, writer.length);
    return true;
}
