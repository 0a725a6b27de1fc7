/* The control thread's requests, carried out on a worker. Each is answered exactly once. */
#include <stdlib.h>

#include "base/text.h"
#include "modules/dlep/session/session.h"

void session_answered(struct dlep_session *dlep, uint64_t cookie,
                      const struct dlep_message *response)
{
    struct modem_request *request = (struct modem_request *)(uintptr_t)cookie;
    struct link_addresses *set = &request->addresses;
    struct dlep_address_change change;

    if (!response) {
        request_fail(&request->base, REQUEST_CANCELLED,
                     dlep->state == DLEP_STATE_IN_SESSION
                         ? "the modem reported the destination down first"
                         : "the session ended first");
        return;
    }
    request->status = response->status;
    request->metrics = response->metrics;
    text_sanitize(request->base.text, sizeof(request->base.text), response->status_text);
    set->capacity = min_u64(response->address_count, FEED_MAX_ADDRESSES);
    set->items = set->capacity ? calloc(set->capacity, sizeof(*set->items)) : NULL;
    for (size_t at = 0; set->items && dlep_next_address(response, &at, &change);)
        link_addresses_edit(set, &change.address, change.add);
    request_answer(&request->base);
}

/* What the modem has been told: dlep.own-addresses, until a Session Update changes them. */
static struct link_addresses told_addresses(const struct session *session)
{
    const struct dlep_own_addresses *first = &session->dlep.terms.offer->addresses;

    if (session->own_addresses.items)
        return session->own_addresses;
    return (struct link_addresses){(struct link_address *)first->items, .count = first->count};
}

/*
 * Our addresses as they would be after a Session Update, in new memory. A modem ends the session
 * over an inconsistent one (section 13.8.1), so that is refused here.
 */
static bool plan_addresses(const struct session *session, const struct dlep_message *message,
                           struct link_addresses *set, struct error *error)
{
    const struct link_addresses own = told_addresses(session);
    uint32_t capacity = min_u64(own.count + message->address_count, SESSION_MAX_OWN_ADDRESSES);

    *set = (struct link_addresses){calloc(capacity + 1, sizeof(*set->items)), own.count, capacity};
    if (!set->items)
        return error_set(error, "out of memory");
    memcpy(set->items, own.items, own.count * sizeof(*own.items));
    for (uint32_t i = 0; i < message->address_count; i++) {
        const struct dlep_address_change *change = &message->addresses[i];
        enum link_edit result = link_addresses_edit(set, &change->address, change->add);

        if (result == LINK_EDIT_FULL)
            return error_set(error, "a session takes at most %d of our addresses",
                             SESSION_MAX_OWN_ADDRESSES);
        if (result == LINK_EDIT_INCONSISTENT)
            return error_set(error, "%s %s", link_address_text(&change->address).text,
                             change->add ? "was added before" : "was never added");
    }
    return true;
}

static void send_request(struct session *session, struct modem_request *request)
{
    struct dlep_worker *worker = session->worker;
    const struct dlep_message *message = &request->message;
    bool needs_up = message->key.mac_length > 0 && message->type != DLEP_DESTINATION_ANNOUNCE;
    uint8_t more_items[DLEP_DIALECT_MORE_BYTES];
    struct link_addresses planned = {0};
    struct dlep_fault fault;
    struct error error;

    if (session->connection->dialect)
        session_prepare_draft14(session, request,
                                &(struct writer){more_items, .capacity = sizeof(more_items)});
    if (needs_up && links_find(&worker->links, &session->modem, &message->key) == TABLE_NO_SLOT) {
        request_fail(&request->base, REQUEST_REFUSED, "%s is not up",
                     link_key_text(&message->key).text);
    } else if (message->key.id_length > 0 && !session_knows_link_id(session, &message->key)) {
        request_fail(&request->base, REQUEST_REFUSED, "the modem has never reported %s (RFC 8703)",
                     link_key_text(&message->key).text);
    } else if (message->type == DLEP_SESSION_UPDATE &&
               !plan_addresses(session, message, &planned, &error)) {
        request_fail(&request->base, REQUEST_REFUSED, "%s", error.text);
    } else if (message->type == DLEP_DESTINATION_UPDATE) { /* which has no response */
        if (dlep_session_tell(&session->dlep, message, &fault))
            request_answer(&request->base);
        else
            request_fail(&request->base, REQUEST_REFUSED, "%s", fault.text);
    } else if (!dlep_session_request(&session->dlep, message, (uintptr_t)request, &fault)) {
        request_fail(&request->base, REQUEST_REFUSED, "%s", fault.text);
    } else if (planned.items) {
        free(session->own_addresses.items);
        session->own_addresses = planned;
        return;
    }
    free(planned.items);
}

static void report_credit(struct session *session, struct modem_request *request)
{
    struct dlep_fault fault;
    bool is_draft14 = session->connection->dialect || request->message.key.mac_length > 0;

    if ((is_draft14 ? session_report_window : session_report_credit)(session, request, &fault))
        request_answer(&request->base);
    else
        request_fail(&request->base, REQUEST_REFUSED, "%s", fault.text);
}

void session_take_request(struct mail *mail)
{
    struct modem_request *request = container_of(mail, struct modem_request, base.mail);
    struct session *session = request->connection->session;
    bool is_open = session && session->modem.handle.modem && !session->ending;

    if (request->kind == REQUEST_CLEAR_PENALTY) {
        if (is_open)
            links_clear_penalty(&session->worker->links, &session->modem,
                                request->message.key.mac_length ? &request->message.key : NULL);
        request_answer(&request->base);
    } else if (request->kind == REQUEST_TERMINATE) {
        if (!session) {
            request_answer(&request->base);
            return;
        }
        request->next = session->terminations;
        session->terminations = request;
        session_terminate(session, DLEP_SUCCESS, "ended by the operator");
    } else if (is_open && request->kind == REQUEST_CREDIT) {
        report_credit(session, request);
    } else if (is_open) {
        send_request(session, request);
    } else {
        request_fail(&request->base, REQUEST_CANCELLED, "the session ended first");
    }
}
