/*
 * RFC 9893: credit windows, as two running totals of which the window is the difference.
 *
 * The traffic's sender is elsewhere, and its reports lag. So what the RFC takes away from a window,
 * at its maximum or when it is initialized again, is never taken off `granted`: `spent` is raised
 * instead. The sender goes by the later of that total and its own, and so loses only the credit
 * that it really had not used.
 */
#include <inttypes.h>

#include "dlep/extensions/flow_parts.h"

/* Initialization, Grant and Status all begin with a FID, a reserved field and 64 bits. */
#define CREDIT_AT 4
#define SCALE_AT (CREDIT_AT + sizeof(uint64_t))

/* Section 2.3.1. */
bool dlep_window_take(struct dlep_decoding *decoding, struct span value,
                      struct dlep_message *message, struct dlep_fault *fault)
{
    if (load_be16(value.data) == DLEP_ALL_FIDS)
        return DLEP_INVALID("%s has a Credit Window Initialization of the reserved FID 0xFFFF");
    if (value.data[SCALE_AT] > DLEP_MAX_SCALE)
        return DLEP_INVALID("%s has a Credit Window Initialization with the unknown scale %u",
                            value.data[SCALE_AT]);
    message->has_flow = true;
    return true;
}

bool dlep_association_take(UNUSED struct dlep_decoding *decoding, struct span value,
                           struct dlep_message *message, UNUSED struct dlep_fault *fault)
{
    message->has_flow = message->has_tid = true;
    message->tid = load_be16(value.data);
    return true;
}

static bool has_item(const struct dlep_message *message, unsigned type, struct dlep_item *item)
{
    for (size_t cursor = 0; dlep_next_taken(message, &cursor, item);)
        if (item->type == type)
            return true;
    return false;
}

/* The item that sections 2.2.1, 2.2.2 and 2.3.2 require, or zero. */
static unsigned required_item(const struct dlep_decoding *decoding)
{
    bool from_modem = decoding->sender == DLEP_MODEM;

    if (dlep_decoding_is(decoding, DLEP_CREDIT_CONTROL))
        return from_modem ? DLEP_ITEM_GRANT : DLEP_ITEM_CREDIT_REQUEST;
    if (dlep_decoding_is(decoding, DLEP_CREDIT_RESPONSE))
        return from_modem ? DLEP_ITEM_GRANT : DLEP_ITEM_CREDIT_STATUS;
    return dlep_decoding_is(decoding, DLEP_DESTINATION_UP) ||
                   dlep_decoding_is(decoding, DLEP_DESTINATION_UPDATE)
               ? DLEP_ITEM_ASSOCIATION
               : 0;
}

bool dlep_credit_finish(struct dlep_decoding *decoding, struct dlep_message *message,
                        struct dlep_fault *fault)
{
    unsigned type = required_item(decoding);

    return !type || message->taken & DLEP_ITEM_BIT(type) ||
           DLEP_DEPARTS(MISSING_ITEMS, "%s lacks %s", dlep_item_rules[type].name);
}

void dlep_credit_put(struct writer *writer, const struct dlep_message *message)
{
    if (message->has_tid)
        dlep_encode_number(writer, DLEP_ITEM_ASSOCIATION, message->tid, sizeof(message->tid));
}

/* The router's windows */

static struct flow_window *find_window(const struct dlep_flow *flow, unsigned fid)
{
    for (size_t i = 0; i < flow->window_count; i++)
        if (flow->windows[i].fid == fid)
            return &flow->windows[i];
    return NULL;
}

/* Sections 2.3.1 and 2.3.3: a window holds no more than its maximum. */
static void add_credit(struct flow_window *window, uint64_t bytes)
{
    window->granted += min_u64(bytes, window->max_bytes);
    window->spent = flow_later(window->spent, window->granted - window->max_bytes);
}

static bool is_classified(const struct dlep_flow *flow, unsigned fid)
{
    for (size_t i = 0; i < flow->match_count; i++)
        if (flow->matches[i].fid == fid && flow->matches[i].kind != FLOW_MATCH_NOTHING)
            return true;
    return false;
}

/* Section 2.3.1. The value replaces what was left, as section 2.3.4 needs for a reset. */
bool dlep_window_apply(struct dlep_session *session, UNUSED const struct dlep_decoding *decoding,
                       const struct dlep_item *item, UNUSED struct dlep_fault *fault)
{
    struct dlep_flow *flow = session->flow;
    const uint8_t *value = item->value.data;
    unsigned fid = load_be16(value);
    struct flow_window *window = find_window(flow, fid);

    if (!window && flow->window_count == FLOW_MAX_WINDOWS) {
        dlep_flow_ignore(session, DLEP_IGNORED_WINDOW,
                         "the credit window of FID %u is left out: a modem may have %d", fid,
                         FLOW_MAX_WINDOWS);
        return true;
    }
    if (!window) {
        window = dlep_flow_resize(session, flow->windows, flow->window_count + 1, sizeof(*window));
        if (!window)
            return false;
        flow->windows = window;
        window += flow->window_count++;
        *window = (struct flow_window){.fid = fid};
    }
    window->spent = window->granted;
    window->max_bytes = dlep_load_size(value + SCALE_AT + 1, value[SCALE_AT]);
    add_credit(window, load_be64(value + CREDIT_AT));
    flow->changed = true;
    if (!is_classified(flow, fid))
        dlep_flow_ignore(session, DLEP_IGNORED_UNCLASSIFIED,
                         "Credit Window Initialization of FID %u, which no Traffic "
                         "Classification has: no traffic will use it",
                         fid);
    return true;
}

/* Section 2.3.2. The modem is not at fault for one that we left out. */
bool dlep_association_apply(struct dlep_session *session, const struct dlep_decoding *decoding,
                            const struct dlep_item *item, struct dlep_fault *fault)
{
    const struct dlep_flow *flow = session->flow;
    unsigned tid = load_be16(item->value.data);

    for (size_t i = 0; i < flow->match_count; i++)
        if (flow->matches[i].tid == tid)
            return true;
    return flow->lacks_classifications ||
           DLEP_INVALID("%s has a Credit Window Association with TID %u, which no Traffic "
                        "Classification has",
                        tid) ||
           dlep_session_tolerates(session, DLEP_TOLERATE_INVALID_VALUES, fault);
}

/* Section 2.3.3. */
bool dlep_grant_apply(struct dlep_session *session, const struct dlep_decoding *decoding,
                      const struct dlep_item *item, struct dlep_fault *fault)
{
    struct dlep_flow *flow = session->flow;
    unsigned fid = load_be16(item->value.data);
    struct flow_window *window = find_window(flow, fid);
    uint64_t bytes = load_be64(item->value.data + CREDIT_AT);

    if (!window) {
        dlep_flow_ignore(session, DLEP_IGNORED_GRANT,
                         "a Credit Window Grant for the unknown FID %u is discarded", fid);
        return true;
    }

    unsigned place = window - flow->windows;

    if (flow_bit(flow->granted.words, place))
        return DLEP_INVALID("%s has more than one Credit Window Grant for FID %u", fid);
    flow_set_bit(flow->granted.words, place, true);
    if (dlep_decoding_is(decoding, DLEP_DESTINATION_UPDATE) ||
        dlep_decoding_is(decoding, DLEP_DESTINATION_ANNOUNCE_RESPONSE))
        flow_set_bit(flow->wanted.words, place, true); /* their Status needs a Credit Control */
    add_credit(window, bytes);
    flow->changed |= bytes > 0;
    return true;
}

static bool check_report(const struct dlep_flow *flow, const struct dlep_credit_report *report,
                         struct dlep_fault *fault)
{
    const struct flow_window *window = find_window(flow, report->fid);

    if (!window)
        return dlep_fault_set(fault, DLEP_REQUEST_DENIED, "no credit window has FID %u",
                              report->fid);
    return !report->has_spent || flow_later(report->spent, window->granted) == window->granted ||
           dlep_fault_set(fault, DLEP_REQUEST_DENIED,
                          "FID %u: %" PRIu64 " bytes spent, but only %" PRIu64 " were granted",
                          report->fid, report->spent, window->granted);
}

bool dlep_flow_report(struct dlep_session *session, const struct dlep_credit_report *reports,
                      size_t count, struct dlep_fault *fault)
{
    struct dlep_flow *flow = session->flow;
    bool changed = false;

    if (session->state != DLEP_STATE_IN_SESSION || !dlep_terms_use_credit(&session->terms))
        return dlep_fault_set(fault, DLEP_REQUEST_DENIED,
                              "neither diffserv-credit nor ethernet-credit was negotiated");
    for (size_t i = 0; i < count; i++)
        if (!check_report(flow, &reports[i], fault))
            return false;
    for (const struct dlep_credit_report *report = reports; report < reports + count; report++) {
        struct flow_window *window = find_window(flow, report->fid);

        /* Both measured back from `granted`, so that no total can open the window wider. */
        if (report->has_spent &&
            window->granted - report->spent < window->granted - window->spent) {
            window->spent = report->spent;
            changed = true;
        }
        if (report->wants_more)
            flow_set_bit(flow->wanted.words, window - flow->windows, true);
    }
    if (changed)
        session->config->handlers->flow_changed(session);
    dlep_flow_flush(session);
    return true;
}

/* Items to send */

static void put_credit(struct writer *writer, unsigned type, uint16_t fid, uint64_t bytes)
{
    writer_be(writer, dlep_header(type, dlep_item_rules[type].min_length), DLEP_HEADER_LENGTH);
    writer_be(writer, fid, sizeof(fid));
    writer_be(writer, 0, CREDIT_AT - sizeof(fid));
    writer_be(writer, bytes, sizeof(bytes));
}

void dlep_encode_statuses(struct writer *writer, const struct dlep_flow *flow,
                          const struct dlep_window_set *set)
{
    for (size_t i = 0; i < flow->window_count; i++)
        if (flow_bit(set->words, i))
            put_credit(writer, DLEP_ITEM_CREDIT_STATUS, flow->windows[i].fid,
                       flow->windows[i].granted - flow->windows[i].spent);
}

void dlep_encode_no_window(struct writer *writer, const struct dlep_message *message)
{
    struct dlep_item grant;

    if (has_item(message, DLEP_ITEM_GRANT, &grant))
        put_credit(writer, DLEP_ITEM_CREDIT_STATUS, load_be16(grant.value.data), 0);
}

void dlep_encode_request(struct writer *writer, const struct dlep_flow *flow,
                         const struct dlep_window_set *set)
{
    uint16_t fids[FLOW_MAX_WINDOWS];
    struct writer list = writer_on(fids, sizeof(fids));

    for (size_t i = 0; i < flow->window_count; i++)
        if (flow_bit(set->words, i))
            writer_be(&list, flow->windows[i].fid, sizeof(*fids));
    if (list.length > 0)
        dlep_encode_bytes(writer, DLEP_ITEM_CREDIT_REQUEST, span_of_writer(&list));
    dlep_encode_statuses(writer, flow, set);
}

void dlep_encode_grant(struct writer *writer, uint16_t fid, uint64_t bytes)
{
    put_credit(writer, DLEP_ITEM_GRANT, fid, bytes);
}

void dlep_encode_window(struct writer *writer, uint16_t fid, uint64_t bytes, uint64_t max_bytes)
{
    unsigned scale = dlep_scale_for(max_bytes);

    put_credit(writer, DLEP_ITEM_WINDOW, fid, bytes);
    writer_be(writer, scale, 1);
    writer_be(writer, max_bytes >> scale * DLEP_SCALE_BITS, DLEP_SIZE_BYTES);
}

/* What a modem reads */

bool dlep_credit_is_requested(const struct dlep_message *message, uint16_t fid)
{
    struct dlep_item item;

    for (size_t cursor = 0; dlep_next_taken(message, &cursor, &item);) {
        if (item.type != DLEP_ITEM_CREDIT_REQUEST)
            continue;
        for (size_t at = 0; at < item.value.length; at += sizeof(fid))
            if (load_be16(item.value.data + at) == fid ||
                load_be16(item.value.data + at) == DLEP_ALL_FIDS)
                return true;
    }
    return false;
}

void dlep_credit_status(const struct dlep_message *message, uint16_t fid, uint64_t *bytes)
{
    struct dlep_item item;

    for (size_t cursor = 0; dlep_next_taken(message, &cursor, &item);)
        if (item.type == DLEP_ITEM_CREDIT_STATUS && load_be16(item.value.data) == fid)
            *bytes = load_be64(item.value.data + CREDIT_AT);
}
