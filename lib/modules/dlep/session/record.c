/* What a modem says of itself: its record in the table and the feed, and its session-wide metrics.
 */
#include "base/text.h"
#include "modules/dlep/registry/remedy.h"
#include "modules/dlep/session/session.h"

/*
 * Nine bytes of a modem's can change a record of tens of KiB, which is then copied to the table,
 * the feed and each consumer. So a modem gets about 16 MB a second of that, and 128 KiB at once.
 */
#define NS_PER_RECORD_BYTE 64
#define BURST_NS (128 * KIB * NS_PER_RECORD_BYTE)
#define PLAIN_RECORD_BYTES 256

#define OVERWRITES_TO_WARN 2 /* one is what a Session Update is for */

_Static_assert(DLEP_MAX_EXTENSIONS <= TABLE_MAX_EXTENSIONS, "the table holds any session's");

static uint64_t record_bytes(const struct table_modem *modem)
{
    uint64_t bytes = PLAIN_RECORD_BYTES;

    for (size_t i = 0; i < LINK_ATTACHMENTS; i++)
        bytes += table_attachment_span(modem->attachments[i]).length;
    return bytes + (modem->addresses ? modem->addresses->count * sizeof(struct link_address) : 0);
}

static void publish_by(struct session *session, uint64_t due_ns)
{
    if (due_ns < session->record_due_ns && !session->ending) {
        session->record_due_ns = due_ns;
        session_note_change(session);
    }
}

/* If it cannot be published the session ends, since consumers would go on by the old one. */
void session_publish_record(struct session *session)
{
    struct dlep_worker *worker = session->worker;
    const uint64_t now_ns = worker->links.now_ns;

    session->record_due_ns = NEVER;
    if (session->paid_ns > now_ns + BURST_NS) {
        counter_inc(&worker->counters.flow_changes_put_off);
        publish_by(session, session->paid_ns - BURST_NS);
    } else if ((session->dlep.flow && !session_store_flow(session)) ||
               !links_publish_modem(
                   &worker->links, &session->modem,
                   worker_port_name(worker->loop, session->connection->interface))) {
        session_terminate(session, DLEP_REQUEST_DENIED, SESSION_NO_ROOM);
    } else {
        session->paid_ns = max_u64(session->paid_ns, now_ns) +
                           record_bytes(session->modem.handle.modem) * NS_PER_RECORD_BYTE;
    }
}

/* These two set *is_news if they store something else, and are false when memory is out. */

static bool store_addresses(struct session *session, bool *is_news)
{
    const struct link_addresses *reported = &session->dlep.peer_addresses;
    struct link_addresses set = {session->worker->loop->addresses, 0,
                                 session->worker->links.tuning.max_addresses};
    struct table_handle *handle = &session->modem.handle;

    for (uint32_t i = 0; i < reported->count; i++) {
        const struct link_address address = dlep_without_host_bits(&reported->items[i]);

        if (!session_finds_too_large(session, &address))
            link_addresses_edit(&set, &address, true);
    }
    if (table_addresses_equal(handle->modem->addresses, &set))
        return true;
    *is_news = true;
    return table_set_modem_addresses(&session->worker->links.table, handle, &set);
}

static bool store_attributes(struct session *session, const struct dlep_message *message,
                             bool *is_news)
{
    struct table_handle *handle = &session->modem.handle;
    const struct span before =
        table_attachment_span(handle->modem->attachments[LINK_ATTACHMENT_ATTRIBUTES]);
    const struct span after = session_annotate(session, message, before);

    if (span_equal(before, after))
        return true;
    *is_news = true;
    return table_set_modem_attachment(&session->worker->links.table, handle,
                                      LINK_ATTACHMENT_ATTRIBUTES, after);
}

static void describe(struct session *session, const struct dlep_message *message, bool is_news)
{
    struct links *links = &session->worker->links;
    const struct damp_verdict verdict = links_report_modem(&session->modem, &message->numbers);

    if ((message->address_count > 0 && !store_addresses(session, &is_news)) ||
        !store_attributes(session, message, &is_news))
        session_terminate(session, DLEP_REQUEST_DENIED, SESSION_NO_ROOM);
    else if (is_news || verdict.publish)
        session_publish_record(session);
    else if (verdict.differs)
        publish_by(session, links->now_ns + session->modem.filters->config.settle_ns);
}

/* Describes the negotiated numeric private items in `fields`, which is all zero. */
static struct table_fields declare_numbers(struct session *session,
                                           struct table_field fields[static LINK_NUMBERS_MAX])
{
    const struct dlep_terms *terms = &session->dlep.terms;
    size_t count = 0;

    for_each_bit(place, terms->privates) {
        const struct dlep_private *entry = &terms->offer->privates.entries[place];
        struct table_field *field = &fields[place];

        if (!attribute_is_number(entry->type))
            continue;
        field->type = entry->type;
        memcpy(field->name, entry->name, sizeof(field->name));
        if (entry->band_is_relative)
            field->relative_band = damp_fraction(entry->band);
        else
            field->band = entry->band - (entry->band > 0);
        session->numbers_size += attribute_size(entry->name, sizeof(uint64_t));
        count = place + 1;
    }
    return (struct table_fields){fields, count};
}

void session_opened(struct dlep_session *dlep, const struct dlep_message *message)
{
    struct session *session = session_of(dlep);
    struct dlep_worker *worker = session->worker;
    struct peer_connection *connection = session->connection;
    struct table_identity identity = {
        .id = connection->id,
        .since_ns = worker->links.now_ns,
        .endpoint = connection->point.endpoint,
        .interface = connection->interface,
        .heartbeat_ms = message->heartbeat_ms,
        .secured_medium = message->secured_medium,
        .tls = connection->point.tls,
        .keeps_own = connection->policy->session_metrics == SESSION_METRICS_DEFAULTS,
        .protocol = connection->dialect ? LINK_PROTOCOL_DRAFT14 : LINK_PROTOCOL_DLEP,
    };
    struct table_field fields[LINK_NUMBERS_MAX] = {0};
    char peer_type[FEED_TEXT_MAX];

    identity.extension_count = dlep_terms_numbers(&dlep->terms, identity.extensions);
    text_sanitize(peer_type, sizeof(peer_type), message->peer_type);
    if (!links_open(&worker->links, &session->modem, &identity, peer_type, &message->metrics,
                    declare_numbers(session, fields))) {
        session_terminate(session, DLEP_REQUEST_DENIED, "the gateway's memory is full");
        return;
    }
    counter_inc(&worker->counters.sessions_opened);
    counter_add(&worker->counters.draft14_sessions_opened, connection->dialect != NULL);
    timer_set(&worker->loop->timers, &session->timer, dlep_session_deadline(dlep));
    connection->looks_like = dlep->looks_like;
    connection->modem_slot = session->modem.handle.modem->slot;
    connection_report(connection, &connection->opened);
    describe(session, message, true);
}

/*
 * Some modems mean their Session Updates as defaults. They show it by overwriting their links again
 * and again, or by repeating one that did. What the last one overwrote is known only by now.
 */
static void watch_for_overwrites(struct session *session, bool repeats)
{
    if (session->overwrites == OVERWRITES_TO_WARN)
        return;
    session->overwrites += session->modem.has_overwritten || (repeats && session->overwrites > 0);
    session->modem.has_overwritten = false;
    if (session->overwrites == OVERWRITES_TO_WARN)
        session_warn(session, SESSION_WARNING_OVERWRITES,
                     "its Session Updates keep overwriting the metrics of its destinations",
                     remedy_of_overwrites(session->connection->policy,
                                          &session->connection->point.endpoint.addr)
                         .text);
}

enum dlep_status session_update(struct dlep_session *dlep, const struct dlep_message *message)
{
    struct session *session = session_of(dlep);
    const bool differs = links_set_defaults(&session->modem, &message->metrics);

    counter_inc(&session->worker->counters.session_updates_in);
    if (session->modem.handle.stale > 0)
        scheduler_defer_work(&session->worker->scheduler, &session->account);
    if (message->metrics.present)
        watch_for_overwrites(session, !differs);
    describe(session, message, differs);
    return DLEP_SUCCESS;
}
