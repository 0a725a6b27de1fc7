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
    if (response->is_withdrawn) {
        request_fail(&request->base, REQUEST_REFUSED,
                     "the modem accepted %s, but the gateway cannot keep it: %s",
                     link_key_text(&response->key).text,
                     response->status == DLEP_REQUEST_DENIED
                         ? session_of(dlep)->last_limit
                         : "the modem's own destinations have another MAC format");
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

/* A request whose caller has timed out no longer stands in the way, if the session allows that. */
static void give_up_expired(struct session *session, const struct link_key *key, uint64_t now_ns)
{
    const struct modem_request *open =
        (void *)(uintptr_t)dlep_session_may_give_up(&session->dlep, key);

    if (open && open->deadline_ns <= now_ns)
        dlep_session_give_up(&session->dlep, key);
}

static void send_request(struct session *session, struct modem_request *request)
{
    struct dlep_worker *worker = session->worker;
    const struct dlep_message *message = &request->message;
    bool needs_up = message->key.mac_length > 0 && message->type != DLEP_DESTINATION_ANNOUNCE;
    uint8_t more_items[DLEP_DIALECT_MORE_BYTES];
    const uint64_t asked_ns = request->deadline_ns - request->timeout_ns;
    struct dlep_fault fault;

    give_up_expired(session, &(struct link_key){0}, asked_ns);
    give_up_expired(session, &message->key, asked_ns);
    if (session->connection->dialect)
        session_prepare_draft14(session, request,
                                &(struct writer){more_items, .capacity = sizeof(more_items)});
    if (needs_up && links_find(&worker->links, &session->modem, &message->key) == TABLE_NO_SLOT) {
        request_fail(&request->base, REQUEST_REFUSED, "%s is not up",
                     link_key_text(&message->key).text);
    } else if (message->key.id_length > 0 && !session_knows_link_id(session, &message->key)) {
        request_fail(&request->base, REQUEST_REFUSED, "the modem has never reported %s (RFC 8703)",
                     link_key_text(&message->key).text);
    } else if (message->type == DLEP_DESTINATION_UPDATE) { /* which has no response */
        if (dlep_session_send_update(&session->dlep, message, &fault))
            request_answer(&request->base);
        else
            request_fail(&request->base, REQUEST_REFUSED, "%s", fault.text);
    } else if (!dlep_session_request(&session->dlep, message, (uintptr_t)request, &fault)) {
        request_fail(&request->base, REQUEST_REFUSED, "%s", fault.text);
    }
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
