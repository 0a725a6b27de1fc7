/* What a modem's links add to its row. Workers keep no such sums, so a listing takes them itself.
 */
#include "control/listing.h"

/* For sessions that begin during the pass. */
#define SPARE_RATINGS 64

struct rating {
    uint64_t modem_id; /* zero in a free place */
    uint64_t quality_sum;
    uint32_t rated, suppressed;
};

bool ratings_start(struct ratings *ratings, const struct gateway *gateway)
{
    uint32_t capacity = 1;

    *ratings = (struct ratings){.room = SPARE_RATINGS, .is_under_way = true};
    for (unsigned i = 0; i < gateway->table_count; i++)
        ratings->room +=
            __atomic_load_n(&gateway->tables[i]->table.modem_slots.end, __ATOMIC_RELAXED);
    while (capacity < 2 * ratings->room)
        capacity *= 2;
    ratings->mask = capacity - 1;
    ratings->items = calloc(capacity, sizeof(*ratings->items));
    return ratings->items;
}

/* That session's, or else a free place. */
static struct rating *place_of(const struct ratings *ratings, uint64_t modem_id)
{
    const uint64_t golden = 0x9e3779b97f4a7c15;
    uint32_t at = (modem_id * golden >> 32) & ratings->mask;

    while (ratings->items[at].modem_id && ratings->items[at].modem_id != modem_id)
        at = (at + 1) & ratings->mask;
    return &ratings->items[at];
}

static void add_link(struct ratings *ratings, const struct table_row *entry)
{
    struct rating *rating = place_of(ratings, entry->modem->identity.id);
    uint64_t quality;

    if (!rating->modem_id) {
        if (ratings->room == 0)
            return;
        ratings->room--;
        rating->modem_id = entry->modem->identity.id;
    }
    rating->suppressed += entry->penalty.suppressed;
    if (query_quality(&entry->reported, &quality)) {
        rating->quality_sum += quality;
        rating->rated++;
    }
}

void ratings_step(struct client *client)
{
    struct listing *listing = &client->listing;
    const struct table *table = &client->gateway->tables[listing->table]->table;
    const uint32_t end = table_read_end(table);
    struct table_row entry;

    for (uint32_t stop = min_u64(end, listing->at + LISTING_SLOTS_PER_STEP); listing->at < stop;
         listing->at++)
        if (table_read(table, listing->at, &entry))
            add_link(&listing->ratings, &entry);
    listing->ratings.is_under_way = listing_has_slots(client, end);
    if (!listing->ratings.is_under_way)
        listing->table = 0;
}

void ratings_add_to(const struct ratings *ratings, struct json_object *row)
{
    const struct rating *rating =
        place_of(ratings, json_object_get_uint64(json_object_object_get(row, "modem_id")));

    field_add_number(row, "suppressed", rating->suppressed);
    if (rating->rated > 0)
        field_add_number(row, "quality", (rating->quality_sum + rating->rated / 2) / rating->rated);
}
