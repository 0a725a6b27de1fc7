/* Stateless DLEP for the operator: the radios' rows, the commands that set them up, and counters.
 */
#include <stdlib.h>

#include "control/listing.h"
#include "control/module.h"
#include "modules/stateless/radios.h"

enum {
    ARGUMENT_RADIO_ID = ARGUMENT_OWN << 0,
    ARGUMENT_STATUS = ARGUMENT_OWN << 1,
};

struct setup_arguments {
    struct arguments common;
    uint64_t radio_id;
    bool down; /* its status */
};

/* Rows */

/* The next radio that the selector names. *at starts at zero. */
static bool next_radio(const struct stateless_state *stateless,
                       const struct modem_selector *selector, uint32_t *at,
                       struct table_modem_row *row)
{
    const struct radios *radios = stateless->radios;

    while (*at < radios->links.table.modem_slots.limit) {
        /* One without attributes has only just been found, and has not been read yet. */
        if (!table_read_modem(&radios->links.table, (*at)++, row) ||
            row->attachments[LINK_ATTACHMENT_ATTRIBUTES].length == 0)
            continue;

        const struct table_identity *identity = &row->modem->identity;

        if (modem_selector_matches(selector, &identity->endpoint,
                                   worker_port_name(radios->worker, identity->interface)))
            return true;
    }
    return false;
}

static bool has_radio(const struct stateless_state *stateless,
                      const struct modem_selector *selector)
{
    return next_radio(stateless, selector, &(uint32_t){0}, &(struct table_modem_row){0});
}

/* "up", "down", or "unknown" without an Interface Update. */
static const char *status_of(const struct table_modem_row *row)
{
    struct attribute attribute;

    for (size_t cursor = 0;
         attribute_next(row->attachments[LINK_ATTACHMENT_ATTRIBUTES], &cursor, &attribute);)
        if (strcmp(attribute.name, "status") == 0)
            return (const char *)attribute.value.data;
    return "";
}

static struct json_object *radio_row(const struct gateway *gateway,
                                     const struct table_modem_row *radio)
{
    const struct table_identity *identity = &radio->modem->identity;
    struct json_object *row =
        row_new(&identity->endpoint, gateway_port_name(gateway, identity->interface));

    field_add_text(row, "protocol", link_protocol_names[identity->protocol]);
    field_add_text(row, "state", status_of(radio));
    row_add_no_attempts(row, table_peer_type(radio->modem));
    row_add_modem(row, gateway, 0, radio);
    return row;
}

static bool list_radios(void *state, struct client *client)
{
    struct listing *listing = &client->listing;
    struct table_modem_row radio;

    for (unsigned rows = 0; rows < LISTING_ROWS_PER_STEP; rows++) {
        if (!next_radio(state, &listing->filter.modem, &listing->at, &radio))
            return false;

        const struct history_modem modem = links_history_modem(&radio.modem->identity);

        listing_modem_row(client, radio_row(client->gateway, &radio), &modem,
                          history_find(&client->gateway->history, &modem));
    }
    return true;
}

static void add_id(struct json_object *row, const char *key, uint64_t id)
{
    field_add(row, key, json_object_new_string(mac_text(id, EUI48_LENGTH).text));
}

static bool list_setups(void *state, struct client *client)
{
    const struct radios_setups *setups = &((struct stateless_state *)state)->setups;

    for (uint32_t i = 0; i < setups->count; i++) {
        const struct radios_setup *setup = &setups->items[i];
        struct json_object *row = json_object_new_object();

        add_id(row, "radio_id", setup->radio);
        if (setup->mac == STATELESS_NO_ID) {
            field_add(row, "status", json_object_new_string(setup->up ? "up" : "down"));
        } else {
            add_id(row, "mac", setup->mac);
            field_add_addresses(row, setup->addresses, setup->address_count);
        }
        field_add(row, "configured", json_object_new_boolean(setup->from_settings));
        listing_row(client, row);
    }
    return false;
}

static void survey(void *state, UNUSED const struct gateway *gateway, struct survey *survey)
{
    if (!state)
        survey->no_setups = "stateless.enabled is off";
}

/* Commands */

static struct setup_arguments *setup_of(const struct arguments *common)
{
    return container_of(common, struct setup_arguments, common);
}

static bool read_radio_id(struct json_object *value, struct arguments *arguments,
                          struct error *error)
{
    return mac_parse(json_object_get_string(value), &setup_of(arguments)->radio_id) ==
               EUI48_LENGTH ||
           error_set(error, "'%s' is not a Radio Interface ID such as 02:00:00:00:00:01",
                     json_object_get_string(value));
}

static bool read_status(struct json_object *value, struct arguments *arguments, struct error *error)
{
    const char *name = json_object_get_string(value);

    setup_of(arguments)->down = strcmp(name, "down") == 0;
    return setup_of(arguments)->down || strcmp(name, "up") == 0 ||
           error_set(error, "'%s' is not up or down", name);
}

/* A copy of the plan in force, or NULL after failing the request. */
static struct radios_plan *copy_plan(const struct stateless_state *stateless, struct client *client,
                                     const struct arguments *arguments)
{
    struct radios_plan *plan = NULL;
    struct error error;

    if (!stateless)
        client_fail(client, "refused", "stateless.enabled is off");
    else if (arguments->filter.key.mac_length == EUI64_LENGTH)
        client_fail(client, "invalid", "mac: stateless DLEP's addresses have six bytes");
    else if (!(plan = radios_plan_new(gateway_settings(client->gateway), &error)))
        client_fail(client, "refused", "%s", error.text);
    else
        plan->setups = stateless->setups;
    return plan;
}

static uint64_t mac_of(const struct arguments *arguments)
{
    return arguments->given & ARGUMENT_MAC ? arguments->filter.key.mac : STATELESS_NO_ID;
}

static void set_up(void *state, struct client *client, const struct arguments *arguments)
{
    struct radios_setup setup = {setup_of(arguments)->radio_id, mac_of(arguments),
                                 .up = !setup_of(arguments)->down};
    struct radios_plan *plan = copy_plan(state, client, arguments);
    struct error error;
    bool good = true;

    if (!plan)
        return;
    for (uint32_t i = 0; good && i < arguments->address_count; i++)
        good = radios_setup_add_address(&setup, &arguments->addresses[i], &error);
    if (good && radios_setups_put(&plan->setups, &setup, &error)) {
        radios_post_plan(state, plan);
        client_row(client, client_success());
    } else {
        free(plan);
        client_fail(client, "refused", "%s", error.text);
    }
}

static void clear_setup(void *state, struct client *client, const struct arguments *arguments)
{
    struct radios_plan *plan = copy_plan(state, client, arguments);

    if (!plan)
        return;
    if (radios_setups_remove(&plan->setups, setup_of(arguments)->radio_id, mac_of(arguments)) > 0) {
        radios_post_plan(state, plan);
        client_row(client, client_success());
    } else {
        free(plan);
        client_fail(client, "not-found", "radio %s has no such setup; see `show setups`",
                    mac_text(setup_of(arguments)->radio_id, EUI48_LENGTH).text);
    }
}

static bool explain(void *state, struct client *client, const struct modem_selector *selector)
{
    if (!has_radio(state, selector))
        return false;
    client_fail(client, "refused", "%s is a stateless radio, which has no session to ask",
                modem_selector_text(selector).text);
    return true;
}

struct clear_request {
    struct request base;
    struct radios *radios;
    struct filter filter;
};

/* On worker 0. */
static void clear_penalties(struct mail *mail)
{
    struct clear_request *request = container_of(mail, struct clear_request, base.mail);
    const struct filter *filter = &request->filter;
    struct radios *radios = request->radios;

    list_for_each(node, &radios->modems) {
        struct radios_modem *radio = container_of(node, struct radios_modem, node);
        const struct stateless_heard *heard = radio->heard;

        if (heard &&
            modem_selector_matches(&filter->modem, &heard->origin.sender,
                                   worker_port_name(radios->worker, heard->origin.interface)))
            radios_clear_penalty(radio, &filter->key);
    }
    if (ip_addr_is_none(&filter->modem.endpoint.addr) && filter->key.mac_length == 0)
        links_forget_flaps(&radios->links);
    request_answer(&request->base);
}

static uint32_t clear_dampening(void *state, struct client *client,
                                const struct arguments *arguments)
{
    const struct stateless_state *stateless = state;

    if (arguments->given && !has_radio(stateless, &arguments->filter.modem))
        return 0;

    struct clear_request *request = client_new_request(client, sizeof(*request));

    if (!request)
        return 0;
    request->radios = stateless->radios;
    request->filter = arguments->filter;
    mailbox_post(&stateless->radios->worker->inbox, &request->base.mail, clear_penalties);
    return 1;
}

/* Counters */

void stateless_visit_counters(const void *state, const struct counter_visitor *visitor)
{
    static const struct counter_info radios = {"stateless_radios",
                                               "Of the sessions, stateless radio interfaces"};
    static const struct counter_info neighbors = {"stateless_neighbors",
                                                  "Of the destinations, their neighbours"};
    static const struct counter_info names[] = {STATELESS_COUNTERS(COUNTER_INFO)};
    static const struct counter_set sets[] = {
        {&radios, 1, offsetof(struct radios, links.gauges.sessions), true},
        {&neighbors, 1, offsetof(struct radios, links.gauges.destinations), true},
        COUNTER_SET(names, struct radios, counters),
    };
    const void *owner = state ? ((const struct stateless_state *)state)->radios : NULL;

    counters_visit(visitor, sets, ARRAY_SIZE(sets), &owner, owner != NULL);
}

static const struct command commands[] = {
    {"setup-radio", set_up, ARGUMENT_RADIO_ID | ARGUMENT_STATUS, 0},
    {"setup-destination", set_up, ARGUMENT_RADIO_ID | ARGUMENT_MAC, ARGUMENT_ADD},
    {"clear-setup", clear_setup, ARGUMENT_RADIO_ID, ARGUMENT_MAC},
    {0},
};

static const struct field fields[] = {
    {"radio_id", json_type_string, read_radio_id},
    {"status", json_type_string, read_status},
    {0},
};

static const struct metric_group metric_groups[] = {
    {"stateless_drop_", "stateless_dropped_total", "Stateless DLEP's packets and messages dropped"},
    {0},
};

static const struct alarm alarms[] = {
    {"stateless_entries_over_limit",
     "stateless reports are refused: a stateless.max-... is reached"},
    {"stateless_drop_rate", "stateless packets are dropped: stateless.max-work is reached"},
    {0},
};

const struct module_control stateless_control = {
    .commands = commands,
    .fields = fields,
    .arguments_size = sizeof(struct setup_arguments),
    .listings =
        (const struct listing_type[]){{"modems", list_radios}, {"setups", list_setups}, {0}},
    .survey = survey,
    .clear_dampening = clear_dampening,
    .explain = explain,
    .metric_groups = metric_groups,
    .alarms = alarms,
};
