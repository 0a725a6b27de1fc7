/*
 * One client's conversation on the control socket, as docs/control.md describes it: bytes in,
 * bytes out. It runs on the control thread, which must be a registered, online RCU thread.
 *
 *   dialog.c    lines, JSON and closing lines
 *   commands.c  the commands
 *   listing.c   the rows of `show`
 *   flow.c      pause and credit in both
 *   capture.c   the rows of `capture`
 */
#pragma once

#include <json-c/json.h>

#include "base/queue.h"
#include "gateway/gateway.h"

#define DIALOG_LINE_MAX (64 * KIB)
#define DIALOG_DEPTH_MAX 4
/* A listing pauses while this much is unread, so it streams in bounded memory. */
#define DIALOG_OUTPUT_HIGH (128 * KIB)

struct dialog;

/* Which modems and destinations a command is about. */
struct filter {
    struct modem_selector modem;
    struct link_key key; /* a MAC or an identifier of length zero matches any */
    bool suppressed, not_suppressed;
};

struct listing {
    bool (*step)(struct dialog *dialog); /* adds some rows; false when there are no more */
    struct filter filter;
    unsigned worker;
    uint32_t at;
};

struct dialog {
    struct gateway *gateway;
    struct queue input, output;
    bool broken;             /* send what there is, and close */
    struct listing listing;  /* under way if `step` is set */
    struct capture *capture; /* or NULL */

    /* Requests that are with the workers. Each carries `ticket`. */
    uint64_t ticket;
    uint32_t awaited;
    struct modem_text subject;
    struct timer timeout;
};

/* `number` sets its tickets apart from those of every other dialog of this gateway. */
void dialog_init(struct dialog *dialog, struct gateway *gateway, uint32_t number);
void dialog_free(struct dialog *dialog);

/* Does a bounded amount of work on `input` and the listing. True if it could do more at once. */
bool dialog_step(struct dialog *dialog);

/* Whether a request is being worked on, or waited for. */
static inline bool dialog_is_busy(const struct dialog *dialog)
{
    return dialog->listing.step || dialog->capture || dialog->awaited > 0;
}

/* For a request whose ticket is this dialog's. */
void dialog_answered(struct dialog *dialog, const struct request *request);

/* Between these files. Each takes over the objects that it is given, and takes NULL. */

void dialog_row(struct dialog *dialog, struct json_object *row);

/* The start of a closing line of success, for dialog_row. */
struct json_object *dialog_success(void);
void dialog_fail(struct dialog *dialog, const char *code, const char *format, ...) PRINTF(3, 4);
void dialog_await(struct dialog *dialog, uint32_t count, uint64_t timeout_ns);

/* `key` must be a constant. */
void field_add(struct json_object *object, const char *key, struct json_object *value);
void field_add_metrics(struct json_object *object, const char *key,
                       const struct link_metrics *metrics);
void field_add_addresses(struct json_object *object, const struct link_address *items,
                         uint32_t count);

/* Nothing for an empty list. */
void field_add_attributes(struct json_object *object, struct span list);

/* From LINK_ANNEX_FLOW. Nothing for a modem without one. */
void field_add_modem_flow(struct json_object *row, struct span annex);
void field_add_link_flow(struct json_object *row, struct span modem_annex, struct span annex);

void commands_run(struct dialog *dialog, struct json_object *request);

/* A capture lasts as long as its dialog. capture_step is true if it could do more at once. */
void capture_start(struct dialog *dialog, const struct modem_selector *selector);
bool capture_step(struct dialog *dialog);
void capture_stop(struct dialog *dialog);

/* False if there is no such listing. */
bool listing_start(struct dialog *dialog, const char *what, const struct filter *filter);

/* `suppressed`, `penalty`, and perhaps `reuse_ms`. */
void listing_add_dampening(struct json_object *row, const struct gateway *gateway,
                           const struct table_penalty *penalty);
