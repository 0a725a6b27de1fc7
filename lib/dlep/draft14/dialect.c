/* What a session of draft 14 receives, on its way through the translation. */
#include "dlep/session/shortcut.h"

/* Translated signals go to the session in batches of about this size, so Ups come in runs. */
#define BATCH_BYTES (4 * KIB)

/* Section 6. Like any other input, it is ignored once the session is ending. */
static void refuse(struct dlep_session *session, struct dlep_fault *fault, uint64_t now_ns)
{
    dlep_session_sync(session);
    if (fault->status != DLEP_INVALID_DATA &&
        dlep_session_tolerates(session, DLEP_TOLERATE_UNEXPECTED_MESSAGES, fault))
        dlep_session_hear(session, 0, 1, now_ns);
    else
        dlep_session_fail(session, DLEP_CAUSE_FAULT, fault, now_ns);
}

static bool is_whole(const uint8_t *signal, size_t length)
{
    return length >= DRAFT14_SIGNAL_HEADER && length >= draft14_size(signal);
}

/* Hands on the whole signals from `data` up to the next Update, and returns where they end. */
static const uint8_t *translate(struct dlep_session *session, const uint8_t *data,
                                const uint8_t *end, uint64_t now_ns)
{
    const struct dlep_translation translation =
        dlep_translation_of(session, dlep_other_role(session->config->role));
    uint8_t buffer[BATCH_BYTES + DLEP_MAX_MESSAGE];
    struct writer batch = writer_on(buffer, sizeof(buffer));
    struct dlep_fault fault;
    bool valid;

    do {
        valid = dlep_translate_in(&translation, data, &batch, &fault);
        data += draft14_size(data);
    } while (valid && batch.length < BATCH_BYTES && is_whole(data, end - data) &&
             data[0] != translation.dialect->update_code);
    dlep_session_receive(session, buffer, batch.length, now_ns);
    if (!valid)
        refuse(session, &fault, now_ns);
    return data;
}

/* Takes the whole signals from `data` on, and returns where they end. */
static const uint8_t *take(struct dlep_session *session, const uint8_t *data, const uint8_t *end,
                           uint64_t now_ns)
{
    const struct dlep_dialect *dialect = dlep_session_dialect(session);

    if (!dialect)
        __builtin_unreachable(); /* so that the short cut is compiled for one encoding */
    for (;;) {
        data = dlep_shortcut_take(session, dialect, data, end, now_ns);
        if (session->state == DLEP_STATE_RESET || !is_whole(data, end - data))
            return data;
        data = translate(session, data, end, now_ns);
    }
}

/* Adds to the straddling signal up to its end, and returns where the added bytes end. */
static const uint8_t *hold(struct dlep_session *session, const uint8_t *data, const uint8_t *end)
{
    struct queue *partial = &session->dialect_state->partial;

    while (data < end) {
        size_t size = partial->length < DRAFT14_SIGNAL_HEADER ? DRAFT14_SIGNAL_HEADER
                                                              : draft14_size(queue_data(partial));
        size_t length = min_u64(size - partial->length, end - data);

        if (length == 0)
            break;
        if (!queue_append(partial, data, length)) {
            dlep_session_abort(session, "no memory for the start of a signal");
            return end;
        }
        data += length;
    }
    return data;
}

void dlep_dialect_receive(struct dlep_session *session, const uint8_t *data, size_t length,
                          uint64_t now_ns)
{
    if (length == 0 || session->state == DLEP_STATE_RESET)
        return;

    struct queue *partial = &session->dialect_state->partial;
    const uint8_t *end = data + length;

    if (partial->length > 0) {
        data = hold(session, data, end);
        if (!is_whole(queue_data(partial), partial->length))
            return;
        take(session, queue_data(partial), queue_data(partial) + partial->length, now_ns);
        queue_clear(partial);
    }
    data = take(session, data, end, now_ns);
    if (session->state != DLEP_STATE_RESET)
        hold(session, data, end);
}
