#include "control/listing.h"

#include <stdio.h>

#include "control/module.h"

static void counter_row(void *client, const struct counter_info *info, uint64_t value, bool gauge)
{
    struct json_object *row = json_object_new_object();

    field_add_text(row, "name", info->name);
    field_add_number(row, "value", value);
    field_add_text(row, "help", info->help);
    field_add_flag(row, "gauge", gauge);
    listing_row(client, row);
}

static bool list_counters(UNUSED void *state, struct client *client)
{
    gateway_counters(client->gateway, counter_row, client);
    return false;
}

static void setting_row(void *client, const char *section, const char *key, const char *value,
                        const char *help)
{
    struct json_object *row = json_object_new_object();
    char name[SETTINGS_TEXT_MAX];

    snprintf(name, sizeof(name), "%s.%s", section, key);
    field_add_text(row, "name", name);
    field_add_text(row, "value", value);
    field_add_text(row, "help", help);
    listing_row(client, row);
}

static bool list_config(UNUSED void *state, struct client *client)
{
    settings_visit(gateway_settings(client->gateway), setting_row, client);
    return false;
}

static const struct listing_type own[] = {
    {"modems", show_lost_modems},    {"destinations", show_destinations},
    {"events", show_events},         {"status", show_status},
    {"interfaces", show_interfaces}, {"counters", list_counters},
    {"config", list_config},         {0},
};

static const struct listing_type *types_of(const struct gateway *gateway, unsigned source)
{
    return source < gateway->module_count ? gateway->modules[source].module->control->listings
                                          : own;
}

/* How the first source from *source on lists `what`, with *source at that one; or NULL. */
static const struct listing_type *find(const struct gateway *gateway, const char *what,
                                       unsigned *source)
{
    for (; *source <= gateway->module_count; ++*source)
        for (const struct listing_type *type = types_of(gateway, *source); type && type->what;
             type++)
            if (strcmp(type->what, what) == 0)
                return type;
    return NULL;
}

static void fail_unknown(struct client *client, const char *what)
{
    const struct gateway *gateway = client->gateway;
    char known[SETTINGS_TEXT_MAX] = "";

    for (unsigned source = 0; source <= gateway->module_count; source++) {
        for (const struct listing_type *type = types_of(gateway, source); type && type->what;
             type++) {
            const size_t length = strlen(known);
            const bool is_last = source == gateway->module_count && !type[1].what;

            if (find(gateway, type->what, &(unsigned){0}) == type)
                snprintf(known + length, sizeof(known) - length, "%s%s",
                         length == 0 ? ""
                         : is_last   ? " or "
                                     : ", ",
                         type->what);
        }
    }
    client_fail(client, "invalid", "show: '%s' is not %s", what, known);
}

/* Fails the request for a query that the gateway cannot answer, or no row could meet. */
static bool check_query(struct client *client, const struct query *query)
{
    const struct settings *settings = gateway_settings(client->gateway);
    struct modem_selector named;

    if (query_is_local(query)) {
        client_fail(client, "invalid", "show: only dlepctl selects by gateway, tid or paused");
        return false;
    }
    for (const struct query_condition *each = query->conditions;
         each < query->conditions + query->condition_count; each++) {
        const char *field = each->field.name;
        char text[sizeof(each->value.text) + 1] = "";
        bool exists = each->orders != QUERY_EQUAL;

        memcpy(text, each->value.text, sizeof(each->value.text));
        if (strcmp(field, "interface") == 0)
            for (unsigned port = 0; port < settings->port_count; port++)
                exists |= strcasecmp(settings->ports[port].name, text) == 0;
        else
            exists |= strcmp(field, "name") != 0 || settings_find_modem(settings, text, &named);
        if (!exists) {
            client_fail(client, "invalid", "no row can match: the settings have no %s '%s'",
                        strcmp(field, "name") == 0 ? "modem named" : field, text);
            return false;
        }
    }
    return true;
}

/* With a limit, the latest events are wanted, and not the first. */
static void start_events(struct listing *listing, struct gateway *gateway,
                         const struct event_filter *filter)
{
    const uint64_t age_ms = min_u64(filter->max_age_ms, gateway->now_ns / NS_PER_MS);

    listing->events = (struct event_listing){
        .filter = *filter,
        .from_ns = filter->has_max_age ? gateway->now_ns - age_ms * NS_PER_MS : 0,
        .end = filter->follows ? UINT64_MAX : gateway->history.event_count,
        .to_rewind = listing->query.limit,
    };
    if (listing->query.limit)
        listing->events.cursor = history_end(&gateway->history);
    gateway->history.followers += filter->follows;
}

void listing_start(struct client *client, const struct arguments *arguments)
{
    const struct show_arguments *show = container_of(arguments, struct show_arguments, common);
    struct gateway *gateway = client->gateway;
    const struct listing_type *type = find(gateway, arguments->what, &(unsigned){0});
    struct listing *listing = &client->listing;

    if (!type) {
        fail_unknown(client, arguments->what);
    } else if (show->events.follows && gateway->history.followers == LISTING_MAX_FOLLOWERS) {
        client_fail(client, "refused", "%d clients follow the events already",
                    LISTING_MAX_FOLLOWERS);
    } else if (check_query(client, &show->query)) {
        history_catch_up(&gateway->history);
        *listing = (struct listing){.what = type->what,
                                    .filter = arguments->filter,
                                    .query = show->query,
                                    .ranking.query = &listing->query,
                                    .is_rated = show->is_rated || query_needs_rating(&show->query)};
        if (listing->is_rated && strcmp(type->what, "modems") == 0)
            client->broken |= !ratings_start(&listing->ratings, gateway);
        start_events(listing, gateway, &show->events);
    }
}

void listing_stop(struct client *client)
{
    struct listing *listing = &client->listing;

    if (!listing->what)
        return;
    client->gateway->history.followers -= listing->events.filter.follows;
    client->gateway->sorted_bytes -= listing->ranking.bytes;
    ranking_free(&listing->ranking);
    free(listing->ratings.items);
    free(listing->has_listed);
    listing->what = NULL;
}

/* False when all are sent. */
static bool send_sorted(struct client *client)
{
    struct listing *listing = &client->listing;
    const struct ranking *ranking = &listing->ranking;

    if (!ranking_sort_some(&listing->ranking))
        return true;
    for (unsigned i = 0; i < LISTING_ROWS_PER_STEP && listing->ranked_at < ranking->count; i++) {
        const struct ranked *item = ranking->items[listing->ranked_at++];
        struct json_object *row;

        if (strcmp(listing->what, "destinations") != 0)
            client_line(client, item->row, item->size);
        else if ((row = show_held_destination(client, item->row)))
            client_row(client, row);
    }
    return listing->ranked_at < ranking->count;
}

static void succeed(struct client *client)
{
    struct json_object *line = client_success();

    if (client->listing.query.order.name)
        field_add_number(line, "matched", client->listing.matched);
    client_row(client, line);
}

bool listing_step(struct client *client)
{
    const struct gateway *gateway = client->gateway;
    struct listing *listing = &client->listing;
    const struct listing_type *type =
        listing_wants_more(listing) ? find(gateway, listing->what, &listing->source) : NULL;

    listing->events.is_waiting = false;
    if (listing->ratings.is_under_way) {
        ratings_step(client);
    } else if (type) {
        const bool is_own = listing->source == gateway->module_count;
        void *state = is_own ? NULL : gateway->modules[listing->source].state;

        if (!(is_own || state) || !type->step(state, client)) {
            listing->source++;
            listing->table = listing->at = 0;
        }
    } else if (listing->error.text[0]) {
        client_fail(client, "failed", "%s", listing->error.text);
        listing_stop(client);
    } else if (!send_sorted(client)) {
        succeed(client);
        listing_stop(client);
    }
    return !listing->events.is_waiting;
}
