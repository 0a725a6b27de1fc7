/* The recording owner of a session under test. */
#include "rig.h"

#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>

#include "dlep/draft14/dialect.h"

static struct rig *rig_of(struct dlep_session *session)
{
    return container_of(session, struct rig, session);
}

static PRINTF(2, 3) void note(struct rig *rig, const char *format, ...)
{
    char text[256];
    va_list arguments;

    va_start(arguments, format);
    vsnprintf(text, sizeof(text), format, arguments);
    va_end(arguments);
    writer_bytes(&rig->events, text, strlen(text));
    assert_false(rig->events.overflow);
}

static void maybe_quit(struct rig *rig, const char *event)
{
    if (rig->quit_at && strcmp(rig->quit_at, event) == 0)
        dlep_session_terminate(&rig->session, DLEP_SHUTTING_DOWN, "", rig->now_ns);
}

static enum dlep_status record(struct dlep_session *session, const char *event,
                               const struct dlep_message *message)
{
    struct rig *rig = rig_of(session);
    struct dlep_address_change change;

    assert_int_equal(session->state, DLEP_STATE_IN_SESSION);
    note(rig, "%s", event);
    if (message->key.mac)
        note(rig, " %" PRIx64, message->key.mac);
    if (message->key.id_length > 0)
        note(rig, "%s", strchr(link_key_text(&message->key).text, '/'));
    if (message->has_flow && message->key.mac && rig->config.role == DLEP_ROUTER)
        dlep_flow_annotate(session, message, &rig->link);
    if (message->potentially_direct)
        note(rig, " P");
    if (message->has_hop_action)
        note(rig, " action=%u", message->hop_action);
    for_each_bit(metric, message->metrics.present)
        note(rig, " %s=%" PRIu64, link_metric_info[metric].name,
             link_metric_get(&message->metrics, metric));
    for (size_t cursor = 0; dlep_next_address(message, &cursor, &change);)
        note(rig, " %c%s", change.add ? '+' : '-', link_address_text(&change.address).text);
    note(rig, ";");
    maybe_quit(rig, event);
    return rig->verdict;
}

static bool on_send(struct dlep_session *session, const uint8_t *data, size_t length)
{
    struct rig *rig = rig_of(session);

    if (!rig->send_fails)
        writer_bytes(&rig->sent, data, length);
    return !rig->send_fails;
}

static void on_opened(struct dlep_session *session, const struct dlep_message *message)
{
    record(session, "opened", message);
}

static void on_ending(struct dlep_session *session, enum dlep_cause cause,
                      const struct dlep_fault *fault)
{
    struct rig *rig = rig_of(session);

    assert_int_equal(rig->endings++, 0);
    rig->cause = cause;
    rig->fault = *fault;
    note(rig, "ending %u;", fault->status);
}

static void on_reports(struct dlep_session *session, size_t count)
{
    struct rig *rig = rig_of(session);
    const struct link_report *report = &rig->report;

    assert_int_equal(count, 1);
    if (report->kind.parts & (LINK_REPORT_UNJUDGED | LINK_REPORT_FINGERPRINT))
        dlep_session_judge(session, report, rig->now_ns);
    else
        record(session, "metrics",
               &(struct dlep_message){.key = report->key, .metrics = report->metrics});
}

static void on_sync(struct dlep_session *session)
{
    rig_of(session)->syncs++;
    maybe_quit(rig_of(session), "sync");
}

static enum dlep_status on_up(struct dlep_session *session, const struct dlep_message *message,
                              struct dlep_message *response UNUSED)
{
    return record(session, "up", message);
}

/* As a modem it grants what is asked. */
static enum dlep_status on_update(struct dlep_session *session, const struct dlep_message *message,
                                  struct dlep_message *response)
{
    if (response)
        response->metrics = message->metrics;
    return record(session, "update", message);
}

static enum dlep_status on_down(struct dlep_session *session, const struct dlep_message *message)
{
    return record(session, "down", message);
}

static enum dlep_status on_session_update(struct dlep_session *session,
                                          const struct dlep_message *message)
{
    record(session, "session", message);
    return DLEP_SUCCESS;
}

static void on_answered(struct dlep_session *session, uint64_t cookie,
                        const struct dlep_message *response)
{
    if (response)
        note(rig_of(session), "answer %" PRIu64 "=%u;", cookie, response->status);
    else
        note(rig_of(session), "answer %" PRIu64 " none;", cookie);
    maybe_quit(rig_of(session), "answer");
}

static void on_tolerated(struct dlep_session *session, const struct dlep_fault *fault)
{
    rig_of(session)->fault = *fault;
    note(rig_of(session), "tolerated %s;", dlep_tolerance_names[__builtin_ctz(fault->tolerances)]);
    maybe_quit(rig_of(session), "tolerated");
}

static void on_flow_changed(struct dlep_session *session)
{
    note(rig_of(session), "flow;");
    maybe_quit(rig_of(session), "flow");
}

static void on_flow_ignored(struct dlep_session *session, const char *why)
{
    note(rig_of(session), "ignored %s;", why ?: "again");
}

static void on_flow_declare(struct dlep_session *session, struct writer *items)
{
    put_hex(items, rig_of(session)->flow_items ?: "");
}

static void on_credit_requested(struct dlep_session *session, const struct dlep_message *request,
                                struct writer *grants)
{
    for (unsigned fid = 1; fid <= RIG_FIDS; fid++) {
        uint64_t left = 0;

        dlep_credit_status(request, fid, &left);
        if (dlep_credit_is_requested(request, fid))
            dlep_encode_grant(grants, fid, RIG_WINDOW_BYTES - left);
    }
    note(rig_of(session), "credit;");
}

struct rig *rig_offering(enum dlep_role role, const struct dlep_offer *offer, unsigned tolerances)
{
    /* A rig's buffers outlive it, since thousands of large blocks would slow the sanitizers. */
    static uint8_t buffers[2][2][RIG_BYTES];
    static unsigned turn;
    struct rig *rig = memset(aligned_alloc(_Alignof(struct rig), sizeof(*rig)), 0, sizeof(*rig));

    assert_non_null(rig);
    turn = !turn;
    rig->sent = writer_on(buffers[turn][0], RIG_BYTES);
    rig->events = writer_on(buffers[turn][1], RIG_BYTES - 1);
    rig->now_ns = NS_PER_S;
    rig->handlers = (struct dlep_handlers){
        .send = on_send,
        .opened = on_opened,
        .ending = on_ending,
        .reports = on_reports,
        .sync = on_sync,
        .destination_up = on_up,
        .destination_update = on_update,
        .destination_down = on_down,
        .session_update = on_session_update,
        .answered = on_answered,
        .tolerated = on_tolerated,
        .flow_changed = on_flow_changed,
        .flow_ignored = on_flow_ignored,
        .flow_declare = on_flow_declare,
        .credit_requested = on_credit_requested,
    };
    rig->room = (struct link_room){&rig->report, &rig->report + 1};
    rig->config = (struct dlep_config){
        .role = role,
        .handlers = &rig->handlers,
        .counters = &rig->counters,
        .room = role == DLEP_ROUTER ? &rig->room : NULL,
        .secret = {0x243f6a8885a308d3, 0x13198a2e03707344},
        .peer_type = "t",
        .secured_medium = true,
        .heartbeat_ms = RIG_HEARTBEAT_MS,
        .init_timeout_ns = 10 * NS_PER_S,
        .max_addresses = RIG_MAX_ADDRESSES,
        .declared = {.core = {1, 2, 3, 4, 5, .present = LINK_BIT(LINK_RESOURCES) - 1}},
    };
    rig->offer = *offer;
    dlep_session_start(&rig->session, &rig->config, &rig->offer, tolerances, rig->now_ns);
    return rig;
}

struct rig *rig_initializing(enum dlep_role role, unsigned tolerances)
{
    struct rig *rig = rig_offering(role, &(struct dlep_offer){0}, tolerances);

    forget_record(rig);
    return rig;
}

struct rig *rig_opened(struct rig *rig, unsigned type, const char *items, const char *more)
{
    char all[1024];

    snprintf(all, sizeof(all), "%s%s", items, more);
    feed(rig, type, all);
    assert_int_equal(rig->session.state, DLEP_STATE_IN_SESSION);
    forget_record(rig);
    return rig;
}

struct rig *rig_router(const char *more_items, unsigned tolerances)
{
    return rig_opened(rig_initializing(DLEP_ROUTER, tolerances), 2, WELCOME, more_items);
}

struct rig *rig_modem(void)
{
    return rig_opened(rig_initializing(DLEP_MODEM, 0), 1, PEER_TYPE, INTERVAL);
}

void rig_free(struct rig *rig)
{
    dlep_session_free(&rig->session);
    free(rig);
}

void put_message(struct writer *writer, unsigned type, const char *items)
{
    size_t start = writer->length;

    writer_be(writer, type << 16, 4);
    put_hex(writer, items);
    assert_false(writer->overflow);
    store_be16(writer->data + start + 2, writer->length - start - 4);
}

void feed_bytes(struct rig *rig, const uint8_t *data, size_t length)
{
    uint8_t *copy = malloc(max_u64(length, 1));

    assert_non_null(copy);
    memcpy(copy, data, length);
    (rig->offer.dialect ? dlep_dialect_receive : dlep_session_receive)(&rig->session, copy, length,
                                                                       rig->now_ns);
    free(copy);
}

void feed_hex(struct rig *rig, const char *hex)
{
    uint8_t bytes[1024];
    struct writer writer = writer_on(bytes, sizeof(bytes));

    put_hex(&writer, hex);
    feed_bytes(rig, bytes, writer.length);
}

void feed(struct rig *rig, unsigned type, const char *items)
{
    uint8_t bytes[1024];
    struct writer writer = writer_on(bytes, sizeof(bytes));

    put_message(&writer, type, items);
    feed_bytes(rig, bytes, writer.length);
}

void pass_ms(struct rig *rig, uint64_t ms)
{
    uint64_t end_ns = rig->now_ns + ms * NS_PER_MS;

    while (dlep_session_deadline(&rig->session) <= end_ns) {
        rig->now_ns = dlep_session_deadline(&rig->session);
        dlep_session_tick(&rig->session, rig->now_ns);
    }
    rig->now_ns = end_ns;
    dlep_session_tick(&rig->session, end_ns);
}

void expect_sent(struct rig *rig, const char *hex)
{
    assert_hex(&rig->sent, hex);
    rig->sent.length = 0;
}

void expect_events(struct rig *rig, const char *events)
{
    rig->events.data[rig->events.length] = '\0';
    assert_string_equal((char *)rig->events.data, events);
    rig->events.length = 0;
}

void forget_record(struct rig *rig)
{
    rig->sent.length = rig->events.length = 0;
    rig->syncs = 0;
}

void expect_terminated(struct rig *rig, unsigned status)
{
    const uint8_t *sent = rig->sent.data;

    assert_int_equal(rig->session.state, DLEP_STATE_TERMINATING);
    assert_int_equal(rig->endings, 1);
    assert_int_equal(rig->fault.status, status);
    assert_int_equal(load_be32(sent), 5 << 16 | (rig->sent.length - 4));
    assert_int_equal(load_be32(sent + 4), 1 << 16 | (rig->sent.length - 8));
    assert_int_equal(sent[8], status);
    rig_free(rig);
}
