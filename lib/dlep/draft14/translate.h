/* What the dialect's files share, and what the session uses of them. Private to lib/dlep. */
#pragma once

#include "dlep/codec/codec.h"
#include "dlep/draft14/dialect.h"

#define DRAFT14_SIGNAL_HEADER 3 /* section 6.1 */
#define DRAFT14_ITEM_HEADER 2   /* section 6.2 */

#define DRAFT14_SILENT_INTERVALS 2 /* section 8.6 */

/* The types that the draft's own items have once translated. Only its rules know them. */
enum {
    DLEP_ITEM_VERSION = 54,
    DLEP_ITEM_EXTENSION_CODES,
    DLEP_ITEM_EXPERIMENT,
    DLEP_ITEM_RESR,
    DLEP_ITEM_REST,
    DLEP_ITEM_ACK_TIMER,
    DLEP_ITEM_WINDOW_GRANT,
    DLEP_ITEM_WINDOW_STATUS,
    DLEP_ITEM_WINDOW_REQUEST,
    /* An item that the draft does not have gets this plus its code. */
    DLEP_ITEM_FOREIGN = DRAFT14_CODES,
};

_Static_assert((int)DLEP_ITEM_LIMIT <= DLEP_ITEM_VERSION, "the two sets of rows do not overlap");

/* How the draft's value differs from the RFC's. */
enum dlep_difference {
    DLEP_DIFFERS_NOT,
    DLEP_DIFFERS_IN_CODE,    /* its first byte is a status code */
    DLEP_DIFFERS_IN_FLAGS,   /* it lacks the first byte, of flags */
    DLEP_DIFFERS_IN_ADDING,  /* the same, where the one flag is always set */
    DLEP_DIFFERS_IN_SECONDS, /* two bytes of them, for four of milliseconds */
    DLEP_DIFFERS_IN_WIDTH,   /* a number that may have four bytes */
};

struct dlep_item_encoding {
    uint8_t type; /* once translated */
    enum dlep_difference difference;
    uint8_t lengths[2]; /* that a value which differs may have; zero for any */
};

/* Each in the order of the draft's table. A signal's type depends on its sender. */
extern const struct dlep_item_encoding draft14_items[DRAFT14_ITEMS];
extern const uint8_t draft14_signals[DRAFT14_SIGNALS][2];
extern const uint8_t draft14_statuses[DRAFT14_STATUSES];
#define DRAFT14_DATAGRAM_SIGNALS 2 /* the first ones, which go over UDP */

/* By translated type. */
extern const struct dlep_rule draft14_signal_rules[DLEP_SIGNAL_LIMIT];
extern const struct dlep_rule draft14_message_rules[DLEP_MESSAGE_LIMIT];

dlep_take_fn draft14_version_take, draft14_experiment_take, draft14_plain_take, draft14_credit_take;

/* What only a session of the dialect has. */
struct dlep_dialect_state {
    struct queue partial; /* the start of a signal that straddles segments */
    struct dlep_window_items owed;
    bool short_latency; /* the peer has sent one of four bytes, and may take no other */
};

/* One signal on its way from one encoding to the other. */
struct dlep_translation {
    const struct dlep_dialect *dialect;
    enum dlep_role sender;
    bool is_datagram;
    struct dlep_dialect_state *dialect_state;
};

static inline struct dlep_translation dlep_translation_of(const struct dlep_session *session,
                                                          enum dlep_role sender)
{
    return (struct dlep_translation){dlep_session_dialect(session), sender,
                                     .dialect_state = session->dialect_state};
}

static inline size_t draft14_size(const uint8_t *header)
{
    return DRAFT14_SIGNAL_HEADER + load_be16(header + 1);
}

/* Appends a whole signal in the RFC's form. False, with the fault, if it has none. */
bool dlep_translate_in(const struct dlep_translation *translation, const uint8_t *signal,
                       struct writer *out, struct dlep_fault *fault);

/*
 * Appends a whole message of ours as the draft's signal: without the items that this may not have,
 * and with those that only the draft wants. It sets out->overflow if there is no such signal.
 */
void dlep_translate_out(const struct dlep_translation *translation, const uint8_t *message,
                        struct writer *out);

/* False, with the fault, for a decoded message with a value that only the RFC can express. */
bool dlep_dialect_can_encode(const struct dlep_message *message, struct dlep_fault *fault);

/* send.c: the session's `send`, which takes several messages at once too. */
bool dlep_dialect_send(struct dlep_session *session, const uint8_t *data, size_t length);

/* terms.c */
bool dlep_version_is_known(struct span value);
void dlep_dialect_negotiate(struct dlep_terms *terms, struct span items);
/* Appends those of our Version, Extensions Supported and experiments that are in `allowed`. */
void dlep_dialect_put_terms(const struct dlep_dialect *dialect, uint64_t allowed,
                            struct writer *writer);
