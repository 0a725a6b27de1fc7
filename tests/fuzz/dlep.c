/*
 * Messages into a session of either role in any state, and signals. Each input runs twice, whole
 * and a byte at a time with neither staging nor the short cut, and the owner must see no
 * difference.
 */
#include <limits.h>

#include "base/error.h"
#include "dlep/flow/flow.h"
#include "staging.h"

#define HEADER 4
#define FIRST_MAC UINT64_C(0x020000000000)
#define ALL_METRICS (LINK_CORE_BITS)
#define HEARTBEAT_MS 2000
#define MAX_ADDRESSES 4
#define WITH_LINK_ID 0x80 /* in the number of a request's destination */
#define WITH_HOP_ACTION 0x40

struct owner {
    struct staging staging;
    struct dlep_session session;
    uint64_t now_ns;
    enum dlep_status verdict;
    unsigned endings, open_requests;
    struct flow_link link; /* it stands for every destination */
};

static struct owner *owner_of(struct dlep_session *session)
{
    return container_of(session, struct owner, session);
}

static void note(struct dlep_session *session, const void *data, size_t length)
{
    digest_add(&owner_of(session)->staging.digest, data, length);
}

static void on_message(struct dlep_session *session, const struct dlep_message *message)
{
    struct owner *owner = owner_of(session);
    struct dlep_address_change change;
    uint32_t addresses = 0;
    uint8_t attributes[UINT8_MAX];
    struct writer list = writer_on(attributes, sizeof(attributes));
    uint64_t standing = message->metrics.hop_count;

    check(owner->endings == 0);
    note(session, message->status_text.data, message->status_text.length);
    note(session, message->peer_type.data, message->peer_type.length);
    note(session, message->extensions.data, message->extensions.length);
    for (size_t at = 0; dlep_next_address(message, &at, &change); addresses++)
        digest_add(&standing, &change, sizeof(change));
    check(addresses == message->address_count);
    check(message->key.id_length == 0 || message->key.id_length == session->terms.link_id_length ||
          session->tolerances & DLEP_TOLERATE_INVALID_VALUES);
    check(!(message->metrics.present & ~dlep_terms_metrics(&session->terms)));
    dlep_message_annotate(message, &session->terms, &list);
    digest_add(&standing, attributes, list.length);
    if (message->has_flow && session->config->role == DLEP_ROUTER) {
        dlep_flow_annotate(session, message, &owner->link);
        digest_add(&standing, &owner->link, sizeof(owner->link));
    }
    staging_note_message(&owner->staging, message, standing);
}

static void on_flow_changed(struct dlep_session *session)
{
    const struct dlep_flow *flow = session->flow;
    uint8_t bytes[FLOW_ATTACHMENT_MAX];
    struct writer attachment = writer_on(bytes, sizeof(bytes));

    dlep_flow_describe(session, 1, &attachment);
    check(!attachment.overflow && (flow->queue_count == 0 || flow->queues[0].index == 0));
    for (size_t i = 0; i < flow->window_count; i++)
        check(flow->windows[i].granted - flow->windows[i].spent <= flow->windows[i].max_bytes);
    note(session, bytes, attachment.length);
}

static void on_flow_ignored(struct dlep_session *session, const char *why)
{
    note(session, why, why ? strlen(why) : 0);
}

static void declare_flow(const struct dlep_terms *terms, struct writer *items)
{
    static const struct flow_queue queues[] = {{.size_bytes = MIB}, {.index = 1, .dscps = 1}};
    const struct flow_match match = {
        .tid = 1,
        .fid = 1,
        .kind = dlep_terms_have(terms, DLEP_DIFFSERV_CREDIT) ? FLOW_MATCH_DIFFSERV
                                                             : FLOW_MATCH_ETHERNET,
    };

    if (dlep_terms_have(terms, DLEP_PAUSE))
        dlep_encode_queues(items, queues, ARRAY_SIZE(queues));
    if (dlep_terms_use_credit(terms)) {
        dlep_encode_classification(items, &match, 1);
        dlep_encode_window(items, 1, KIB, MIB);
    }
}

static void on_flow_declare(struct dlep_session *session, struct writer *items)
{
    declare_flow(&session->terms, items);
}

static void on_credit_requested(UNUSED struct dlep_session *session,
                                const struct dlep_message *request, struct writer *grants)
{
    uint64_t left = 0;

    dlep_credit_status(request, 1, &left);
    dlep_encode_grant(grants, 1, dlep_credit_is_requested(request, 1) ? left : 0);
}

static bool on_send(struct dlep_session *session, const uint8_t *data, size_t length)
{
    size_t at = HEADER;

    check(length >= HEADER && load_be16(data + sizeof(uint16_t)) == length - HEADER);
    while (at + HEADER <= length)
        at += HEADER + load_be16(data + at + sizeof(uint16_t));
    check(at == length);
    note(session, data, length);
    return true;
}

static void on_tolerated(struct dlep_session *session, const struct dlep_fault *fault)
{
    for (const char *letter = fault->text; *letter; letter++)
        check((uint8_t)*letter >= ' ');
    note(session, fault->text, strlen(fault->text));
}

static void on_ending(struct dlep_session *session, UNUSED enum dlep_cause cause,
                      const struct dlep_fault *fault)
{
    check(owner_of(session)->endings++ == 0 && owner_of(session)->open_requests == 0);
    on_tolerated(session, fault);
}

static void on_reports(struct dlep_session *session, size_t count)
{
    staging_add(&owner_of(session)->staging, session, count, owner_of(session)->now_ns);
}

static void on_sync(struct dlep_session *session)
{
    staging_sync(&owner_of(session)->staging, session, owner_of(session)->now_ns);
}

static enum dlep_status on_down(struct dlep_session *session, const struct dlep_message *message)
{
    on_message(session, message);
    return owner_of(session)->verdict;
}

static enum dlep_status on_up(struct dlep_session *session, const struct dlep_message *message,
                              UNUSED struct dlep_message *response)
{
    return on_down(session, message);
}

/* The short cut asks for no verdict. */
static enum dlep_status on_update(struct dlep_session *session, const struct dlep_message *message,
                                  UNUSED struct dlep_message *response)
{
    const enum dlep_status verdict = on_down(session, message);

    return message->type == DLEP_DESTINATION_UPDATE ? DLEP_SUCCESS : verdict;
}

static void on_answered(struct dlep_session *session, uint64_t cookie,
                        const struct dlep_message *response)
{
    check(!cookie || owner_of(session)->open_requests-- > 0);
    if (response)
        on_message(session, response);
}

static void give(struct owner *owner, struct span bytes, bool mend, bool bytewise)
{
    uint8_t *copy = exact_copy(bytes);

    if (mend && bytes.length >= HEADER)
        store_be16(copy + sizeof(uint16_t), bytes.length - HEADER);
    for (size_t at = 0; bytewise && at < bytes.length; at++)
        dlep_session_receive(&owner->session, &(uint8_t){copy[at]}, 1, owner->now_ns);
    if (!bytewise)
        dlep_session_receive(&owner->session, copy, bytes.length, owner->now_ns);
    free(copy);
    on_sync(&owner->session);
}

/* Either role's Credit Control. */
static void control_credit(struct dlep_session *session, uint8_t number)
{
    const struct dlep_credit_report report = {(uint64_t)number * number, 1, true, number & 1};
    uint8_t bytes[UINT8_MAX];
    struct writer grant = writer_on(bytes, sizeof(bytes));

    dlep_encode_grant(&grant, 1, number);
    if (session->config->role == DLEP_ROUTER)
        dlep_flow_report(session, &report, 1, &(struct dlep_fault){0});
    else
        dlep_flow_grant(session, span_of_writer(&grant));
}

static void request(struct owner *owner, unsigned type, uint8_t mac)
{
    struct dlep_message message = {.type = type};
    struct dlep_fault fault;

    if (type == DLEP_CREDIT_CONTROL)
        control_credit(&owner->session, mac);
    if (type != DLEP_SESSION_UPDATE) {
        message.key.mac = FIRST_MAC + (mac & ~(WITH_LINK_ID | WITH_HOP_ACTION));
        message.key.id_length = mac & WITH_LINK_ID ? DLEP_DEFAULT_LINK_ID_LENGTH : 0;
        message.key.mac_length = EUI48_LENGTH;
    }
    message.has_hop_action = mac & WITH_HOP_ACTION;
    message.hop_action = mac % (DLEP_HOP_SUPPRESS + 1);
    if (type == DLEP_LINK_REQUEST)
        link_metric_set(&message.metrics, LINK_CDRR, 1);
    owner->open_requests += dlep_session_request(&owner->session, &message, 1, &fault);
}

/* What is accepted reads the same once we have written it. */
static void give_signal(const struct dlep_session *session, struct span bytes)
{
    uint8_t *copy = exact_copy(bytes), written[2 * UINT16_MAX];
    struct writer writer = writer_on(written, sizeof(written));
    enum dlep_role role = session->config->role;
    struct dlep_signal signal, again;
    struct dlep_fault fault;

    if (dlep_decode_signal((struct span){copy, bytes.length}, role, session->tolerances, &signal,
                           &fault) &&
        dlep_encode_signal(&writer, &signal)) {
        check(dlep_decode_signal((struct span){written, writer.length}, role, 0, &again, &fault));
        check(again.point_count == signal.point_count);
        for (unsigned i = 0; i < again.point_count; i++)
            check(ip_endpoint_equal(&again.points[i].endpoint, &signal.points[i].endpoint));
    }
    free(copy);
}

static void enter(struct owner *owner, enum dlep_state state)
{
    bool is_router = owner->session.config->role == DLEP_ROUTER;
    const struct dlep_terms all = {owner->session.terms.offer, UINT32_MAX,
                                   .extensions = owner->session.terms.offer->extensions};
    uint16_t numbers[DLEP_MAX_EXTENSIONS];
    unsigned count = dlep_terms_numbers(&all, numbers);

    for (unsigned i = 0; i < count; i++)
        numbers[i] = htobe16(numbers[i]);

    struct dlep_message greeting = {
        .type = is_router ? DLEP_SESSION_INIT_RESPONSE : DLEP_SESSION_INIT,
        .heartbeat_ms = HEARTBEAT_MS,
        .peer_type = span_of_string("peer"),
        .metrics.present =
            is_router ? dlep_terms_metrics(&all) & ~(LINK_BIT(LINK_RLQT) | LINK_BIT(LINK_HOP_COUNT))
                      : 0,
        .extensions = {(const uint8_t *)numbers, count * sizeof(*numbers)},
    };
    uint8_t bytes[2 * UINT8_MAX], flow_items[UINT8_MAX];
    struct writer writer = writer_on(bytes, sizeof(bytes));
    struct writer flow = writer_on(flow_items, sizeof(flow_items));

    if (is_router)
        declare_flow(&all, &flow);
    greeting.more_items = span_of_writer(&flow);
    if (state != DLEP_STATE_INITIALIZING && dlep_encode_message(&writer, &greeting))
        give(owner, (struct span){bytes, writer.length}, false, false);
    if (state == DLEP_STATE_TERMINATING)
        dlep_session_terminate(&owner->session, DLEP_SUCCESS, "", 0);
    if (state == DLEP_STATE_RESET)
        dlep_session_abort(&owner->session, "");
    check(owner->session.state == state);
}

static void act(struct owner *owner, unsigned verb, struct span body, bool bytewise)
{
    static const enum dlep_status verdicts[] = {DLEP_SUCCESS, DLEP_NOT_INTERESTED,
                                                DLEP_INCONSISTENT_DATA, DLEP_INVALID_DESTINATION};
    uint64_t number = take_number(&(struct span){body.data, body.length}, sizeof(uint16_t));

    if (verb == DLEP_DO_BYTES || verb == DLEP_DO_MESSAGE) {
        give(owner, body, verb == DLEP_DO_MESSAGE, bytewise);
    } else if (verb == DLEP_DO_SIGNAL) {
        give_signal(&owner->session, body);
    } else if (verb == DLEP_DO_REQUEST) {
        request(owner, (number >> CHAR_BIT) % (DLEP_CREDIT_RESPONSE + 2), number);
    } else if (verb == DLEP_DO_VERDICT) {
        owner->verdict = verdicts[number % ARRAY_SIZE(verdicts)];
    } else {
        owner->now_ns += number * NS_PER_MS;
        dlep_session_tick(&owner->session, owner->now_ns);
        check(dlep_session_deadline(&owner->session) > owner->now_ns);
    }
}

static struct dlep_offer offer_of(unsigned choice)
{
    static const char *const privates[] = {
        "65521:65411:snr:signed:3", "65521:65412:count:unsigned:10%", "65521:65413:note:text",
        "65521:65414:raw",          "any:65408:loss:unsigned",        "65523",
    };
    struct dlep_offer offer = {.extensions =
                                   choice >> 1 & (DLEP_EXTENSION_BIT(DLEP_EXTENSION_COUNT) - 1)};

    for (size_t i = 0; choice & DLEP_WITH_PRIVATES && i < ARRAY_SIZE(privates); i++)
        check(dlep_privates_add(&offer.privates, privates[i], &(struct error){0}));
    return offer;
}

static uint64_t run(struct span input, bool bytewise)
{
    const struct dlep_handlers handlers = {
        .send = on_send,
        .opened = on_message,
        .ending = on_ending,
        .reports = on_reports,
        .sync = on_sync,
        .destination_up = on_up,
        .destination_update = on_update,
        .destination_down = on_down,
        .session_update = on_down,
        .answered = on_answered,
        .tolerated = on_tolerated,
        .flow_changed = on_flow_changed,
        .flow_ignored = on_flow_ignored,
        .flow_declare = on_flow_declare,
        .credit_requested = on_credit_requested,
    };
    const unsigned choice = take_number(&input, 1);
    const struct dlep_offer offer = offer_of(choice);
    struct owner owner = {0};
    struct dlep_counters counters = {0};
    const struct dlep_config config = {
        .role = choice & 1,
        .handlers = &handlers,
        .counters = &counters,
        .room = bytewise || choice & 1 ? NULL : &owner.staging.room,
        .secret = {0x243f6a8885a308d3, 0x13198a2e03707344},
        .peer_type = "us",
        .heartbeat_ms = HEARTBEAT_MS,
        .init_timeout_ns = NS_PER_S,
        .max_addresses = MAX_ADDRESSES,
        .declared.present = ALL_METRICS,
    };
    struct span body;

    staging_init(&owner.staging);
    dlep_session_start(&owner.session, &config, &offer, tolerances_of(take_number(&input, 1)), 0);
    enter(&owner, take_number(&input, 1) % (DLEP_STATE_RESET + 1));
    for (unsigned verb; take_step(&input, DLEP_VERBS, &verb, &body);)
        act(&owner, verb, body, bytewise);
    /* What was staged behind a fault has been counted. */
    if (owner.session.state == DLEP_STATE_IN_SESSION)
        note(&owner.session, &counters, sizeof(counters));
    dlep_session_abort(&owner.session, "");
    check(owner.endings == 1);
    dlep_session_free(&owner.session);
    return owner.staging.digest;
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    check(run((struct span){data, size}, false) == run((struct span){data, size}, true));
    return 0;
}
