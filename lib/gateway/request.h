/* Something that the control thread asks of a worker, which answers it exactly once. */
#pragma once

#include "gateway/mail.h"

#define REQUEST_TEXT_MAX 256

struct gateway;
struct json_object;

enum request_outcome {
    REQUEST_DONE,
    REQUEST_REFUSED,
    REQUEST_CANCELLED,
};

/* A module puts it first in a struct of its own, from malloc. */
struct request {
    struct mail mail;
    struct gateway *gateway;
    uint64_t ticket; /* tells the control thread who is waiting; zero for nobody */
    /* Both run on the control thread once it is answered, and may be NULL. */
    void (*describe)(const struct request *request, struct json_object *closing_line);
    void (*release)(struct request *request); /* what it holds, before it is freed */

    enum request_outcome outcome;
    char text[REQUEST_TEXT_MAX]; /* why it was not done, or a modem's own words */
};

/* These send it back, after which the worker must not touch it. */
void request_answer(struct request *request);
void request_fail(struct request *request, enum request_outcome outcome, const char *format, ...)
    PRINTF(3, 4);
