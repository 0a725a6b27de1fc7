/*
 * One client's conversation on the control socket, as docs/control.md describes it: bytes in,
 * bytes out. It runs on the control thread, which must be a registered, online RCU thread.
 *
 *   client.c    lines, JSON and closing lines
 *   commands.c  the commands
 *   listing.c   the rows of `show`
 *   flow.c      pause and credit in both
 *   capture.c   the rows of `capture`
 */
#pragma once

#include <json-c/json.h>

#include "base/queue.h"
#include "gateway/gateway.h"

#define CLIENT_LINE_MAX (64 * KIB)
#define CLIENT_DEPTH_MAX 4
/* A listing pauses while this much is unread, so it streams in bounded memory. */
#define CLIENT_OUTPUT_HIGH (128 * KIB)

struct client;

/* Which modems and destinations a command is about. */
struct filter {
    struct modem_selector modem;
    struct link_key key; /* a MAC or an identifier of length zero matches any */
    bool suppressed, not_suppressed;
};

struct listing {
    bool (*step)(struct client *client); /* adds some rows; false when there are no more */
    struct filter filter;
    unsigned worker;
    uint32_t at;
};

struct client {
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

/* `number` sets its tickets apart from those of every other client of this gateway. */
void client_init(struct client *client, struct gateway *gateway, uint32_t number);
void client_free(struct client *client);

/* Does a bounded amount of work on `input` and the listing. True if it could do more at once. */
bool client_step(struct client *client);

/* Whether a request is being worked on, or waited for. */
static inline bool client_is_busy(const struct client *client)
{
    return client->listing.step || client->capture || client->awaited > 0;
}

/* For a request whose ticket is this client's. */
void client_answered(struct client *client, const struct request *request);

/* Between these files. Each takes over the objects that it is given, and takes NULL. */

void client_row(struct client *client, struct json_object *row);

/* The start of a closing line of success, for client_row. */
struct json_object *client_success(void);
void client_fail(struct client *client, const char *code, const char *format, ...) PRINTF(3, 4);
void client_await(struct client *client, uint32_t count, uint64_t timeout_ns);

/* `key` must be a constant. */
void field_add(struct json_object *object, const char *key, struct json_object *value);
void field_add_metrics(struct json_object *object, const char *key,
                       const struct link_metrics *metrics);
void field_add_addresses(struct json_object *object, const struct link_address *items,
                         uint32_t count);

/* Nothing for an empty list. */
void field_add_attributes(struct json_object *object, struct span list);

/* From LINK_ATTACHMENT_FLOW. Nothing for a modem without one. */
void field_add_modem_flow(struct json_object *row, struct span attachment);
void field_add_link_flow(struct json_object *row, struct span modem_attachment,
                         struct span attachment);

void commands_run(struct client *client, struct json_object *request);

/* A capture lasts as long as its client. capture_step is true if it could do more at once. */
void capture_start(struct client *client, const struct modem_selector *selector);
bool capture_step(struct client *client);
void capture_stop(struct client *client);

/* False if there is no such listing. */
bool listing_start(struct client *client, const char *what, const struct filter *filter);

/* `suppressed`, `penalty`, and perhaps `reuse_ms`. */
void listing_add_dampening(struct json_object *row, const struct gateway *gateway,
                           const struct table_penalty *penalty);
