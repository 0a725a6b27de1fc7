/* Pause and credit, between a session and the link model. No band or batch delay holds them up. */
#include "dlep/flow/flow.h"
#include "modules/dlep/session/session.h"

#define EPOCH_BITS 48 /* so that any reader of JSON keeps it exact */

_Static_assert(FLOW_ATTACHMENT_MAX + ATTRIBUTE_LIST_MAX <= FEED_MAX_ATTACHMENT_BYTES,
               "the feed has room");

/* A session's id alone may come again after a restart of the gateway. */
static uint64_t epoch_of(const struct session *session)
{
    const struct table_identity *identity = &session->modem.handle.modem->identity;
    const uint64_t words[] = {identity->id, identity->since_ns};

    return hash_bytes(&(struct hash_key){0}, words, sizeof(words)) >> (64 - EPOCH_BITS) | 1;
}

bool session_store_flow(struct session *session)
{
    struct links *links = &session->worker->links;
    uint8_t bytes[FLOW_ATTACHMENT_MAX];
    struct writer attachment = writer_on(bytes, sizeof(bytes));

    dlep_flow_describe(&session->dlep, epoch_of(session), &attachment);
    links_commit_soon(links);
    return table_set_modem_attachment(&links->table, &session->modem.handle, LINK_ATTACHMENT_FLOW,
                                      span_of_writer(&attachment));
}

void session_flow_changed(struct dlep_session *dlep)
{
    struct session *session = session_of(dlep);

    counter_inc(&session->worker->counters.flow_changes);
    session_publish_record(session);
}

void session_flow_ignored(struct dlep_session *dlep, const char *why)
{
    struct session *session = session_of(dlep);

    counter_inc(&session->worker->counters.flow_items_ignored);
    if (why)
        log_warning(session->worker->loop->setup.log, "%s: %s", session_name(session).text, why);
}

struct span session_link_flow(const struct session *session, const struct dlep_message *message,
                              struct span before, struct flow_link *storage)
{
    if (likely(!message->has_flow))
        return before;
    *storage = (struct flow_link){0};
    if (before.length > 0)
        memcpy(storage, before.data, sizeof(*storage));
    dlep_flow_annotate(&session->dlep, message, storage);
    return (struct span){(const uint8_t *)storage, sizeof(*storage)};
}

bool session_refresh_flow(struct session *session, uint32_t slot,
                          const struct dlep_message *message)
{
    struct links *links = &session->worker->links;
    struct flow_link storage;
    const struct span before = links_attachment_of(links, slot, LINK_ATTACHMENT_FLOW);
    const struct span after = session_link_flow(session, message, before, &storage);

    if (span_equal(before, after))
        return true;
    counter_inc(&session->worker->counters.flow_changes);
    links_commit_soon(links);
    /* A Pause cannot wait for room in the feed while consumers go on sending. */
    return links_attachment(links, slot, LINK_ATTACHMENT_FLOW, after, true) &&
           !(links->table.destinations[slot].on_feed &&
             links->table.destinations[slot].waiting == LINKS_WAITING_WHOLE);
}

bool session_report_credit(struct session *session, const struct modem_request *request,
                           struct dlep_fault *fault)
{
    if (request->epoch && request->epoch != epoch_of(session)) {
        *fault = (struct dlep_fault){.text = "the report is about another session, by its epoch"};
        return false;
    }
    return dlep_flow_report(&session->dlep, request->reports, request->report_count, fault);
}
