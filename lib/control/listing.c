#include "control/listing.h"

#include <stdio.h>

#include "control/module.h"

#define SLOTS_PER_STEP 16384

static bool passes(const struct client *client, const struct table_row *entry)
{
    const struct filter *filter = &client->listing.filter;
    const struct link_key *wanted = &filter->key, *key = &entry->key;

    return (wanted->mac_length == 0 ||
            (wanted->mac == key->mac && wanted->mac_length == key->mac_length)) &&
           (wanted->id_length == 0 || span_equal(link_key_id(wanted), link_key_id(key))) &&
           !(entry->penalty.suppressed ? filter->not_suppressed : filter->suppressed) &&
           modem_selector_matches(
               &filter->modem, &entry->modem->identity.endpoint,
               gateway_port_name(client->gateway, entry->modem->identity.interface));
}

static bool list_destinations(UNUSED void *state, struct client *client)
{
    struct listing *listing = &client->listing;
    const struct gateway *gateway = client->gateway;
    const struct table *table = &gateway->tables[listing->table]->table;
    uint32_t end = table_read_end(table), stop = min_u64(end, listing->at + SLOTS_PER_STEP);
    struct table_row entry;

    for (unsigned rows = 0; listing->at < stop && rows < LISTING_ROWS_PER_STEP; listing->at++) {
        if (table_read(table, listing->at, &entry) && passes(client, &entry)) {
            client_row(client, row_of_destination(client->gateway, &entry));
            rows++;
        }
    }
    if (listing->at == end) {
        listing->table++;
        listing->at = 0;
    }
    return listing->table < gateway->table_count;
}

static void counter_row(void *client, const struct counter_info *info, uint64_t value, bool gauge)
{
    struct json_object *row = json_object_new_object();

    field_add_text(row, "name", info->name);
    field_add_number(row, "value", value);
    field_add_text(row, "help", info->help);
    field_add_flag(row, "gauge", gauge);
    client_row(client, row);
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
    client_row(client, row);
}

static bool list_config(UNUSED void *state, struct client *client)
{
    settings_visit(gateway_settings(client->gateway), setting_row, client);
    return false;
}

static const struct listing_type own[] = {
    {"destinations", list_destinations},
    {"counters", list_counters},
    {"config", list_config},
    {0},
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

void listing_start(struct client *client, const char *what, const struct filter *filter)
{
    const struct listing_type *type = find(client->gateway, what, &(unsigned){0});

    if (type)
        client->listing = (struct listing){.what = type->what, .filter = *filter};
    else
        fail_unknown(client, what);
}

void listing_step(struct client *client)
{
    const struct gateway *gateway = client->gateway;
    struct listing *listing = &client->listing;
    const struct listing_type *type = find(gateway, listing->what, &listing->source);

    if (!type) {
        listing->what = NULL;
        client_row(client, client_success());
        return;
    }

    const bool is_own = listing->source == gateway->module_count;
    void *state = is_own ? NULL : gateway->modules[listing->source].state;

    if (!(is_own || state) || !type->step(state, client)) {
        listing->source++;
        listing->table = listing->at = 0;
    }
}
