/*
 * Listings for HTTP. Each is made by a client of the control plane that has no socket, so it comes
 * in slices and within the same limits. All who ask the same share one answer for a while, so the
 * cost does not grow with the number of viewers.
 */
#pragma once

#include <stdio.h>

#include "control/client.h"

#define ANSWERS_MAX 32
#define ANSWER_REQUEST_MAX 1024
#define ANSWER_PARTS 9
/* An answer is reused for this many times as long as it took to make, within these bounds. */
#define ANSWER_REUSE_FACTOR 20
#define ANSWER_REUSE_MIN_NS (200 * NS_PER_MS)
#define ANSWER_REUSE_MAX_NS (10 * NS_PER_S)
/* Those that are rationed get a quarter of the control thread's time, and may save up a second. */
#define ANSWERS_TIME_DIVISOR 4
#define ANSWERS_BURST_NS NS_PER_S

struct answer;

/* How the lines of a listing become a body. */
struct answer_format {
    /* Appends to `parts` for a row or the closing line, with its newline. False without memory. */
    bool (*take)(struct answer *answer, struct span line);
    size_t max_bytes;
    bool is_rationed;
};

enum answer_state {
    ANSWER_UNUSED,
    ANSWER_UNDER_WAY,
    ANSWER_DONE,
    ANSWER_REFUSED, /* the closing line says why */
    ANSWER_BROKEN,  /* too long, or without memory */
};

struct answer {
    enum answer_state state;
    const struct answer_format *format;
    char request[ANSWER_REQUEST_MAX];
    struct client *client;            /* while it is under way */
    struct queue parts[ANSWER_PARTS]; /* the body is one after another */
    uint64_t rows;                    /* taken so far */
    uint64_t cost_ns, stale_ns;
    unsigned holders; /* it stays while there are any */
};

/* Starts zeroed, but for `gateway`. */
struct answers {
    struct gateway *gateway;
    struct answer items[ANSWERS_MAX];
    unsigned next; /* to have a slice */
    int64_t credit_ns;
    uint64_t credited_ns;
};

/* The answer to a `show` request in JSON, perhaps still under way. NULL if there is no room. */
struct answer *answers_find(struct answers *answers, const char *request,
                            const struct answer_format *format);

/* Does one slice of one answer, and drops the stale ones. Returns when to be called again. */
uint64_t answers_step(struct answers *answers);

void answers_free(struct answers *answers);

void answer_write(const struct answer *answer, FILE *out);
