/* One request on a connection of its own to the control socket, and its answer in parts. */
#pragma once

#include "nats/client.h"

#define ANSWER_PART_MAX (256 * KIB)

struct answer {
    int fd; /* -1 once the closing line is in `text` */
    struct queue text;
    size_t whole; /* bytes of `text` in complete lines; only those are passed on */
};

/* A failure to reach the gateway becomes the answer. */
void answer_start(struct answer *answer, const char *name, const char *request);

/* Ends it with a closing line of ours. `answer->fd` may be -1. */
void answer_fail(struct answer *answer, const char *code, const char *text);

static inline bool answer_wants_input(const struct answer *answer)
{
    return answer->fd >= 0 && (answer->text.length < ANSWER_PART_MAX || answer->whole == 0);
}

/* Reads what the gateway has sent. True if there was any. */
bool answer_read(struct answer *answer);

/* The next part, if it is full or the last, or with `eagerly` has any line. Otherwise empty. */
struct span answer_part(const struct answer *answer, size_t max_payload, bool eagerly);

static inline bool answer_ends_with(const struct answer *answer, struct span part)
{
    return answer->fd < 0 && part.length == answer->text.length;
}

void answer_consume(struct answer *answer, size_t length);
void answer_free(struct answer *answer);
