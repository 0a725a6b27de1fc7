/* Stateless DLEP on the control socket: the radios' rows, and the commands that set them up. */
#include "control/radios.h"

#include <stdlib.h>

bool radios_next(const struct gateway *gateway, const struct modem_selector *selector, uint32_t *at,
                 struct table_modem_row *row)
{
    const struct radios *radios = gateway_radios(gateway);

    while (radios && *at < radios->links.table.modem_slots.limit) {
        /* One without attributes has only just been found, and has not been read yet. */
        if (!table_read_modem(&radios->links.table, (*at)++, row) ||
            row->attachments[LINK_ATTACHMENT_ATTRIBUTES].length == 0)
            continue;

        const struct table_identity *identity = &row->modem->identity;

        if (modem_selector_matches(selector, &identity->endpoint,
                                   gateway_settings(gateway)->ports[identity->interface].name))
            return true;
    }
    return false;
}

bool radios_match(const struct gateway *gateway, const struct modem_selector *selector)
{
    return radios_next(gateway, selector, &(uint32_t){0}, &(struct table_modem_row){0});
}

const char *radios_status(const struct table_modem_row *row)
{
    struct attribute attribute;

    for (size_t cursor = 0;
         attribute_next(row->attachments[LINK_ATTACHMENT_ATTRIBUTES], &cursor, &attribute);)
        if (strcmp(attribute.name, "status") == 0)
            return (const char *)attribute.value.data;
    return "";
}

static void add_id(struct json_object *row, const char *key, uint64_t id)
{
    field_add(row, key, json_object_new_string(mac_text(id, EUI48_LENGTH).text));
}

bool radios_list_setups(struct client *client)
{
    const struct radios_setups *setups = client->gateway->setups;

    for (uint32_t i = 0; setups && i < setups->count; i++) {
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
        client_row(client, row);
    }
    return false;
}

/* A copy of the plan in force, or NULL after failing the request. */
static struct radios_plan *draft_plan(struct client *client, const struct arguments *arguments)
{
    struct radios_plan *plan = NULL;
    struct error error;

    if (!client->gateway->setups)
        client_fail(client, "refused", "stateless.enabled is off");
    else if (arguments->filter.key.mac_length == EUI64_LENGTH)
        client_fail(client, "invalid", "mac: stateless DLEP's addresses have six bytes");
    else if (!(plan = radios_plan_new(gateway_settings(client->gateway), &error)))
        client_fail(client, "refused", "%s", error.text);
    else
        plan->setups = *client->gateway->setups;
    return plan;
}

static uint64_t mac_of(const struct arguments *arguments)
{
    return arguments->given & ARGUMENT_MAC ? arguments->filter.key.mac : STATELESS_NO_ID;
}

void radios_set_up(struct client *client, UNUSED const struct command *command,
                   const struct arguments *arguments)
{
    struct radios_setup setup = {arguments->radio_id, mac_of(arguments), .up = !arguments->down};
    struct radios_plan *plan = draft_plan(client, arguments);
    struct error error;
    bool good = true;

    if (!plan)
        return;
    for (uint32_t i = 0; good && i < arguments->change_count; i++)
        good = radios_setup_add_address(&setup, &arguments->changes[i].address, &error);
    if (good && radios_setups_put(&plan->setups, &setup, &error)) {
        gateway_post_plan(client->gateway, plan);
        client_row(client, client_success());
    } else {
        free(plan);
        client_fail(client, "refused", "%s", error.text);
    }
}

void radios_clear_setup(struct client *client, UNUSED const struct command *command,
                        const struct arguments *arguments)
{
    struct radios_plan *plan = draft_plan(client, arguments);

    if (!plan)
        return;
    if (radios_setups_remove(&plan->setups, arguments->radio_id, mac_of(arguments)) > 0) {
        gateway_post_plan(client->gateway, plan);
        client_row(client, client_success());
    } else {
        free(plan);
        client_fail(client, "not-found", "radio %s has no such setup; see `show setups`",
                    mac_text(arguments->radio_id, EUI48_LENGTH).text);
    }
}
