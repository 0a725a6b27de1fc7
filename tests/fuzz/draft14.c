/*
 * Draft 14's translation, as a datagram and as a session's stream. An input is a byte of options,
 * the size of the pieces, and the bytes. A session must act the same on them whole, and in pieces
 * without the short cut, and send only what a peer can frame.
 */
#include "base/error.h"
#include "dlep/draft14/dialect.h"
#include "staging.h"

struct run {
    struct staging staging;
    struct dlep_session session;
};

static struct staging *staging_of(struct dlep_session *session)
{
    return &container_of(session, struct run, session)->staging;
}

static void note(struct dlep_session *session, const void *data, size_t length)
{
    digest_add(&staging_of(session)->digest, data, length);
}

static bool on_send(struct dlep_session *session, const uint8_t *data, size_t length)
{
    size_t at = 3;

    check(length >= at && load_be16(data + 1) == length - at && data[0] < DRAFT14_SIGNALS);
    for (; at < length; at += 2 + data[at + 1])
        check(length - at >= 2 && data[at] < DRAFT14_ITEMS);
    check(at == length);
    note(session, data, length);
    return true;
}

static enum dlep_status on_message(struct dlep_session *session, const struct dlep_message *message)
{
    uint8_t bytes[ATTRIBUTE_LIST_MAX];
    struct writer list = writer_on(bytes, sizeof(bytes));
    struct dlep_address_change change;
    uint64_t standing = 0;

    dlep_dialect_describe(message, &session->terms, &list);
    dlep_message_annotate(message, &session->terms, &list);
    digest_add(&standing, bytes, list.length);
    for (size_t cursor = 0; dlep_next_address(message, &cursor, &change);)
        digest_add(&standing, &change, sizeof(change));
    staging_note_message(staging_of(session), message, standing);
    return message->key.mac % 4 == 3 && message->type != DLEP_DESTINATION_UPDATE
               ? DLEP_INVALID_DESTINATION
               : DLEP_SUCCESS;
}

static void on_opened(struct dlep_session *session, const struct dlep_message *message)
{
    const struct dlep_message request = {DLEP_DESTINATION_ANNOUNCE,
                                         .key = {.mac = 0x01005e000005, .mac_length = 6}};

    on_message(session, message);
    dlep_session_request(session, &request, 1, &(struct dlep_fault){0});
}

static enum dlep_status on_link(struct dlep_session *session, const struct dlep_message *message,
                                UNUSED struct dlep_message *response)
{
    struct dlep_window_items items = dlep_window_items_of(message, &session->terms);

    items.has_windows |= items.has_grant;
    dlep_window_items_owe(session, &items);
    return on_message(session, message);
}

static void on_reports(struct dlep_session *session, size_t count)
{
    staging_add(staging_of(session), session, count, 0);
}

static void on_sync(struct dlep_session *session)
{
    staging_sync(staging_of(session), session, 0);
}

static void on_ending(struct dlep_session *session, UNUSED enum dlep_cause cause,
                      const struct dlep_fault *fault)
{
    note(session, fault->text, strlen(fault->text));
}

static void on_answered(struct dlep_session *session, uint64_t cookie,
                        UNUSED const struct dlep_message *response)
{
    note(session, &cookie, sizeof(cookie));
}

static void give(struct run *run, struct span bytes)
{
    uint8_t *copy = exact_copy(bytes);

    dlep_dialect_receive(&run->session, copy, bytes.length, 0);
    free(copy);
    on_sync(&run->session);
}

static uint64_t run_session(const struct dlep_dialect *dialect, unsigned options, struct span input,
                            size_t piece)
{
    static const struct dlep_handlers handlers = {
        .send = on_send,
        .opened = on_opened,
        .ending = on_ending,
        .reports = on_reports,
        .sync = on_sync,
        .destination_up = on_link,
        .destination_update = on_link,
        .destination_down = on_message,
        .session_update = on_message,
        .answered = on_answered,
    };
    /* A Version, no heartbeats, credits and the experiment; from a modem, all metrics too. */
    static const uint8_t openings[][76] = {
        [DLEP_MODEM] = {2, 0, 17, 0, 4, 0, 1, 0, 0, 5, 2, 0, 0, 6, 1, 1, 7, 2, 'a', 'b'},
        [DLEP_ROUTER] = {3,         0, 73,        0,  4,         0, 1,         0, 0,         5,
                         2,         0, 0,         6,  1,         1, 7,         2, 'a',       'b',
                         13,        8, [30] = 14, 8,  [40] = 15, 8, [50] = 16, 8, [60] = 17, 4,
                         [66] = 18, 1, 0,         19, 1,         0, 26,        2},
    };
    struct run run;
    const struct dlep_config config = {
        .role = options & DRAFT14_AS_MODEM ? DLEP_MODEM : DLEP_ROUTER,
        .handlers = &handlers,
        .counters = &(struct dlep_counters){0},
        .room = options & DRAFT14_AS_MODEM || piece <= input.length ? NULL : &run.staging.room,
        .secret = {0x243f6a8885a308d3, 0x13198a2e03707344},
        .max_addresses = 4,
    };
    const uint8_t *opening = openings[config.role];

    staging_init(&run.staging);
    dlep_session_start(&run.session, &config, &dialect->offer,
                       tolerances_of(options >> DRAFT14_TOLERANCES_AT), 0);
    if (options & DRAFT14_OPENED) {
        give(&run, (struct span){opening, 3 + opening[2]});
        check(run.session.state == DLEP_STATE_IN_SESSION);
    }
    for (size_t at = 0; at < input.length; at += piece)
        give(&run, (struct span){input.data + at, min_u64(piece, input.length - at)});
    dlep_session_free(&run.session);
    return run.staging.digest;
}

/* What decodes also encodes, and then decodes to the same. */
static void run_datagram(const struct dlep_dialect *dialect, unsigned options, struct span input)
{
    const enum dlep_role role = options & DRAFT14_AS_MODEM ? DLEP_MODEM : DLEP_ROUTER;
    uint8_t *copy = exact_copy(input), bytes[DLEP_DIALECT_MAX_DATAGRAM];
    struct writer out = writer_on(bytes, sizeof(bytes));
    struct dlep_signal_space spaces[2];
    struct dlep_signal first, second;
    struct dlep_fault fault;

    if (dlep_dialect_decode_signal(dialect, (struct span){copy, input.length}, role,
                                   tolerances_of(options >> DRAFT14_TOLERANCES_AT), &spaces[0],
                                   &first, &fault) == DLEP_FLAW_NONE) {
        check(dlep_dialect_encode_signal(dialect, &out, &first));
        check(dlep_dialect_decode_signal(dialect, span_of_writer(&out), role, 0, &spaces[1],
                                         &second, &fault) == DLEP_FLAW_NONE);
        check(first.point_count == second.point_count &&
              span_equal(first.peer_type, second.peer_type));
    }
    free(copy);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    struct span input = {data, size};
    const unsigned options = take_number(&input, 1);
    const size_t piece = take_number(&input, 1) + 1;
    struct dlep_dialect_config config = dlep_dialect_defaults();
    struct dlep_dialect dialect;
    struct error error;

    check(dlep_experiments_add(&config.experiments, "ab:26:note:text", &error) &&
          dlep_experiments_add(&config.experiments, "ab:32:snr:signed", &error));
    dlep_dialect_init(&dialect, &config);
    run_datagram(&dialect, options, input);
    check(run_session(&dialect, options, input, piece) ==
          run_session(&dialect, options, input, input.length + 1));
    return 0;
}
