/* Cuts the stream into messages where they lie, and stages the modem's reports with the owner. */
#include "dlep/session/shortcut.h"

/* Its key is only to prefetch by, so this need not check what the rules will. */
static void stage_unjudged(struct dlep_session *session, const uint8_t *data)
{
    const struct span items = {data + DLEP_HEADER_LENGTH, dlep_size(data) - DLEP_HEADER_LENGTH};
    const bool has_ids = dlep_terms_have(&session->terms, DLEP_LINK_ID);
    struct link_report *report = session->config->room->next;
    struct link_key *key = &report->key;
    struct dlep_item item;

    report->kind.parts = LINK_REPORT_UNJUDGED;
    report->message = data;
    key->mac = key->id_length = 0;
    for (size_t cursor = 0; (has_ids || !key->mac) && dlep_next_item(items, &cursor, &item);) {
        const unsigned type = dlep_terms_item(&session->terms, item.type);

        if (type == DLEP_ITEM_MAC && item.value.length == session->mac_length && item.value.length)
            key->mac = dlep_load_number(item.value.data, item.value.length);
        else if (type == DLEP_ITEM_LINK_ID && item.value.length <= LINK_ID_MAX)
            memcpy(key->id, item.value.data, key->id_length = item.value.length);
    }
    if (load_be16(data) == DLEP_DESTINATION_UP)
        dlep_shortcut_fingerprint_up(session, items, report);
    session->config->handlers->reports(session, 1);
}

static bool is_report(const uint8_t *data)
{
    const unsigned type = load_be16(data);

    return type == DLEP_DESTINATION_UP || type == DLEP_DESTINATION_UPDATE ||
           type == DLEP_DESTINATION_DOWN;
}

/* Takes the whole messages from `data` on, and returns where they end. */
static const uint8_t *take(struct dlep_session *session, const uint8_t *data, const uint8_t *end,
                           uint64_t now_ns)
{
    bool has_lent = false; /* a staged report points into the input */

    for (;; data += dlep_size(data)) {
        data = dlep_shortcut_take(session, NULL, data, end, now_ns);

        const size_t left = end - data;

        if (left < DLEP_HEADER_LENGTH || left < dlep_size(data))
            break;
        if (is_report(data) && dlep_session_stages(session)) {
            stage_unjudged(session, data);
            has_lent = true;
            continue;
        }
        if (load_be32(data) != dlep_header(DLEP_HEARTBEAT, 0) || has_lent)
            dlep_session_sync(session);
        has_lent = false;
        if (session->state == DLEP_STATE_RESET)
            return end;
        dlep_session_dispatch(session, data, now_ns);
    }
    if (has_lent)
        dlep_session_sync(session);
    return data;
}

static const uint8_t *fill_short(struct dlep_session *session, size_t target, const uint8_t *data,
                                 const uint8_t *end)
{
    size_t length = min_u64(target - session->short_length, end - data);

    memcpy(session->short_partial + session->short_length, data, length);
    session->short_length += length;
    return data + length;
}

static const uint8_t *fill_long(struct dlep_session *session, const uint8_t *data,
                                const uint8_t *end)
{
    struct queue *partial = &session->partial;
    size_t size = dlep_size(partial->length > 0 ? queue_data(partial) : session->short_partial);
    size_t length = min_u64(size - partial->length - session->short_length, end - data);

    if (!queue_append(partial, session->short_partial, session->short_length) ||
        !queue_append(partial, data, length))
        dlep_session_abort(session, "no memory for the start of a message");
    session->short_length = 0;
    return data + length;
}

/* Adds to the straddling message up to its end, and returns where the added bytes end. */
static const uint8_t *hold(struct dlep_session *session, const uint8_t *data, const uint8_t *end)
{
    if (session->partial.length > 0)
        return fill_long(session, data, end);
    if (session->short_length < DLEP_HEADER_LENGTH)
        data = fill_short(session, DLEP_HEADER_LENGTH, data, end);
    if (session->short_length < DLEP_HEADER_LENGTH)
        return data;

    size_t size = dlep_size(session->short_partial);

    return size <= DLEP_SHORT_MESSAGE ? fill_short(session, size, data, end)
                                      : fill_long(session, data, end);
}

/* Takes the straddling message if it is whole. */
static void take_held(struct dlep_session *session, uint64_t now_ns)
{
    bool is_long = session->partial.length > 0;
    const uint8_t *data = is_long ? queue_data(&session->partial) : session->short_partial;
    const uint8_t *end = data + (is_long ? session->partial.length : session->short_length);

    if (take(session, data, end, now_ns) != end)
        return;
    session->short_length = 0;
    if (is_long)
        queue_clear(&session->partial);
}

void dlep_session_receive(struct dlep_session *session, const uint8_t *data, size_t length,
                          uint64_t now_ns)
{
    if (length == 0 || session->state == DLEP_STATE_RESET)
        return;

    const uint8_t *end = data + length;

    if (session->short_length | session->partial.length) {
        data = hold(session, data, end);
        take_held(session, now_ns);
    }
    data = take(session, data, end, now_ns);
    if (data < end && session->state != DLEP_STATE_RESET)
        hold(session, data, end);
}
