/* Pause and credit, between a session and the link model. No band or batch delay holds them up. */
#include "dlep/flow.h"
#include "gateway/session.h"

#define EPOCH_BITS 48 /* so that any reader of JSON keeps it exact */

/*
 * Nine bytes of a modem's can change a record of tens of KiB, which is then copied to the table,
 * the feed and each consumer. So a modem gets about 16 MB a second of that, and 128 KiB at once.
 */
#define NS_PER_RECORD_BYTE 64
#define BURST_NS (128 * KIB * NS_PER_RECORD_BYTE)
#define PLAIN_RECORD_BYTES 256

_Static_assert(FLOW_ANNEX_MAX + ATTRIBUTE_LIST_MAX <= FEED_MAX_ANNEX_BYTES, "the feed has room");

/* A session's id alone may come again after a restart of the gateway. */
static uint64_t epoch_of(const struct session *session)
{
    const struct table_identity *identity = &session->modem.handle.modem->identity;
    const uint64_t words[] = {identity->id, identity->since_ns};

    return hash_bytes(&(struct hash_key){0}, words, sizeof(words)) >> (64 - EPOCH_BITS) | 1;
}

static uint64_t record_bytes(const struct table_modem *modem)
{
    uint64_t bytes = PLAIN_RECORD_BYTES;

    for (size_t i = 0; i < LINK_ANNEXES; i++)
        bytes += table_annex_span(modem->annexes[i]).length;
    return bytes + (modem->addresses ? modem->addresses->count * sizeof(struct link_address) : 0);
}

static bool store_flow(struct session *session)
{
    struct links *links = &session->worker->links;
    uint8_t bytes[FLOW_ANNEX_MAX];
    struct writer annex = writer_on(bytes, sizeof(bytes));

    dlep_flow_describe(&session->dlep, epoch_of(session), &annex);
    if (!table_set_modem_annex(&links->table, &session->modem.handle, LINK_ANNEX_FLOW,
                               span_of_writer(&annex)))
        return false;
    session->paid_ns = max_u64(session->paid_ns, worker_now_ns(session->worker)) +
                       record_bytes(session->modem.handle.modem) * NS_PER_RECORD_BYTE;
    links_hurry(links);
    return true;
}

uint64_t session_flow_due_ns(const struct session *session)
{
    return session->is_outdated && !session->ending ? session->paid_ns - BURST_NS : NEVER;
}

/* If it cannot be published the session ends, since consumers would go on sending. */
void session_publish_flow(struct session *session)
{
    struct worker *worker = session->worker;

    session->is_outdated = session->paid_ns > worker_now_ns(worker) + BURST_NS;
    if (session->is_outdated) {
        counter_inc(&worker->counters.flow_changes_put_off);
        session_note_change(session);
    } else if (!store_flow(session) ||
               !links_publish_modem(&worker->links, &session->modem,
                                    worker->ports[session->call->interface].name)) {
        session_hang_up(session, DLEP_REQUEST_DENIED, SESSION_NO_ROOM);
    }
}

void session_flow_changed(struct dlep_session *dlep)
{
    struct session *session = session_of(dlep);

    counter_inc(&session->worker->counters.flow_changes);
    session_publish_flow(session);
}

void session_flow_ignored(struct dlep_session *dlep, const char *why)
{
    struct session *session = session_of(dlep);

    counter_inc(&session->worker->counters.flow_items_ignored);
    if (why)
        log_warning(session->worker->log, "%s: %s", session_name(session).text, why);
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
    const struct span before = links_annex_of(links, slot, LINK_ANNEX_FLOW);
    const struct span after = session_link_flow(session, message, before, &storage);

    if (span_equal(before, after))
        return true;
    counter_inc(&session->worker->counters.flow_changes);
    links_hurry(links);
    /* A Pause cannot wait for room in the feed while consumers go on sending. */
    return links_annex(links, slot, LINK_ANNEX_FLOW, after, true) &&
           !(links->table.details[slot].on_feed &&
             links->table.destinations[slot].waiting == LINKS_WAITING_WHOLE);
}

bool session_report_credit(struct session *session, const struct request *request,
                           struct dlep_fault *fault)
{
    if (request->epoch && request->epoch != epoch_of(session)) {
        *fault = (struct dlep_fault){.text = "the report is about another session, by its epoch"};
        return false;
    }
    return dlep_flow_report(&session->dlep, request->reports, request->report_count, fault);
}
