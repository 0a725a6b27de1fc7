#include "modules/dlep/session/session.h"

#include <stdio.h>
#include <stdlib.h>

/* A modem that leaves this much of our responses unread is not read either, until it catches up. */
#define PAUSE_BACKLOG (2 * MIB)

static struct dlep_worker *worker_of(const struct dlep_session *dlep)
{
    return container_of(dlep->config, struct dlep_worker, dlep);
}

void session_note_change(struct session *session)
{
    if (list_empty(&session->changed))
        list_append(&session->worker->changed, &session->changed);
}

void session_warn(struct session *session, enum session_warning kind, const char *what,
                  const char *why)
{
    if (!(session->warned & 1u << kind))
        log_topic(session->worker->loop->setup.log, LOG_LEVEL_WARNING, "warnings about sessions",
                  "%s: %s: %s", session_name(session).text, what, why);
    session->warned |= 1u << kind;
}

static void report_end(struct peer_connection *connection, enum connection_end end,
                       const char *cause)
{
    connection->end = end;
    snprintf(connection->cause, sizeof(connection->cause), "%s", cause);
    connection_report(connection, &connection->ending);
}

/* The first cause stands. */
static void begin_ending(struct session *session, enum connection_end end, unsigned tolerances,
                         const char *cause)
{
    struct dlep_worker *worker = session->worker;

    session_note_change(session);
    if (session->ending)
        return;
    session->ending = true;
    session->record_due_ns = NEVER;
    if (session->modem.handle.modem) {
        session->modem.is_closed_by_us = end == CONNECTION_END_US;
        links_close(&worker->links, &session->modem, cause);
        counter_inc(&worker->counters.sessions_ended);
    } else {
        session->connection->looks_like = session->dlep.looks_like;
    }
    session->connection->tolerances = tolerances;
    report_end(session->connection, end, cause);
}

static void give_up_stream(struct session *session, void (*how)(struct stream *stream))
{
    if (session->stream)
        how(session->stream);
    session->stream = NULL;
    timer_cancel(&session->timer);
    session_note_change(session);
}

static void finish(struct session *session)
{
    session->connection->session = NULL;
    connection_report(session->connection, &session->connection->finished);
    for (struct modem_request *request = session->terminations, *next; request; request = next) {
        next = request->next;
        request_answer(&request->base);
    }
    if (session->connected)
        dlep_session_free(&session->dlep);
    scheduler_remove(&session->worker->scheduler, &session->account);
    list_remove(&session->node);
    list_remove(&session->changed);
    free(session->declined);
    free(session);
}

void session_settle(struct session *session)
{
    if (session->record_due_ns <= session_now_ns(session))
        session_publish_record(session);
    if (session->stream && session->dlep.state == DLEP_STATE_RESET)
        give_up_stream(session, stream_close);
    if (session->stream)
        timer_set(&session->worker->loop->timers, &session->timer,
                  min_u64(dlep_session_deadline(&session->dlep), session->record_due_ns));
    else if (!session->modem.handle.modem)
        finish(session);
}

void session_terminate(struct session *session, enum dlep_status status, const char *reason)
{
    if (session->ending)
        return;
    if (session->connected) {
        dlep_session_terminate(&session->dlep, status, reason, session_now_ns(session));
    } else {
        begin_ending(session, CONNECTION_END_US, 0, reason);
        give_up_stream(session, stream_abort);
    }
}

void session_drop(struct session *session)
{
    begin_ending(session, CONNECTION_END_US, 0, "the gateway stopped");
    give_up_stream(session, stream_abort);
    if (session->connected)
        dlep_session_abort(&session->dlep, "");
    if (session->modem.handle.modem)
        list_remove(&session->modem.closing);
    finish(session);
}

void session_extend_timeouts(struct session *session, uint64_t stalled_ns)
{
    if (session->connected)
        dlep_session_extend_timeouts(&session->dlep, stalled_ns);
    else if (session->stream)
        timer_set(&session->worker->loop->timers, &session->timer,
                  session->timer.deadline_ns + stalled_ns);
}

static void on_timer(struct timer *timer, uint64_t now_ns)
{
    struct session *session = container_of(timer, struct session, timer);

    if (session->connected) {
        scheduler_hear(&session->worker->scheduler, &session->account); /* it is not silent */
        dlep_session_tick(&session->dlep, now_ns);
        session_note_change(session);
    } else {
        begin_ending(session, CONNECTION_END_UNREACHED, 0, stream_end_text(STREAM_END_TIMED_OUT));
        give_up_stream(session, stream_abort);
    }
}

/* Stream events */

static void on_connected(void *owner)
{
    struct session *session = owner;
    const struct peer_connection *connection = session->connection;

    session->connected = true;
    dlep_session_start(&session->dlep, &session->worker->dlep,
                       connection->dialect ? &connection->dialect->offer
                                           : &connection->policy->offer,
                       connection->policy->tolerances, session_now_ns(session));
    session_note_change(session);
}

static inline __attribute__((always_inline)) void receive(struct session *session, bool in_dialect,
                                                          const uint8_t *data, size_t length)
{
    (in_dialect ? dlep_dialect_receive : dlep_session_receive)(
        &session->dlep, data, length, worker_of(&session->dlep)->links.now_ns);
    if (unlikely(session->dlep.state != DLEP_STATE_IN_SESSION))
        session_note_change(session);
}

static inline __attribute__((always_inline)) void arrive(struct session *session, bool in_dialect,
                                                         const uint8_t *data, size_t length)
{
    struct dlep_worker *worker = worker_of(&session->dlep);

    if (likely(scheduler_admits(&worker->scheduler, length, worker->links.now_ns)))
        receive(session, in_dialect, data, length);
    else
        scheduler_input(&worker->scheduler, &session->account, data, length);
}

static void on_received(void *owner, const uint8_t *data, size_t length)
{
    arrive(owner, false, data, length);
}

static void on_received_in_dialect(void *owner, const uint8_t *data, size_t length)
{
    arrive(owner, true, data, length);
}

static void update_pause(struct session *session)
{
    if (session->stream)
        stream_pause(session->stream, session->is_output_blocked || session->account.is_paused);
}

static void on_drained(void *owner)
{
    struct session *session = owner;

    if (session->is_output_blocked) {
        session->is_output_blocked = false;
        update_pause(session);
    }
}

static enum connection_end end_of(const struct session *session, enum stream_end why)
{
    if (session->connected)
        return why == STREAM_END_LOW_TTL ? CONNECTION_END_FAULT : CONNECTION_END_MODEM;
    return why == STREAM_END_LOW_TTL || why == STREAM_END_TLS ? CONNECTION_END_HANDSHAKE
                                                              : CONNECTION_END_UNREACHED;
}

static void on_ended(void *owner, enum stream_end why, const char *detail)
{
    struct session *session = owner;
    struct session_counters *counters = &session->worker->counters;
    char cause[CONNECTION_CAUSE_MAX];

    session->stream = NULL;
    scheduler_drain(&session->worker->scheduler, &session->account);
    give_up_stream(session, stream_abort); /* only now, since that input may have set the timer */
    links_sync(&session->worker->links);
    counter_add(&counters->sessions_low_ttl, why == STREAM_END_LOW_TTL);
    counter_add(&counters->sessions_tls_failed, why == STREAM_END_TLS);
    snprintf(cause, sizeof(cause), "%s%s%s", stream_end_text(why), detail ? ": " : "",
             detail ? detail : "");
    begin_ending(session, end_of(session, why),
                 why == STREAM_END_LOW_TTL ? DLEP_TOLERATE_LOW_TTL : 0, cause);
    if (session->connected)
        dlep_session_abort(&session->dlep, cause);
}

static struct stream *connect_to(struct session *session, enum stream_end *why)
{
    static const struct stream_events events = {on_connected, on_received, on_drained, on_ended};
    static const struct stream_events dialect_events = {on_connected, on_received_in_dialect,
                                                        on_drained, on_ended};
    const struct peer_connection *connection = session->connection;
    const struct io_connect connect = {
        .interface = connection->interface,
        .remote = connection->point.endpoint,
        .any_ttl = connection->dialect || connection->policy->tolerances & DLEP_TOLERATE_LOW_TTL,
        .events = connection->dialect ? &dialect_events : &events,
        .owner = session,
        .pool = connection->dialect ? STREAM_POOL_SIDE : STREAM_POOL_MAIN,
        .is_unwatched = connection->dialect, /* its modem may declare no heartbeats */
    };
    struct stream *tcp = io_connect(session->worker->loop->io, &connect, why);

    if (!tcp || !connection->point.tls)
        return tcp;

    struct stream *tls = tls_wrap(session->worker->tls, connection->tls, tcp, &connect.remote.addr);

    if (!tls) {
        *why = STREAM_END_NO_RESOURCES;
        stream_abort(tcp);
    }
    return tls;
}

void session_connect(struct mail *mail)
{
    struct peer_connection *connection = container_of(mail, struct peer_connection, connect);
    struct dlep_worker *worker = connection->worker;
    struct session *session =
        worker_is_stopping(worker->loop) ? NULL : aligned_alloc(CACHE_LINE, sizeof(*session));
    enum stream_end why;

    if (!session) {
        report_end(connection, CONNECTION_END_US, stream_end_text(STREAM_END_NO_RESOURCES));
        connection_report(connection, &connection->finished);
        return;
    }
    *session = (struct session){.worker = worker, .connection = connection, .record_due_ns = NEVER};
    connection->session = session;
    list_append(&worker->sessions, &session->node);
    list_init(&session->changed);
    scheduler_add(&worker->scheduler, &session->account);
    timer_init(&session->timer, on_timer);
    session->stream = connect_to(session, &why);
    if (session->stream)
        timer_set(&worker->loop->timers, &session->timer,
                  worker->links.now_ns + connection->connect_timeout_ns);
    else
        begin_ending(session, CONNECTION_END_UNREACHED, 0, stream_end_text(why));
}

/* DLEP events */

static bool on_send(struct dlep_session *dlep, const uint8_t *data, size_t length)
{
    struct session *session = session_of(dlep);

    if (!session->stream) /* the last of its input is still being read */
        return true;
    if (!stream_write(session->stream, data, length)) {
        counter_inc(&session->worker->counters.sessions_overflowed);
        return false;
    }
    if (!session->is_output_blocked && stream_backlog(session->stream) > PAUSE_BACKLOG) {
        session->is_output_blocked = true;
        update_pause(session);
        counter_inc(&session->worker->counters.sessions_paused);
        session_warn(session, SESSION_WARNING_UNREAD, "paused", "it does not read our responses");
    }
    return true;
}

static void on_reports(struct dlep_session *dlep, size_t count)
{
    links_stage(&worker_of(dlep)->links, &session_of(dlep)->modem, count);
}

/* It comes before each message that is not a report. */
static void on_sync(struct dlep_session *dlep)
{
    scheduler_charge_message(&worker_of(dlep)->scheduler, &session_of(dlep)->account);
    links_sync(&worker_of(dlep)->links);
}

static uint64_t *counter_of(struct session_counters *counters, enum dlep_status status)
{
    switch (status) {
    case DLEP_UNKNOWN_MESSAGE:
        return &counters->errors_unknown_message;
    case DLEP_UNEXPECTED_MESSAGE:
        return &counters->errors_unexpected_message;
    case DLEP_INVALID_DATA:
        return &counters->errors_invalid_data;
    case DLEP_INVALID_DESTINATION:
        return &counters->errors_invalid_destination;
    case DLEP_TIMED_OUT:
        return &counters->sessions_timed_out;
    default:
        return NULL;
    }
}

static void on_ending(struct dlep_session *dlep, enum dlep_cause cause,
                      const struct dlep_fault *fault)
{
    struct session *session = session_of(dlep);
    bool by_modem = cause == DLEP_CAUSE_PEER || cause == DLEP_CAUSE_TRANSPORT;
    uint64_t *errors = by_modem ? NULL : counter_of(&worker_of(dlep)->counters, fault->status);
    char text[CONNECTION_CAUSE_MAX];

    if (!errors) {
        /* With a remedy it has not simply left, and stays listed. */
        begin_ending(session,
                     fault->tolerances ? CONNECTION_END_FAULT
                     : by_modem        ? CONNECTION_END_MODEM
                                       : CONNECTION_END_US,
                     fault->tolerances, fault->text);
        return;
    }
    counter_inc(errors);
    snprintf(text, sizeof(text), "%s (status %u, %s)", fault->text, fault->status,
             dlep_status_name(fault->status));
    begin_ending(session, CONNECTION_END_FAULT, fault->tolerances, text);
}

static void on_tolerated(struct dlep_session *dlep, const struct dlep_fault *fault)
{
    log_topic(worker_of(dlep)->loop->setup.log, LOG_LEVEL_INFO, "departures tolerated",
              "%s: tolerated: %s", session_name(session_of(dlep)).text, fault->text);
}

const struct dlep_handlers session_handlers = {
    .send = on_send,
    .opened = session_opened,
    .ending = on_ending,
    .reports = on_reports,
    .sync = on_sync,
    .destination_up = session_destination_up,
    .destination_update = session_destination_update,
    .destination_down = session_destination_down,
    .session_update = session_update,
    .answered = session_answered,
    .tolerated = on_tolerated,
    .flow_changed = session_flow_changed,
    .flow_ignored = session_flow_ignored,
};

static void on_removed(struct links_modem *modem)
{
    session_note_change(container_of(modem, struct session, modem));
}

static bool on_judge(struct links_modem *modem, const struct link_report *report)
{
    struct session *session = container_of(modem, struct session, modem);

    scheduler_charge_message(&session->worker->scheduler, &session->account);
    return session_judge(modem, report);
}

const struct links_events session_links_events = {
    .unknown = session_unknown, .judge = on_judge, .removed = on_removed};

/* The scheduler's events */

static struct session *owner_of(struct time_account *account)
{
    return container_of(account, struct session, account);
}

static void take_input(struct time_account *account, const uint8_t *data, size_t length)
{
    receive(owner_of(account), owner_of(account)->dlep.dialect_state, data, length);
}

static void sync_links(struct time_account *account)
{
    links_sync(&owner_of(account)->worker->links);
}

static bool sweep(struct time_account *account)
{
    struct session *session = owner_of(account);

    sync_links(account);
    return !session->ending && links_sweep(&session->worker->links, &session->modem);
}

static void follow_pause(struct time_account *account)
{
    update_pause(owner_of(account));
}

static void warn_of_hog(struct time_account *account)
{
    session_warn(owner_of(account), SESSION_WARNING_HOG, "served last",
                 "it keeps taking more than an eighth of its worker's time");
}

const struct scheduler_ops session_scheduler_ops = {take_input, sweep, sync_links, follow_pause,
                                                    warn_of_hog};
