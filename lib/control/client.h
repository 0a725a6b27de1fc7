/*
 * One client's conversation on the control socket, as docs/control.md describes it: bytes in,
 * bytes out. It runs on the control thread, which must be a registered, online RCU thread.
 *
 *   commands.c   its input: lines, and their commands
 *   client.c     its output: rows, closing lines, and waiting for the workers
 */
#pragma once

#include "base/queue.h"
#include "control/rows.h"
#include "query/ranking.h"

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
    bool lacks_link_id;
};

static inline bool filter_has_link(const struct filter *filter, const struct link_key *key)
{
    const struct link_key *wanted = &filter->key;

    return (wanted->mac_length == 0 ||
            (wanted->mac == key->mac && wanted->mac_length == key->mac_length)) &&
           ((wanted->id_length == 0 && !filter->lacks_link_id) ||
            span_equal(link_key_id(wanted), link_key_id(key)));
}

struct event_filter {
    uint32_t kinds; /* zero for all */
    uint64_t max_age_ms;
    bool has_max_age, follows;
};

struct event_listing {
    struct event_filter filter;
    struct history_cursor cursor;
    uint64_t from_ns, end; /* the earliest time, and the first number that is too late */
    uint64_t to_rewind;    /* wanted events that the cursor must still go back over */
    bool is_waiting;
};

/* The sums over each modem's links, by its session's id. */
struct ratings {
    struct rating *items; /* open addressing */
    uint32_t mask, room;
    bool is_under_way;
};

/* Adds some rows, from `listing.table` and `listing.at` on. False when there are no more. */
typedef bool listing_step_fn(void *state, struct client *client);

struct listing {
    const char *what; /* NULL unless one is under way */
    unsigned source;  /* whose rows are next: a module's, by its place, or after those our own */
    struct filter filter;
    uint32_t table, at; /* for the source, and zero when it begins */
    struct query query;
    struct ranking ranking;
    uint64_t sent, matched; /* the latter only of sorted rows */
    size_t ranked_at;       /* the next of the sorted rows to send */
    struct error error;     /* why it fails, or empty */
    struct event_listing events;
    bool is_rated;          /* rows are to have `quality` */
    struct ratings ratings; /* for those of modems */
    bool *has_listed;       /* for each of the history's records; NULL until one is listed */
};

struct client {
    struct gateway *gateway;
    struct queue input, output;
    bool broken; /* send what there is, and close */
    struct listing listing;
    struct capture *capture; /* or NULL */

    /* Requests that are with the workers. Each carries `ticket`. */
    uint64_t ticket;
    uint32_t awaited;
    struct modem_text subject;
    struct timer timeout;
    /* Whether there is room for it to wait for a modem. NULL if there always is. */
    bool (*may_wait)(const struct client *client);
};

/* `number` sets its tickets apart from those of every other client of this gateway. */
void client_init(struct client *client, struct gateway *gateway, uint32_t number);
void client_free(struct client *client);

/* Does a bounded amount of work on `input` and the listing. True if it could do more at once. */
bool client_step(struct client *client);

/* Whether a request is being worked on, or waited for. */
static inline bool client_is_busy(const struct client *client)
{
    return client->listing.what || client->capture || client->awaited > 0;
}

/* For a request whose ticket is this client's. */
void client_answered(struct client *client, const struct request *request);

/* For the commands */

/* Takes over the row. NULL stands for one that memory did not allow. */
void client_row(struct client *client, struct json_object *row);

/* A row that is text already. */
void client_line(struct client *client, const char *text, size_t length);

/* The start of a closing line of success, for client_row. */
struct json_object *client_success(void);
void client_fail(struct client *client, const char *code, const char *format, ...) PRINTF(3, 4);

/* To be asked before a request that a modem may take long over. If false, it has been refused. */
bool client_may_wait(struct client *client);

/* A zeroed struct that begins with a struct request. Without memory the client is dropped. */
void *client_new_request(struct client *client, size_t size);

/* The closing line waits for that many of those to be answered. */
void client_await(struct client *client, uint32_t count, uint64_t timeout_ns);
