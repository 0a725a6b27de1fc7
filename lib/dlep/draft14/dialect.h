/*
 * draft-ietf-manet-dlep-14, as a dialect of RFC 8175.
 *
 * A signal is translated into the RFC's framing, types, units and status codes as it comes in, and
 * back as it goes out. So one decoder and one session machine serve both, and all that their owner
 * sees is the RFC's. The dialect gives them its own rows, and the parameters below.
 *
 *   rules.c      the rows: the draft's grammar, and how it encodes each signal and item
 *   translate.c  between the two encodings
 *   dialect.c    what a session receives, through that translation
 *   send.c       what it sends
 *   discovery.c  the signals that go over UDP
 *   terms.c      the version, the extension and experiments
 *   credit.c     credit windowing (section 9)
 *
 * A session speaks the dialect when it is started with the dialect's `offer`. A modem that encodes
 * messages itself passes them to the session's `send`, any number at once.
 */
#pragma once

#include "dlep/codec/rules.h"
#include "dlep/session/session.h"

#define DRAFT14_PORT 22222
#define DRAFT14_GROUP4 "224.0.0.109"
#define DRAFT14_GROUP6 "ff02::6d"

#define DRAFT14_SIGNALS 16 /* Table 1 */
#define DRAFT14_ITEMS 26   /* Table 2, and the table of section 9.2 */
#define DRAFT14_STATUSES 7 /* section 8.2 */
#define DRAFT14_CODES 256

#define DRAFT14_MAX_EXPERIMENTS 4
#define DRAFT14_EXPERIMENT_MAX 64 /* bytes of a name of ours, with the terminator */

/* The experiments that we take part in (section 3.3). Their items become attributes. */
struct dlep_experiments {
    uint32_t count;
    char names[DRAFT14_MAX_EXPERIMENTS][DRAFT14_EXPERIMENT_MAX];
    struct dlep_privates items; /* an entry's `extension` counts the names from one */
};

/* Adds NAME[:ITEM:ATTRIBUTE[:TYPE[:BAND]]]. */
bool dlep_experiments_add(struct dlep_experiments *experiments, const char *text,
                          struct error *error);

/* Appends them all in that form, with commas between. */
void dlep_experiments_print(const struct dlep_experiments *experiments, struct writer *out);

/* The versions that are accepted: the draft's own, and its implementations'. Ends with NULL. */
extern const char *const dlep_version_names[];

/* What the draft leaves open. Code points are in the order of its tables, and differ in each. */
struct dlep_dialect_config {
    uint8_t signal_codes[DRAFT14_SIGNALS];
    uint8_t item_codes[DRAFT14_ITEMS];
    uint8_t status_codes[DRAFT14_STATUSES];
    uint8_t credit_code;
    bool credit;             /* offer credit windowing */
    uint16_t port;           /* of a Connection Point that names none */
    uint32_t version;        /* ours, in dlep_version_names */
    uint64_t heartbeat_ns;   /* ours, in whole seconds; zero for none */
    uint64_t max_silence_ns; /* whatever the peer's interval; zero for no limit */
    struct dlep_experiments experiments;
};

/* Numbers everything from zero, on DRAFT14_PORT, with credit windowing and no heartbeats. */
struct dlep_dialect_config dlep_dialect_defaults(void);

/* It points into itself, so it cannot be copied. Threads may share it. */
struct dlep_dialect {
    struct dlep_offer offer;
    struct dlep_dialect_config config;
    /* Places in the draft's tables, counted from one, or zero for none. */
    uint8_t signal_by_code[DRAFT14_CODES];
    uint8_t item_by_code[DRAFT14_CODES];
    uint8_t item_by_type[DLEP_DIALECT_ITEM_LIMIT];
    /* By code: the translated type of an item whose value means what the RFC's does, or zero. */
    uint16_t plain_types[DRAFT14_CODES];
    uint8_t update_code; /* of the signal Destination Update */
};

void dlep_dialect_init(struct dlep_dialect *dialect, const struct dlep_dialect_config *config);

/* NULL for RFC 8175. */
static inline const struct dlep_dialect *dlep_session_dialect(const struct dlep_session *session)
{
    return session->terms.offer->dialect;
}

/* In the place of dlep_session_receive, for a session of the dialect. */
void dlep_dialect_receive(struct dlep_session *session, const uint8_t *data, size_t length,
                          uint64_t now_ns);

/* Discovery */

enum dlep_flaw {
    DLEP_FLAW_NONE,
    DLEP_FLAW_LENGTH,       /* the header is cut short, or disagrees with the datagram */
    DLEP_FLAW_SIGNAL,       /* it is not the one signal that the receiver takes over UDP */
    DLEP_FLAW_VERSION,      /* not one of dlep_version_names */
    DLEP_FLAW_UNKNOWN_ITEM, /* and not tolerated */
    DLEP_FLAW_ITEM,         /* one is missing, repeated, out of place or invalid */
};

#define DLEP_DIALECT_MAX_DATAGRAM 2048

/* Where the spans of a decoded signal point. An item of two bytes can grow to five. */
struct dlep_signal_space {
    uint8_t bytes[3 * DLEP_DIALECT_MAX_DATAGRAM];
};

/* Like dlep_decode_signal, and says what kind of fault it found. */
enum dlep_flaw dlep_dialect_decode_signal(const struct dlep_dialect *dialect, struct span datagram,
                                          enum dlep_role receiver, unsigned tolerances,
                                          struct dlep_signal_space *space,
                                          struct dlep_signal *signal, struct dlep_fault *fault);

/* A NULL dialect is RFC 8175. */
bool dlep_dialect_encode_signal(const struct dlep_dialect *dialect, struct writer *writer,
                                const struct dlep_signal *signal);

/* Sets a modem's attributes by its Peer Initialization ACK. False without room. */
bool dlep_dialect_describe(const struct dlep_message *message, const struct dlep_terms *terms,
                           struct writer *list);

/* Appends a Link Characteristics ACK Timer of at least that long, as for `more_items`. */
void dlep_dialect_put_timer(struct writer *writer, uint64_t timeout_ns);

/* Credit windowing */

/* A destination's two windows, in bytes. Each is named after its receiver, who grants on it. */
struct dlep_windows {
    uint64_t modem, router;
};

/* The credit items of one signal. */
struct dlep_window_items {
    bool has_grant, has_windows, has_request;
    uint64_t grant;
    struct dlep_windows windows;
};

#define DLEP_DIALECT_MORE_BYTES 48 /* enough for all of them, or a timer */

/* Of a received message. None, unless the extension was negotiated. */
struct dlep_window_items dlep_window_items_of(const struct dlep_message *message,
                                              const struct dlep_terms *terms);

/* Appends them, as for `more_items`. */
void dlep_window_items_put(struct writer *writer, const struct dlep_window_items *items);

/*
 * For the handler of a Destination Up or Update. The items go out once it has returned Success: in
 * the Up's ACK, or in a Destination Update.
 */
void dlep_window_items_owe(struct dlep_session *session, const struct dlep_window_items *items);

/* Section 9.2.1: a window does not overflow. */
static inline uint64_t dlep_window_add(uint64_t window, uint64_t grant)
{
    return window + min_u64(grant, UINT64_MAX - window);
}
