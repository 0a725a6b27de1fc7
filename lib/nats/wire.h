/* Reads what a NATS server sends to a client. It does no I/O. */
#pragma once

#include "base/bytes.h"

#define NATS_LINE_MAX (64 * KIB)    /* INFO lists every server of a cluster */
#define NATS_PAYLOAD_MAX (64 * MIB) /* the most that a server can be set to carry */

#define NATS_STATUS_NO_RESPONDERS 503

/* A subject is whatever another client chose, so it may hold any byte but a space, tab or LF. */
struct nats_message {
    struct span subject, reply; /* `reply` may be empty */
    struct span headers, body;
    uint64_t subscription;
    unsigned status; /* on the headers' first line, or zero */
};

enum nats_verb {
    NATS_INCOMPLETE,
    NATS_MALFORMED,
    NATS_INFO,
    NATS_MESSAGE,
    NATS_PING,
    NATS_PONG,
    NATS_OK,
    NATS_ERROR,
};

struct nats_operation {
    size_t length;    /* of all of it */
    struct span text; /* what follows INFO or -ERR */
    struct nats_message message;
};

/* The operation that `input` begins with. Its spans point into `input`. */
enum nats_verb nats_parse(struct span input, struct nats_operation *operation);

/* The value of a header, or an empty span. */
struct span nats_header(const struct nats_message *message, const char *name);

/* Takes what precedes the first `separator` off `*text`, and that too. Without one it takes all. */
struct span nats_split(struct span *text, char separator);

/* Decimal digits and nothing else. */
bool nats_number(struct span text, uint64_t *value);

/* Takes `prefix` off `*text` if it begins with that. */
bool nats_skip(struct span *text, const char *prefix);

static inline bool nats_is(struct span text, const char *expected)
{
    return span_equal(text, span_of_string(expected));
}

static inline bool nats_contains(struct span text, const char *part)
{
    return text.length > 0 && memmem(text.data, text.length, part, strlen(part));
}

/* The arguments for "%.*s". */
#define NATS_TEXT(span) (int)(span).length, (span).length ? (const char *)(span).data : ""
