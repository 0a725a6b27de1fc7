/* A session's states and timers, and its output (RFC 8175 sections 7.2 to 7.5). */
#include <stdlib.h>

#include "base/text.h"
#include "dlep/flow/parts.h"
#include "dlep/session/machine.h"

#define MIN_HEARTBEAT_MS 1000 /* section 7.3.1 */
#define DECLARED_FLOW_BYTES (16 * KIB)
#define TERMINATING_INTERVALS 4 /* section 7.4 */

/* Only the dialect's can be zero. */
static uint32_t own_interval_ms(const struct dlep_session *session)
{
    const struct dlep_dialect *dialect = dlep_session_dialect(session);

    return dialect ? dialect->config.heartbeat_ns / NS_PER_MS : session->config->heartbeat_ms;
}

/* Ours stands in until the peer has named its own. */
static uint64_t peer_interval_ns(const struct dlep_session *session)
{
    uint32_t interval_ms = session->peer_heartbeat_ms ?: own_interval_ms(session);

    return max_u64(interval_ms, MIN_HEARTBEAT_MS) * NS_PER_MS;
}

static uint64_t silence_limit_ns(const struct dlep_session *session)
{
    const struct dlep_dialect *dialect = dlep_session_dialect(session);

    if (!dialect) {
        uint64_t missed = session->terms.offer->heartbeat_threshold ?: DLEP_MIN_HEARTBEAT_THRESHOLD;

        /* Half an interval more, since the last of them may only be late. */
        return session->peer_heartbeat_ms ? peer_interval_ns(session) * (2 * missed + 1) / 2
                                          : NEVER;
    }

    uint64_t intervals_ns = session->peer_heartbeat_ms * NS_PER_MS * DRAFT14_SILENT_INTERVALS;

    return min_u64(intervals_ns ?: NEVER, dialect->config.max_silence_ns ?: NEVER);
}

static uint64_t silent_ns(const struct dlep_session *session)
{
    return session->heard_ns + min_u64(silence_limit_ns(session), NEVER - session->heard_ns);
}

/* A radio of draft 14 may allow one interval and no more for the first. */
static uint64_t first_heartbeat_ns(const struct dlep_session *session, uint64_t now_ns)
{
    uint64_t interval_ns = own_interval_ms(session) * NS_PER_MS;

    if (!session->dialect_state)
        return now_ns + interval_ns;
    return interval_ns > 0 ? now_ns + interval_ns / 2 : NEVER;
}

void dlep_session_write(struct dlep_session *session, const uint8_t *data, size_t length)
{
    struct dlep_counters *counters = session->config->counters;

    if (!session->send(session, data, length)) {
        dlep_session_abort(session, "the connection takes no more bytes");
        return;
    }
    counter_inc(&counters->messages_out);
    counter_inc(&counters->out_by_type[dlep_counted_type(load_be16(data))]);
}

void dlep_session_send(struct dlep_session *session, const struct dlep_message *message)
{
    uint8_t buffer[DLEP_MAX_MESSAGE];
    struct writer writer = writer_on(buffer, sizeof(buffer));

    if (dlep_encode_on_terms(&writer, message, &session->terms))
        dlep_session_write(session, buffer, writer.length);
    else
        dlep_session_abort(session, "a message to send is longer than DLEP allows");
}

static void send_empty(struct dlep_session *session, unsigned type)
{
    uint8_t header[DLEP_HEADER_LENGTH];

    store_be32(header, dlep_header(type, 0));
    dlep_session_write(session, header, sizeof(header));
}

/* A modem declares the metrics that it must (section 12.6), whether or not its owner set them. */
static uint16_t own_metrics(const struct dlep_session *session)
{
    uint16_t metrics = session->config->declared.present | LINK_RANGE_BITS;

    for_each_bit(metric, LINK_CORE_BITS) {
        if (dlep_items_of(LINK_BIT(metric)) &
            dlep_message_rules[DLEP_SESSION_INIT_RESPONSE].required)
            metrics |= LINK_BIT(metric);
    }
    return metrics & dlep_terms_metrics(&session->terms) & ~LINK_BIT(LINK_HOP_COUNT);
}

static void send_initialization(struct dlep_session *session, enum dlep_status status)
{
    const struct dlep_config *config = session->config;
    const struct dlep_terms *terms = &session->terms;
    uint16_t numbers[DLEP_MAX_EXTENSIONS];
    struct writer list = writer_on(numbers, sizeof(numbers));
    uint8_t flow_items[DECLARED_FLOW_BYTES];
    struct writer flow = writer_on(flow_items, sizeof(flow_items));
    struct dlep_address_change addresses[DLEP_MAX_OWN_ADDRESSES];

    dlep_offer_list(terms->offer, &list);
    for (uint32_t i = 0; i < terms->offer->addresses.count; i++)
        addresses[i] = (struct dlep_address_change){terms->offer->addresses.items[i], .add = true};

    struct dlep_message message = {
        .type = DLEP_SESSION_INIT,
        .status = status,
        .heartbeat_ms = own_interval_ms(session),
        .peer_type = span_of_string(config->peer_type ?: ""),
        .extensions = span_of_writer(&list),
        .addresses = addresses,
        .address_count = terms->offer->addresses.count,
    };

    if (config->role == DLEP_MODEM) {
        message.type = DLEP_SESSION_INIT_RESPONSE;
        message.secured_medium = config->secured_medium;
        message.metrics = config->declared;
        message.metrics.present = own_metrics(session);
        if (dlep_terms_have(terms, DLEP_LINK_ID))
            message.link_id_length = terms->offer->link_id_length;
        if (session->flow)
            config->handlers->flow_declare(session, &flow);
        message.more_items = span_of_writer(&flow);
    }
    dlep_session_send(session, &message);
}

void dlep_session_start(struct dlep_session *session, const struct dlep_config *config,
                        const struct dlep_offer *offer, unsigned tolerances, uint64_t now_ns)
{
    *session = (struct dlep_session){
        .config = config,
        .rules = offer->dialect ? draft14_message_rules : dlep_message_rules,
        .send = offer->dialect ? dlep_dialect_send : config->handlers->send,
        .dialect_state = offer->dialect ? calloc(1, sizeof(*session->dialect_state)) : NULL,
        .tolerances =
            tolerances | (tolerances & DLEP_TOLERATE_UNNEGOTIATED_ITEMS ? DLEP_SKIP_LINK_IDS : 0),
        .terms.offer = offer,
        .heard_ns = now_ns,
        .due_ns = now_ns + min_u64(config->init_timeout_ns, NEVER - now_ns),
    };
    if (offer->dialect && !session->dialect_state)
        dlep_session_abort(session, "no memory for the session");
    else if (config->role == DLEP_ROUTER)
        send_initialization(session, DLEP_SUCCESS);
}

void dlep_session_open(struct dlep_session *session, const struct dlep_message *message,
                       const struct dlep_terms *terms, uint64_t now_ns)
{
    const struct dlep_config *config = session->config;
    bool is_modem = config->role == DLEP_MODEM;

    session->terms = *terms;
    session->terms.link_id_length =
        (is_modem ? terms->offer->link_id_length : message->link_id_length)
            ?: DLEP_DEFAULT_LINK_ID_LENGTH;
    if (is_modem)
        send_initialization(session, DLEP_SUCCESS);
    if (!dlep_session_is_live(session))
        return;
    session->state = DLEP_STATE_IN_SESSION;
    session->declared = is_modem ? own_metrics(session) : message->metrics.present;
    session->peer_heartbeat_ms = message->heartbeat_ms;
    session->due_ns = first_heartbeat_ns(session, now_ns);
    config->handlers->opened(session, message);
}

void dlep_session_free(struct dlep_session *session)
{
    dlep_request_cancel_all(session, false);
    dlep_flow_free(session);
    queue_clear(&session->partial);
    if (session->dialect_state)
        queue_clear(&session->dialect_state->partial);
    free(session->dialect_state);
    session->dialect_state = NULL;
    free(session->peer_addresses.items);
    free(session->own_addresses.items);
    session->peer_addresses = session->own_addresses = (struct link_addresses){0};
    session->state = DLEP_STATE_RESET;
}

static void tell_ending(struct dlep_session *session, enum dlep_cause cause,
                        const struct dlep_fault *fault)
{
    dlep_request_cancel_all(session, true);
    session->config->handlers->ending(session, cause, fault);
}

void dlep_session_reset(struct dlep_session *session, enum dlep_cause cause,
                        const struct dlep_fault *fault, unsigned last_type)
{
    bool was_live = dlep_session_is_live(session);

    session->state = DLEP_STATE_RESET;
    if (last_type)
        send_empty(session, last_type);
    if (was_live)
        tell_ending(session, cause, fault);
}

void dlep_session_end(struct dlep_session *session, enum dlep_cause cause,
                      const struct dlep_fault *fault, struct span text, uint64_t now_ns)
{
    if (!dlep_session_is_live(session))
        return;
    /* Section 7.2: a modem says nothing until it has had a good Session Initialization. */
    if (session->state == DLEP_STATE_INITIALIZING && session->config->role == DLEP_MODEM) {
        if (session->dialect_state) /* draft 14 says why: its appendix A.3 */
            send_initialization(session, fault->status ?: DLEP_REQUEST_DENIED);
        dlep_session_reset(session, cause, fault, 0);
        return;
    }

    struct dlep_message termination = {
        .type = DLEP_SESSION_TERMINATION,
        .status = fault->status,
        .status_text = text,
    };

    session->state = DLEP_STATE_TERMINATING;
    session->due_ns = now_ns + min_u64(TERMINATING_INTERVALS * peer_interval_ns(session),
                                       DLEP_MAX_TERMINATING_NS);
    dlep_session_send(session, &termination);
    if (session->dialect_state && cause == DLEP_CAUSE_FAULT) /* its section 6 closes, with no ACK */
        session->state = DLEP_STATE_RESET;
    tell_ending(session, cause, fault);
}

bool dlep_session_tolerates(struct dlep_session *session, enum dlep_tolerance tolerance,
                            struct dlep_fault *fault)
{
    const bool is_first = !(session->tolerances_used & tolerance);

    fault->tolerances = tolerance;
    if (!(session->tolerances & tolerance) || !dlep_session_is_live(session))
        return false;
    counter_inc(&session->config->counters->messages_tolerated);
    session->tolerances_used |= tolerance;
    if (is_first && session->config->handlers->tolerated)
        session->config->handlers->tolerated(session, fault);
    return dlep_session_is_live(session);
}

void dlep_session_not_up(struct dlep_session *session, const struct link_key *key, uint64_t now_ns)
{
    struct dlep_fault fault;

    dlep_fault_format(&fault, DLEP_INVALID_DESTINATION, "%s: MAC Address %s is not up",
                      dlep_message_name(DLEP_DESTINATION_UPDATE), link_key_text(key).text);
    if (!dlep_session_tolerates(session, DLEP_TOLERATE_UNKNOWN_DESTINATIONS, &fault))
        dlep_session_fail(session, DLEP_CAUSE_OWNER, &fault, now_ns);
}

bool dlep_session_admits_reuse(struct dlep_session *session, const struct link_key *key)
{
    struct dlep_fault fault;

    if (session->terms.has_oonf_link_ids) /* which have no rule against it */
        return true;
    dlep_fault_reused_link_id(&fault, key);
    return dlep_session_tolerates(session, DLEP_TOLERATE_REUSED_LINK_IDS, &fault);
}

static struct dlep_fault fault_of(enum dlep_status status, const char *reason)
{
    struct dlep_fault fault = {.status = status};

    /* It cuts between characters, and section 13.1 wants UTF-8. */
    text_sanitize(fault.text, sizeof(fault.text), span_of_string(reason ?: ""));
    return fault;
}

void dlep_session_terminate(struct dlep_session *session, enum dlep_status status,
                            const char *reason, uint64_t now_ns)
{
    struct dlep_fault fault = fault_of(status, reason);

    dlep_session_fail(session, DLEP_CAUSE_OWNER, &fault, now_ns);
}

void dlep_session_abort(struct dlep_session *session, const char *reason)
{
    struct dlep_fault fault = fault_of(DLEP_SUCCESS, reason);

    dlep_session_reset(session, DLEP_CAUSE_TRANSPORT, &fault, 0);
}

void dlep_session_report(struct dlep_session *session, const struct dlep_message *message)
{
    if (session->state != DLEP_STATE_IN_SESSION)
        return;
    if (!session->mac_length)
        session->mac_length = message->key.mac_length;
    dlep_session_send(session, message);
}

uint64_t dlep_session_deadline(const struct dlep_session *session)
{
    if (session->state == DLEP_STATE_IN_SESSION)
        return min_u64(session->due_ns, silent_ns(session));
    return session->state == DLEP_STATE_RESET ? NEVER : session->due_ns;
}

void dlep_session_extend_timeouts(struct dlep_session *session, uint64_t stalled_ns)
{
    session->heard_ns += stalled_ns;
    /* In-Session it is the time of our own heartbeat, which is overdue. */
    if (session->state != DLEP_STATE_IN_SESSION)
        session->due_ns += min_u64(stalled_ns, NEVER - session->due_ns);
}

/* Whatever else flows: some modems reset their timer only for a Heartbeat. */
static void send_heartbeat(struct dlep_session *session, uint64_t now_ns)
{
    uint64_t interval_ns = own_interval_ms(session) * NS_PER_MS;

    /* A late tick neither shifts the beat nor brings on a burst. */
    session->due_ns += interval_ns;
    if (session->due_ns <= now_ns)
        session->due_ns = now_ns + interval_ns;
    send_empty(session, DLEP_HEARTBEAT);
}

void dlep_session_tick(struct dlep_session *session, uint64_t now_ns)
{
    const struct dlep_config *config = session->config;
    struct dlep_fault fault;

    if (now_ns < dlep_session_deadline(session))
        return;
    if (session->state == DLEP_STATE_INITIALIZING) {
        dlep_fault_format(
            &fault, DLEP_TIMED_OUT, "no %s came within %s",
            session
                ->rules[config->role == DLEP_MODEM ? DLEP_SESSION_INIT : DLEP_SESSION_INIT_RESPONSE]
                .name,
            text_duration(config->init_timeout_ns).text);
        dlep_session_reset(session, DLEP_CAUSE_SILENCE, &fault, 0);
    } else if (session->state != DLEP_STATE_IN_SESSION) {
        session->state = DLEP_STATE_RESET;
    } else if (now_ns >= silent_ns(session)) {
        dlep_fault_format(&fault, DLEP_TIMED_OUT, "no message came for %s",
                          text_duration(silence_limit_ns(session)).text);
        dlep_session_fail(session, DLEP_CAUSE_SILENCE, &fault, now_ns);
    } else {
        send_heartbeat(session, now_ns);
    }
}
