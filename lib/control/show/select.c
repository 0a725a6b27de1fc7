/* What becomes of a row: it is sent, held for sorting, or dropped, as the query has it. */
#include "control/listing.h"

void listing_send(struct client *client, struct json_object *row)
{
    client->listing.sent++;
    client_row(client, row);
}

void listing_hold(struct client *client, const struct query_value *key, const void *row,
                  size_t size)
{
    struct listing *listing = &client->listing;
    size_t *held = &client->gateway->sorted_bytes;

    if (*held > LISTING_MAX_SORTED_BYTES) {
        error_format(&listing->error, "too many rows are being sorted; add --limit or a filter");
        return;
    }
    *held -= listing->ranking.bytes;
    ranking_add(&listing->ranking, key, row, size, &listing->error);
    *held += listing->ranking.bytes;
}

static void hold_json(struct client *client, struct json_object *row)
{
    struct query_value key = {0};
    size_t length;

    client->listing.matched++;
    query_value_of_json(&client->listing.query.order, row, &key);
    if (!ranking_wants(&client->listing.ranking, &key))
        return;

    const char *text = row_text_of(row, &length);

    if (text)
        listing_hold(client, &key, text, length);
    client->broken |= !text;
}

void listing_row(struct client *client, struct json_object *row)
{
    const struct listing *listing = &client->listing;
    const bool is_wanted =
        listing_wants_more(listing) && query_selects(&listing->query, &query_json_reader, row);

    if (!row || (is_wanted && !listing->query.order.name)) {
        listing_send(client, row);
        return;
    }
    if (is_wanted)
        hold_json(client, row);
    json_object_put(row);
}
