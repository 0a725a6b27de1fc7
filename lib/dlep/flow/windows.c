/*
 * RFC 9893: credit windows, as two running totals of which the window is the difference.
 *
 * The traffic's sender is elsewhere, and its reports lag. So what the RFC takes away from a window,
 * at its maximum or when it is initialized again, is never taken off `granted`: `spent` is raised
 * instead. The sender goes by the later of that total and its own, and so loses only the credit
 * that it really had not used.
 */
#include <inttypes.h>

#include "dlep/flow/parts.h"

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
    window->max_bytes = dlep_load_size(value + DLEP_SCALE_AT + 1, value[DLEP_SCALE_AT]);
    add_credit(window, load_be64(value + DLEP_CREDIT_AT));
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
    uint64_t bytes = load_be64(item->value.data + DLEP_CREDIT_AT);

    if (!window) {
        dlep_flow_ignore(session, DLEP_IGNORED_GRANT,
                         "a Credit Window Grant for the unknown FID %u is discarded", fid);
        return true;
    }

    unsigned place = window - flow->windows;

    if (flow_bit(flow->granted.words, place))
        return DLEP_INVALID("%s has more than one Credit Window Grant for FID %u", fid);
    flow_set_bit(flow->granted.words, place, true);
    if (decoding->type == DLEP_DESTINATION_UPDATE ||
        decoding->type == DLEP_DESTINATION_ANNOUNCE_RESPONSE)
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

bool dlep_windows_report(struct dlep_session *session, const struct dlep_credit_report *reports,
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
    return true;
}

void dlep_encode_statuses(struct writer *writer, const struct dlep_flow *flow,
                          const struct dlep_window_set *set)
{
    for (size_t i = 0; i < flow->window_count; i++)
        if (flow_bit(set->words, i))
            dlep_encode_credit(writer, DLEP_ITEM_CREDIT_STATUS, flow->windows[i].fid,
                               flow->windows[i].granted - flow->windows[i].spent);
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
