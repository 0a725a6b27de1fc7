/*
 * `show`: its rows, a slice at a time. The tables are read under RCU, so no worker is asked.
 *
 *   listing.c             finds who lists what, and has each list in turn
 *   show/select.c         selects, sorts and limits their rows
 *   show/destinations.c   the links of all tables
 *   show/modems.c         what the history adds to a modem's row, and the modems that are lost
 *   show/ratings.c        what a modem's links add to its row
 *   show/events.c         the history
 *   show/status.c         the gateway and its ports in sum
 */
#pragma once

#include "control/arguments.h"

#define LISTING_ROWS_PER_STEP 128
#define LISTING_SLOTS_PER_STEP 8192
/* What all clients' sorting may hold together. */
#define LISTING_MAX_SORTED_BYTES (128 * MIB)
#define LISTING_MAX_FOLLOWERS 64

enum {
    ARGUMENT_WHERE = ARGUMENT_OWN << 0,
    ARGUMENT_SORT = ARGUMENT_OWN << 1,
    ARGUMENT_LIMIT = ARGUMENT_OWN << 2,
    ARGUMENT_SINCE = ARGUMENT_OWN << 3,
    ARGUMENT_EVENTS = ARGUMENT_OWN << 4,
    ARGUMENT_FOLLOW = ARGUMENT_OWN << 5,
    ARGUMENT_SEARCH = ARGUMENT_OWN << 6,
    ARGUMENT_QUALITY = ARGUMENT_OWN << 7,
};

struct show_arguments {
    struct arguments common;
    struct query query;
    struct event_filter events;
    bool is_rated;
};

/* In the order of those bits. */
extern const struct field show_fields[];

/* Fails the request if nobody lists `what`. `arguments` begin a struct show_arguments. */
void listing_start(struct client *client, const struct arguments *arguments);

/* Adds some rows, or the closing line. False if it waits for events. */
bool listing_step(struct client *client);

/* Frees what it holds. Harmless without a listing. */
void listing_stop(struct client *client);

/* For those who list */

/* Takes over the row, and sends it now, later or never, as the query has it. */
void listing_row(struct client *client, struct json_object *row);

/* The same for a row of `show modems`, which gains its name and history. `record` may be NULL. */
void listing_modem_row(struct client *client, struct json_object *row,
                       const struct history_modem *modem, const struct history_record *record);

/* Between those files */

/* Keeps a row's bytes for sorting. */
void listing_hold(struct client *client, const struct query_value *key, const void *row,
                  size_t size);

/* Sends a row that is selected. */
void listing_send(struct client *client, struct json_object *row);

static inline bool listing_wants_more(const struct listing *listing)
{
    return !listing->error.text[0] &&
           (listing->query.limit == 0 || listing->sent < listing->query.limit);
}

listing_step_fn show_destinations, show_lost_modems, show_events, show_status, show_interfaces;

/* The row of a destination that was held for sorting. NULL if it has gone meanwhile. */
struct json_object *show_held_destination(struct client *client, const void *held);

/* A pass over all links, ahead of the modems' rows. False without memory. */
bool ratings_start(struct ratings *ratings, const struct gateway *gateway);
void ratings_step(struct client *client);

/* `suppressed` and perhaps `quality`, for the row of a modem with a session. */
void ratings_add_to(const struct ratings *ratings, struct json_object *row);

/* Moves on to the next table after the last of `end` slots. False after the last table. */
static inline bool listing_has_slots(struct client *client, uint32_t end)
{
    struct listing *listing = &client->listing;

    if (listing->at == end) {
        listing->table++;
        listing->at = 0;
    }
    return listing->table < client->gateway->table_count;
}

/* The event's bit in event_filter.kinds. */
bool show_parse_event(const char *name, uint32_t *kinds, struct error *error);

/* Whether it is lost, and no module has a row for it. */
bool show_is_only_remembered(const struct gateway *gateway, const struct history_record *record);

/* Forgets the lost modems that the selector names. Returns how many. */
uint32_t show_clear_lost(struct gateway *gateway, const struct modem_selector *selector);
