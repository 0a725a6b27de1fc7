/* A session's stream, and the signals of discovery, on their way through the translation. */
#include "dlep/codec/shortcut.h"

/* Translated signals go to the session in batches of about this size, so Ups come in runs. */
#define BATCH_BYTES (4 * KIB)

static struct dlep_translation translation_of(const struct dlep_session *session,
                                              enum dlep_role sender)
{
    return (struct dlep_translation){dlep_session_dialect(session), sender,
                                     .dialect_state = session->dialect_state};
}

bool dlep_dialect_send(struct dlep_session *session, const uint8_t *data, size_t length)
{
    const struct dlep_translation translation = translation_of(session, session->config->role);
    uint8_t buffer[DLEP_MAX_MESSAGE];
    struct writer out = writer_on(buffer, sizeof(buffer));

    for (size_t at = 0; at < length; at += dlep_size(data + at))
        dlep_translate_out(&translation, data + at, &out);
    return !out.overflow && session->config->handlers->send(session, buffer, out.length);
}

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
        translation_of(session, dlep_other_role(session->config->role));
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
        __builtin_unreachable(); /* so that the short cut is compiled for one spelling */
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

void dlep_dialect_put_timer(struct writer *writer, uint64_t timeout_ns)
{
    uint64_t seconds = timeout_ns / NS_PER_S + (timeout_ns % NS_PER_S > 0);

    /* Section 8.23: zero is no time-out, which is nearer the truth than a shorter one. */
    dlep_encode_number(writer, DLEP_ITEM_ACK_TIMER, seconds <= UINT8_MAX ? seconds : 0, 1);
}

static enum dlep_flaw flaw_of(const struct dlep_fault *fault, struct span items)
{
    struct dlep_item item;

    if (fault->status == DLEP_UNKNOWN_MESSAGE || fault->status == DLEP_UNEXPECTED_MESSAGE)
        return DLEP_FLAW_SIGNAL;
    for (size_t cursor = 0; dlep_next_item(items, &cursor, &item);)
        if (item.type == DLEP_ITEM_VERSION && !dlep_version_is_known(item.value))
            return DLEP_FLAW_VERSION;
    return fault->tolerances & DLEP_TOLERATE_UNNEGOTIATED_ITEMS ? DLEP_FLAW_UNKNOWN_ITEM
                                                                : DLEP_FLAW_ITEM;
}

enum dlep_flaw dlep_dialect_decode_signal(const struct dlep_dialect *dialect, struct span datagram,
                                          enum dlep_role receiver, unsigned tolerances,
                                          struct dlep_signal_space *space,
                                          struct dlep_signal *signal, struct dlep_fault *fault)
{
    const struct dlep_translation translation = {
        dialect, dlep_other_role(receiver), true,
        .dialect_state = &(struct dlep_dialect_state){.short_latency = false}};
    struct writer out = writer_on(space->bytes, sizeof(space->bytes));

    if (datagram.length < DRAFT14_SIGNAL_HEADER || datagram.length > DLEP_DIALECT_MAX_DATAGRAM ||
        datagram.length != draft14_size(datagram.data)) {
        dlep_fault_format(fault, DLEP_INVALID_DATA,
                          "the datagram of %zu bytes is not one signal of draft 14",
                          datagram.length);
        return DLEP_FLAW_LENGTH;
    }
    if (!dlep_translate_in(&translation, datagram.data, &out, fault))
        return flaw_of(fault, (struct span){0});

    const unsigned type = load_be16(out.data);
    const struct span items = {out.data + DLEP_HEADER_LENGTH, out.length - DLEP_HEADER_LENGTH};
    struct dlep_decoding decoding = {&draft14_signal_rules[type], translation.sender,
                                     .terms.offer = &dialect->offer};

    *signal = (struct dlep_signal){.type = type};
    return dlep_signal_read(&decoding, items, tolerances, dialect->config.port, signal, fault)
               ? DLEP_FLAW_NONE
               : flaw_of(fault, items);
}

bool dlep_dialect_encode_signal(const struct dlep_dialect *dialect, struct writer *writer,
                                const struct dlep_signal *signal)
{
    const struct dlep_translation translation = {
        dialect, DLEP_ROUTER, true,
        .dialect_state = &(struct dlep_dialect_state){.short_latency = false}};
    uint8_t buffer[DLEP_DIALECT_MAX_DATAGRAM];
    struct writer plain = writer_on(buffer, sizeof(buffer));

    if (!dialect)
        return dlep_encode_signal(writer, signal);
    if (!dlep_signal_write(&plain, signal))
        return false;
    dlep_translate_out(&translation, buffer, writer);
    return !writer->overflow;
}
