/* What the history adds to `show modems`: each one's past, and the rows of those that are lost. */
#include "control/listing.h"
#include "control/module.h"

#define RECORDS_PER_STEP 4096

/* A modem may be lost between its module's rows and ours, and must not appear in both. */
static void note_listed(struct client *client, const struct history_record *record)
{
    const struct history *history = &client->gateway->history;
    struct listing *listing = &client->listing;

    if (!listing->has_listed)
        listing->has_listed = calloc(history->record_limit, sizeof(*listing->has_listed));
    if (listing->has_listed)
        listing->has_listed[record - history->records] = true;
    else
        client->broken = true;
}

void listing_modem_row(struct client *client, struct json_object *row,
                       const struct history_modem *modem, const struct history_record *record)
{
    const struct gateway *gateway = client->gateway;
    const bool is_missing = !json_object_object_get(row, "modem_id");

    if (record)
        note_listed(client, record);
    row_add_name(row, gateway, &modem->endpoint, modem->interface);
    field_add_flag(row, "missing", is_missing);
    field_add_number(row, "flaps", record ? record->downs : 0);
    if (client->listing.is_rated && !is_missing)
        ratings_add_to(&client->listing.ratings, row);
    if (record && is_missing && !record->is_up)
        field_add_number(row, "downtime_ms", ms_between(record->since_ns, gateway->now_ns));
    if (record && record->cause)
        field_add_text(row, "last_cause", record->cause);
    listing_row(client, row);
}

bool show_is_only_remembered(const struct gateway *gateway, const struct history_record *record)
{
    if (!record->is_lost)
        return false;
    gateway_for_each_module(each, gateway)
        if (each->state && each->module->control->knows &&
            each->module->control->knows(each->state, &record->modem))
            return false;
    return true;
}

static bool is_named(const struct gateway *gateway, const struct modem_selector *selector,
                     const struct history_record *record)
{
    return modem_selector_matches(selector, &record->modem.endpoint,
                                  gateway_port_name(gateway, record->modem.interface));
}

static struct json_object *lost_row(const struct gateway *gateway,
                                    const struct history_record *record)
{
    const struct history_modem *modem = &record->modem;
    struct json_object *row =
        row_new(&modem->endpoint, gateway_port_name(gateway, modem->interface));

    field_add_text(row, "protocol", link_protocol_names[modem->protocol]);
    field_add_text(row, "state", "lost");
    if (record->cause)
        field_add_text(row, "cause", record->cause);
    if (modem->radio_id)
        field_add_text(row, "radio_id", mac_text(modem->radio_id, EUI48_LENGTH).text);
    row_add_no_attempts(row, record->peer_type ?: "");
    return row;
}

bool show_lost_modems(UNUSED void *state, struct client *client)
{
    const struct gateway *gateway = client->gateway;
    struct listing *listing = &client->listing;
    const uint32_t stop = min_u64(gateway->history.record_end, listing->at + RECORDS_PER_STEP);

    for (unsigned rows = 0; listing->at < stop && rows < LISTING_ROWS_PER_STEP; listing->at++) {
        const struct history_record *record = &gateway->history.records[listing->at];

        if (!(listing->has_listed && listing->has_listed[listing->at]) &&
            show_is_only_remembered(gateway, record) &&
            is_named(gateway, &listing->filter.modem, record)) {
            listing_modem_row(client, lost_row(gateway, record), &record->modem, record);
            rows++;
        }
    }
    return listing->at < gateway->history.record_end;
}

uint32_t show_clear_lost(struct gateway *gateway, const struct modem_selector *selector)
{
    struct history *history = &gateway->history;
    uint32_t count = 0;

    history_catch_up(history);
    list_for_each(node, &history->lost) {
        struct history_record *record = container_of(node, struct history_record, age);

        if (!is_named(gateway, selector, record))
            continue;
        gateway_for_each_module(each, gateway)
            if (each->state && each->module->control->forget)
                each->module->control->forget(each->state, &record->modem);
        history_forget(history, record);
        count++;
    }
    return count;
}
