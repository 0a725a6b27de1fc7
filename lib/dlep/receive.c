/* Cuts the stream into messages where they lie, and hands Destination Updates over in runs. */
#include "dlep/machine.h"
#include "dlep/shape.h"

/* Twice what a full Ethernet segment usually holds, and 3.5 KiB of stack. */
#define MAX_RUN 64

struct run {
    size_t count;
    struct link_update updates[MAX_RUN];
};

static inline void flush(struct dlep_session *session, struct run *run, uint64_t now_ns)
{
    size_t count = run->count;

    if (count == 0)
        return;
    run->count = 0;
    dlep_session_hear(session, DLEP_DESTINATION_UPDATE, count, now_ns);
    session->config->handlers->updates(session, run->updates, count);
}

/* The hot loop: adds Updates of the remembered shape to the run, and returns where they end. */
static inline const uint8_t *extend(const struct dlep_session *session, struct run *restrict run,
                                    const uint8_t *data, const uint8_t *end)
{
    const struct dlep_shape *shape = &session->shape;
    const unsigned mac_length = session->mac_length;
    const size_t size = shape->size;
    size_t count = run->count;

    if (size == 0 || session->state != DLEP_STATE_IN_SESSION)
        return data;
    for (; (size_t)(end - data) >= size && count < MAX_RUN; data += size, count++) {
        if (!dlep_shape_read(shape, DLEP_DESTINATION_UPDATE, mac_length, data,
                             &run->updates[count]))
            break;
    }
    run->count = count;
    return data;
}

static inline bool may_be_fast(const struct dlep_session *session, const uint8_t *data)
{
    return load_be16(data) == DLEP_DESTINATION_UPDATE && session->state == DLEP_STATE_IN_SESSION &&
           session->config->role == DLEP_ROUTER && session->mac_length > 0;
}

/* Adds the whole message at `data` to the run, if it is an Update of another shape. */
static inline bool learn(struct dlep_session *session, struct run *run, const uint8_t *data)
{
    if (!may_be_fast(session, data) || session->has_rich_links ||
        !dlep_shape_learn(&session->shape, session->declared, session->mac_length, data,
                          dlep_size(data), &run->updates[run->count]))
        return false;
    run->count++;
    return true;
}

/* Takes at least the whole message at `data`, which has no shape, and returns where it stopped. */
static const uint8_t *take_other(struct dlep_session *session, const uint8_t *data,
                                 const uint8_t *end, uint64_t now_ns)
{
    if (may_be_fast(session, data) && session->terms.extensions &&
        session->config->handlers->foresee) {
        const uint8_t *next = dlep_rich_take(session, data, end, now_ns);

        if (next > data)
            return next;
    }
    if (session->state != DLEP_STATE_RESET)
        dlep_session_dispatch(session, data, now_ns);
    return data + dlep_size(data);
}

/* Takes the whole messages from `data` on, and returns where they end. The run may be left open. */
static const uint8_t *take(struct dlep_session *session, struct run *run, const uint8_t *data,
                           const uint8_t *end, uint64_t now_ns)
{
    while (session->state != DLEP_STATE_RESET) {
        data = extend(session, run, data, end);

        size_t left = end - data;

        if (left < DLEP_HEADER_LENGTH || left < dlep_size(data))
            return data;
        if (run->count == MAX_RUN) {
            flush(session, run, now_ns);
            continue;
        }
        if (learn(session, run, data)) {
            data += dlep_size(data);
        } else {
            flush(session, run, now_ns);
            data = take_other(session, data, end, now_ns);
        }
    }
    return end;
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

/* Takes the straddling message if it is whole. An Update joins the run that follows it. */
static void take_held(struct dlep_session *session, struct run *run, uint64_t now_ns)
{
    bool is_long = session->partial.length > 0;
    const uint8_t *data = is_long ? queue_data(&session->partial) : session->short_partial;
    const uint8_t *end = data + (is_long ? session->partial.length : session->short_length);

    if (take(session, run, data, end, now_ns) != end)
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
    struct run run;

    run.count = 0;
    if (session->short_length | session->partial.length) {
        data = hold(session, data, end);
        take_held(session, &run, now_ns);
    }
    data = take(session, &run, data, end, now_ns);
    flush(session, &run, now_ns);
    if (data < end && session->state != DLEP_STATE_RESET)
        hold(session, data, end);
}
