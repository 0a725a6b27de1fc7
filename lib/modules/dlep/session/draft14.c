/*
 * What only a session of draft 14 needs: the router's side of credit windowing (its section 9), and
 * the requests that differ. A destination's windows are kept in its attributes, and nowhere else.
 */
#include "modules/dlep/session/session.h"

/* The Modem Receive Window, all that was ever granted on it, and the Router Receive Window. */
#define WINDOW "credit_window"
#define GRANTED "credit_granted"
#define ROUTER_WINDOW "credit_router_window"

struct account {
    bool is_open; /* the destination uses credits */
    uint64_t granted;
    struct dlep_windows windows;
};

static struct account account_of(struct span list)
{
    struct account account = {0};
    struct attribute attribute;

    for (size_t cursor = 0; attribute_next(list, &cursor, &attribute);) {
        if (strcmp(attribute.name, WINDOW) == 0) {
            account.is_open = true;
            account.windows.modem = attribute_number(&attribute);
        } else if (strcmp(attribute.name, GRANTED) == 0) {
            account.granted = attribute_number(&attribute);
        } else if (strcmp(attribute.name, ROUTER_WINDOW) == 0) {
            account.windows.router = attribute_number(&attribute);
        }
    }
    return account;
}

static void store(struct writer *list, const struct account *account)
{
    if (account->is_open &&
        attribute_set_number(list, WINDOW, ATTRIBUTE_UNSIGNED, account->windows.modem) &&
        attribute_set_number(list, GRANTED, ATTRIBUTE_UNSIGNED, account->granted) &&
        attribute_set_number(list, ROUTER_WINDOW, ATTRIBUTE_UNSIGNED, account->windows.router))
        return;
    attribute_remove(list, WINDOW);
    attribute_remove(list, GRANTED);
    attribute_remove(list, ROUTER_WINDOW);
}

/* Section 9.2.1. Our own Up had the Grant, so there the modem's is in the ACK's Window Status. */
static struct account open_account(const struct draft14_settings *settings, bool is_ack,
                                   const struct dlep_window_items *heard)
{
    uint64_t grant = is_ack ? heard->windows.modem : heard->grant;

    return (struct account){
        .is_open = is_ack ? settings->announce_credit && heard->has_windows : heard->has_grant,
        .granted = grant,
        .windows = {grant, settings->credit_grant},
    };
}

/* Returns what we owe in reply. */
static struct dlep_window_items follow(const struct draft14_settings *settings,
                                       struct account *account,
                                       const struct dlep_window_items *heard)
{
    struct dlep_windows *windows = &account->windows;

    /* The draft does not say whether a Window Status counts the Grant beside it. */
    if (heard->has_grant) {
        windows->modem = dlep_window_add(windows->modem, heard->grant);
        account->granted = dlep_window_add(account->granted, heard->grant);
    } else if (heard->has_windows) {
        windows->modem = min_u64(windows->modem, heard->windows.modem);
    }
    if (heard->has_windows)
        windows->router = heard->windows.router;
    if (heard->has_request)
        windows->router = dlep_window_add(windows->router, settings->credit_grant);
    return (struct dlep_window_items){
        .has_grant = heard->has_request,
        .has_windows = heard->has_grant || heard->has_request,
        .grant = settings->credit_grant,
        .windows = *windows,
    };
}

static void keep_windows(struct session *session, const struct dlep_message *message,
                         struct writer *list)
{
    struct dlep_worker *worker = session->worker;
    const struct dlep_window_items heard = dlep_window_items_of(message, &session->dlep.terms);
    const struct account before = account_of(span_of_writer(list));
    struct account account = before;
    struct dlep_window_items owed = {0};

    if (message->type == DLEP_DESTINATION_UP) {
        account = open_account(worker->draft14, false, &heard);
        /* Consumers do not see a repeated Up, and go on counting from the first. */
        account.granted = dlep_window_add(account.granted, before.granted - before.windows.modem);
        owed.has_windows = account.is_open;
        owed.windows = account.windows;
    } else if (message->type == DLEP_DESTINATION_ANNOUNCE_RESPONSE && heard.has_windows) {
        account = open_account(worker->draft14, true, &heard);
    } else if (account.is_open) {
        owed = follow(worker->draft14, &account, &heard);
    } else if (heard.has_grant || heard.has_windows || heard.has_request) {
        counter_inc(&worker->counters.draft14_credits_ignored); /* sections 9.1.1 and 9.2.3 */
    }
    store(list, &account);
    dlep_window_items_owe(&session->dlep, &owed);
    if (before.is_open && before.windows.modem != account.windows.modem)
        links_commit_soon(&worker->links);
}

bool session_annotate_draft14(struct session *session, const struct dlep_message *message,
                              struct writer *list)
{
    if (message->type == DLEP_SESSION_INIT_RESPONSE)
        return dlep_dialect_describe(message, &session->dlep.terms, list);
    if (message->key.mac_length > 0 && session->dlep.terms.has_windows)
        keep_windows(session, message, list);
    return true;
}

static struct span attributes_of(const struct session *session, uint32_t slot)
{
    return slot == TABLE_NO_SLOT
               ? (struct span){0}
               : links_attachment_of(&session->worker->links, slot, LINK_ATTACHMENT_ATTRIBUTES);
}

void session_prepare_draft14(struct session *session, struct modem_request *request,
                             struct writer *items)
{
    const struct draft14_settings *settings = session->worker->draft14;
    struct dlep_message *message = &request->message;
    const struct account account = account_of(attributes_of(
        session, links_find(&session->worker->links, &session->modem, &message->key)));
    const struct dlep_window_items credit = {
        .has_grant = message->type == DLEP_DESTINATION_ANNOUNCE && settings->announce_credit &&
                     session->dlep.terms.has_windows,
        .has_windows = message->type == DLEP_DESTINATION_UPDATE && account.is_open, /* 9.1.3 */
        .grant = settings->credit_grant,
        .windows = account.windows,
    };

    if (message->type == DLEP_LINK_REQUEST) /* section 7.15 */
        dlep_dialect_put_timer(items, request->timeout_ns);
    dlep_window_items_put(items, &credit);
    message->more_items = span_of_writer(items);
}

bool session_report_window(struct session *session, const struct modem_request *request,
                           struct dlep_fault *fault)
{
    struct dlep_worker *worker = session->worker;
    const struct link_key *key = &request->message.key;
    const struct dlep_credit_report *report = request->reports;
    const uint32_t slot = links_find(&worker->links, &session->modem, key);
    const struct span before = attributes_of(session, slot);
    struct account account = account_of(before);
    struct writer list = session_attribute_list(session);
    uint8_t bytes[DLEP_DIALECT_MORE_BYTES];
    struct writer items = writer_on(bytes, sizeof(bytes));

    *fault = (struct dlep_fault){
        .text = "name one window, by the MAC of a destination of draft 14 that uses credits"};
    if (!session->connection->dialect || !account.is_open || request->report_count != 1)
        return false;
    account.windows.modem =
        min_u64(account.windows.modem, account.granted - min_u64(report->spent, account.granted));
    writer_bytes(&list, before.data, before.length);
    store(&list, &account);
    *fault = (struct dlep_fault){.text = "the gateway's memory is full"};
    if (!links_attachment(&worker->links, slot, LINK_ATTACHMENT_ATTRIBUTES, span_of_writer(&list),
                          true))
        return false;
    dlep_window_items_put(&items, &(struct dlep_window_items){.has_windows = true,
                                                              .has_request = true,
                                                              .windows = account.windows});

    const struct dlep_message update = {DLEP_DESTINATION_UPDATE, .key = *key,
                                        .more_items = span_of_writer(&items)};

    return !report->wants_more || dlep_session_send_update(&session->dlep, &update, fault);
}
