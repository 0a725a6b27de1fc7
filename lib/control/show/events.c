/* `show events`: the history, oldest first. */
#include <stdio.h>

#include "base/text.h"
#include "control/listing.h"

#define EVENTS_PER_STEP 16384
#define NEIGHBOR_PREFIX "neighbor-"

static const char *const kind_names[] = {
#define X(constant, name) name,
    HISTORY_KINDS(X)
#undef X
};

#define KIND_COUNT ARRAY_SIZE(kind_names)

bool show_parse_event(const char *name, uint32_t *kinds, struct error *error)
{
    const bool of_neighbors = strncasecmp(name, NEIGHBOR_PREFIX, strlen(NEIGHBOR_PREFIX)) == 0;
    char known[SETTINGS_TEXT_MAX] = "";

    for (size_t kind = 0; kind < (of_neighbors ? HISTORY_SUMMARY : KIND_COUNT); kind++) {
        if (text_same_word(name + of_neighbors * strlen(NEIGHBOR_PREFIX), kind_names[kind])) {
            *kinds |= 1u << (kind + of_neighbors * KIND_COUNT);
            return true;
        }
        snprintf(known + strlen(known), sizeof(known) - strlen(known), "%s%s%s", kind ? ", " : "",
                 of_neighbors ? NEIGHBOR_PREFIX : "", kind_names[kind]);
    }
    return error_set(error, "'%s' is not one of %s", name, known);
}

static bool is_recent(const struct client *client, const struct history_event *event)
{
    return event->time_ns >= client->listing.events.from_ns;
}

/* Whoever asks for Ups or Downs must learn of those that were only counted. */
static uint32_t kinds_of(const struct history_event *event)
{
    uint32_t kinds = 1u << event->kind;

    if (event->kind == HISTORY_SUMMARY)
        kinds |= (event->counts.ups > 0) << HISTORY_UP | (event->counts.downs > 0) << HISTORY_DOWN;
    return kinds << event->is_neighbor * KIND_COUNT;
}

static bool passes(const struct client *client, const struct history_event *event)
{
    const struct filter *filter = &client->listing.filter;
    const uint32_t kinds = client->listing.events.filter.kinds;

    if (filter->key.mac_length > 0
            ? !history_is_of_link(event) || !filter_has_link(filter, &event->key)
            : event->is_folded)
        return false;
    return is_recent(client, event) && (!kinds || kinds & kinds_of(event)) &&
           modem_selector_matches(&filter->modem, &event->modem.endpoint,
                                  gateway_port_name(client->gateway, event->modem.interface));
}

static void add_reason(struct json_object *row, const struct history *history,
                       const struct history_entry *entry)
{
    const struct history_event *event = &entry->event;
    const struct history_counts *counts = &event->counts;
    const char *cause = history_cause_of(history, entry);
    char text[2 * sizeof(struct error)];

    if (event->kind == HISTORY_SUMMARY)
        snprintf(text, sizeof(text), "too many to list: %u up, %u down, %u other", counts->ups,
                 counts->downs, counts->others);
    else if (event->class == HISTORY_OF_MODEMS && event->kind != HISTORY_MODEM_UP && event->text)
        snprintf(text, sizeof(text), "%s", event->text);
    else if (event->reason)
        snprintf(text, sizeof(text), "%s%s%s", event->reason, cause ? ": " : "", cause ?: "");
    else
        return;
    field_add_text(row, "reason", text);
}

static void add_subject(struct json_object *row, const struct gateway *gateway,
                        const struct history_event *event)
{
    const struct history_modem *modem = &event->modem;

    if (ip_addr_is_none(&modem->endpoint.addr)) /* a summary of a port's DTN neighbours */
        field_add_text(row, "modem", "");
    else
        field_add_text(row, "modem", ip_addr_text(&modem->endpoint.addr).text);
    field_add_number(row, "port", modem->endpoint.port);
    field_add_text(row, "interface", gateway_port_name(gateway, modem->interface));
    field_add_text(row, "protocol", link_protocol_names[modem->protocol]);
    if (event->is_neighbor)
        field_add_text(row, "eid", event->text ?: "");
    else
        row_add_name(row, gateway, &modem->endpoint, modem->interface);
    if (modem->radio_id)
        field_add_text(row, "radio_id", mac_text(modem->radio_id, EUI48_LENGTH).text);
    if (history_is_of_link(event))
        row_add_key(row, &event->key);
}

static struct json_object *row_of(const struct gateway *gateway, const struct history_entry *entry)
{
    const struct history_event *event = &entry->event;
    struct json_object *row = json_object_new_object();
    struct number_text name;

    snprintf(name.text, sizeof(name.text), "%s%s", event->is_neighbor ? NEIGHBOR_PREFIX : "",
             kind_names[event->kind]);
    field_add_time(row, "time", gateway, event->time_ns);
    field_add_text(row, "event", name.text);
    add_subject(row, gateway, event);
    add_reason(row, &gateway->history, entry);
    if (event->kind == HISTORY_DOWN || event->kind == HISTORY_MODEM_DOWN)
        field_add_number(row, "uptime_s", event->uptime_s);
    if (event->kind == HISTORY_MODEM_DOWN)
        field_add_number(row, "destinations", event->counts.downs);
    if (event->kind == HISTORY_MODEM_UP && event->text)
        field_add_text(row, "peer_type", event->text);
    if (event->kind == HISTORY_SUMMARY) {
        field_add_number(row, "ups", event->counts.ups);
        field_add_number(row, "downs", event->counts.downs);
        field_add_number(row, "others", event->counts.others);
    }
    return row;
}

/* Goes back to the first of the latest events that are wanted. */
static void rewind_some(struct client *client)
{
    struct event_listing *events = &client->listing.events;

    for (unsigned i = 0; i < EVENTS_PER_STEP && events->to_rewind > 0; i++) {
        const struct history_entry *entry =
            history_previous(&client->gateway->history, &events->cursor);

        if (!entry || !is_recent(client, &entry->event))
            events->to_rewind = 0;
        else
            events->to_rewind -= passes(client, &entry->event);
    }
}

bool show_events(UNUSED void *state, struct client *client)
{
    struct event_listing *events = &client->listing.events;

    if (events->to_rewind > 0) {
        rewind_some(client);
        return true;
    }
    for (unsigned i = 0, rows = 0; i < EVENTS_PER_STEP && rows < LISTING_ROWS_PER_STEP; i++) {
        const struct history_entry *entry =
            history_next(&client->gateway->history, &events->cursor);

        if (!entry || entry->number >= events->end) {
            events->is_waiting = events->filter.follows;
            return events->filter.follows;
        }
        if (passes(client, &entry->event)) {
            client_row(client, row_of(client->gateway, entry));
            rows++;
        }
    }
    return true;
}
