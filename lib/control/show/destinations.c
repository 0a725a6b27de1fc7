/* `show destinations`. A row is judged as the table has it, and only a wanted one becomes JSON. */
#include "base/text.h"
#include "control/listing.h"

struct candidate {
    const struct gateway *gateway;
    struct table_row entry;
};

/* Pointers into a table do not last, so this keeps the place, and the values that it ranked by. */
struct held_destination {
    uint32_t table, slot;
    uint64_t modem_id;
    struct link_key key;
    struct link_metrics reported;
    struct table_penalty penalty;
};

static struct ip_addr address_of(const struct link_address *address)
{
    return address->is_ip6 ? ip_addr_from6(address->bytes) : ip_addr_from4(address->bytes);
}

static bool holds(void *row, const struct ip_addr *address)
{
    const struct table_addresses *own = ((const struct candidate *)row)->entry.addresses;

    for (uint32_t i = 0; own && i < own->count; i++)
        if (ip_prefix_contains(
                &(struct ip_prefix){address_of(&own->items[i]), own->items[i].prefix_length},
                address))
            return true;
    return false;
}

static void first_address(const struct table_addresses *own, struct query_value *value)
{
    for (uint32_t i = 0; own && i < own->count && !value->present; i++) {
        const struct ip_addr address = address_of(&own->items[i]);

        if (!own->items[i].is_subnet)
            query_set_address(value, &address);
    }
}

static void text_of(const struct query_field *field, const struct candidate *candidate,
                    struct query_value *value)
{
    const struct table_identity *modem = &candidate->entry.modem->identity;
    const char *port = gateway_port_name(candidate->gateway, modem->interface), *text = NULL;
    char hex[2 * LINK_ID_MAX + 1];

    if (strcmp(field->name, "interface") == 0)
        text = port;
    else if (strcmp(field->name, "name") == 0)
        text = settings_modem_name(gateway_settings(candidate->gateway), &modem->endpoint, port);
    else if (candidate->entry.key.id_length > 0)
        text = text_hex(hex, link_key_id(&candidate->entry.key));
    if (text)
        query_set_text(value, text);
}

/* The same values as row_of_destination gives. */
static void value_of(const struct query_field *field, void *row, struct query_value *value)
{
    const struct candidate *candidate = row;
    const struct table_row *entry = &candidate->entry;

    switch (field->type) {
    case QUERY_METRIC:
        if (entry->reported.present & LINK_BIT(field->metric))
            query_set_number(value, link_metric_get(&entry->reported, field->metric));
        break;
    case QUERY_QUALITY:
        value->present = query_quality(&entry->reported, &value->number);
        break;
    case QUERY_MAC:
        if (strcmp(field->name, "mac") == 0)
            query_set_mac(value, entry->key.mac, entry->key.mac_length);
        else if (table_has_radio_id(&entry->modem->identity))
            query_set_mac(value, entry->modem->identity.radio_id, EUI48_LENGTH);
        break;
    case QUERY_ADDRESS:
        query_set_address(value, &entry->modem->identity.endpoint.addr);
        break;
    case QUERY_ADDRESSES:
        first_address(entry->addresses, value);
        break;
    case QUERY_SWITCH:
        query_set_number(value, entry->penalty.suppressed);
        break;
    case QUERY_PERIOD:
        if (entry->penalty.suppressed)
            query_set_number(value, row_reuse_ms(candidate->gateway, entry));
        break;
    case QUERY_NUMBER:
        query_set_number(value, strcmp(field->name, "port") == 0
                                    ? entry->modem->identity.endpoint.port
                                    : row_penalty(candidate->gateway, entry));
        break;
    case QUERY_TEXT:
        text_of(field, candidate, value);
    }
}

static bool passes(const struct listing *listing, struct candidate *candidate)
{
    static const struct query_reader reader = {value_of, holds};
    const struct filter *filter = &listing->filter;
    const struct table_row *entry = &candidate->entry;

    return filter_has_link(filter, &entry->key) &&
           !(entry->penalty.suppressed ? filter->not_suppressed : filter->suppressed) &&
           modem_selector_matches(
               &filter->modem, &entry->modem->identity.endpoint,
               gateway_port_name(candidate->gateway, entry->modem->identity.interface)) &&
           query_selects(&listing->query, &reader, candidate);
}

static struct json_object *row_at(const struct client *client, uint32_t table, uint32_t slot,
                                  const struct table_row *entry)
{
    const struct gateway *gateway = client->gateway;
    struct json_object *row = row_of_destination(gateway, entry);
    uint64_t quality;

    if (client->listing.is_rated && query_quality(&entry->reported, &quality))
        field_add_number(row, "quality", quality);
    /* Only for a look at one destination: a listing of them all would pay for it. */
    if (client->listing.filter.key.mac_length > 0)
        field_add_time(row, "up_since", gateway,
                       journal_up_ns(&gateway->tables[table]->journal, slot));
    return row;
}

/* Such a request may well be repeated, so the gateway remembers where it found the link. */
static bool wants_one_link(const struct listing *listing)
{
    return listing->filter.key.mac_length > 0 && listing->query.limit == 1 &&
           !listing->query.order.name;
}

static struct link_place *last_place(const struct client *client)
{
    return &client->gateway->link_places[client->listing.filter.key.mac % GATEWAY_LINK_PLACES];
}

static bool send_from(struct client *client, const struct link_place *place)
{
    const struct table *table = &client->gateway->tables[place->table]->table;
    struct candidate candidate = {.gateway = client->gateway};

    if (place->slot >= table_read_end(table) || !table_read(table, place->slot, &candidate.entry) ||
        !passes(&client->listing, &candidate))
        return false;
    listing_send(client, row_at(client, place->table, place->slot, &candidate.entry));
    return true;
}

/* True if that cost a row's work. */
static bool take(struct client *client, struct candidate *candidate)
{
    struct listing *listing = &client->listing;
    const struct table_row *entry = &candidate->entry;
    struct query_value key = {0};

    if (wants_one_link(listing))
        *last_place(client) = (struct link_place){listing->table, listing->at};
    if (!listing->query.order.name) {
        listing_send(client, row_at(client, listing->table, listing->at, entry));
        return true;
    }
    listing->matched++;
    value_of(&listing->query.order, candidate, &key);
    if (ranking_wants(&listing->ranking, &key))
        listing_hold(client, &key,
                     &(struct held_destination){listing->table, listing->at,
                                                entry->modem->identity.id, entry->key,
                                                entry->reported, entry->penalty},
                     sizeof(struct held_destination));
    return false;
}

bool show_destinations(UNUSED void *state, struct client *client)
{
    struct listing *listing = &client->listing;
    struct candidate candidate = {.gateway = client->gateway};
    const struct table *table = &client->gateway->tables[listing->table]->table;
    const uint32_t end = table_read_end(table),
                   stop = min_u64(end, listing->at + LISTING_SLOTS_PER_STEP);

    if (listing->table == 0 && listing->at == 0 && wants_one_link(listing) &&
        send_from(client, last_place(client)))
        return false;
    for (unsigned rows = 0;
         listing->at < stop && rows < LISTING_ROWS_PER_STEP && listing_wants_more(listing);
         listing->at++)
        if (table_read(table, listing->at, &candidate.entry) && passes(listing, &candidate))
            rows += take(client, &candidate);
    return listing_has_slots(client, end);
}

struct json_object *show_held_destination(struct client *client, const void *bytes)
{
    const struct held_destination *held = bytes;
    struct table_row entry;

    if (!table_read(&client->gateway->tables[held->table]->table, held->slot, &entry) ||
        entry.modem->identity.id != held->modem_id || !link_key_equal(&entry.key, &held->key))
        return NULL;
    entry.reported = held->reported;
    entry.penalty = held->penalty;
    return row_at(client, held->table, held->slot, &entry);
}
