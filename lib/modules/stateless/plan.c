/* The setups that the operator wants, from the settings and from the control socket. */
#include <stdio.h>
#include <stdlib.h>
#include <strings.h>

#include "modules/stateless/radios.h"

static struct radios_setup *find(struct radios_setups *setups, uint64_t radio, uint64_t mac)
{
    for (uint32_t i = 0; i < setups->count; i++)
        if (setups->items[i].radio == radio && setups->items[i].mac == mac)
            return &setups->items[i];
    return NULL;
}

bool radios_setups_put(struct radios_setups *setups, const struct radios_setup *setup,
                       struct error *error)
{
    struct radios_setup *known = find(setups, setup->radio, setup->mac);

    if (!known && setups->count == RADIOS_MAX_SETUPS)
        return error_set(error, "there are %d setups already; clear one", RADIOS_MAX_SETUPS);
    *(known ?: &setups->items[setups->count++]) = *setup;
    return true;
}

uint32_t radios_setups_remove(struct radios_setups *setups, uint64_t radio, uint64_t mac)
{
    const uint32_t before = setups->count;

    setups->count = 0;
    for (const struct radios_setup *setup = setups->items; setup < setups->items + before; setup++)
        if (setup->radio != radio || (mac != STATELESS_NO_ID && setup->mac != mac))
            setups->items[setups->count++] = *setup;
    return before - setups->count;
}

bool radios_setup_add_address(struct radios_setup *setup, const struct link_address *address,
                              struct error *error)
{
    struct link_addresses set = {setup->addresses, setup->address_count, RADIOS_SETUP_ADDRESSES};

    if (link_addresses_edit(&set, address, true) == LINK_EDIT_FULL)
        return error_set(error, "a destination takes at most %d addresses", RADIOS_SETUP_ADDRESSES);
    setup->address_count = set.count;
    return true;
}

static bool parse_id(const char *text, uint64_t *id, struct error *error)
{
    return mac_parse(text, id) == EUI48_LENGTH ||
           error_set(error, "'%s' is not six bytes such as 02:00:00:00:00:01", text);
}

/* `item` is cut up in place. A destination that is named again gets further addresses. */
static bool parse_setup(struct radios_setups *setups, char *item, bool destination,
                        struct error *error)
{
    struct radios_setup setup = {.mac = STATELESS_NO_ID, .up = true, .from_settings = true};
    struct link_address address;

    if (!strchr(item, '='))
        return error_set(error, "'%s' is not %s", item,
                         destination ? "RADIO=MAC[+ADDRESS]..." : "RADIO=up or RADIO=down");
    if (!parse_id(strsep(&item, "="), &setup.radio, error))
        return false;
    if (!destination) {
        setup.up = strcasecmp(item, "up") == 0;
        if (!setup.up && strcasecmp(item, "down") != 0)
            return error_set(error, "'%s' is not up or down", item);
        return radios_setups_put(setups, &setup, error);
    }
    if (!parse_id(strsep(&item, "+"), &setup.mac, error))
        return false;
    setup = *(find(setups, setup.radio, setup.mac) ?: &setup);
    for (const char *text; (text = strsep(&item, "+"));) {
        if (!link_address_parse(text, &address))
            return error_set(error, "'%s' is not an address or a subnet", text);
        if (!radios_setup_add_address(&setup, &address, error))
            return false;
    }
    return radios_setups_put(setups, &setup, error);
}

bool radios_setups_parse(struct radios_setups *setups, const char *text, bool destinations,
                         struct error *error)
{
    for (char item[SETTINGS_TEXT_MAX]; setting_next_item(&text, item);) {
        if (strlen(item) == sizeof(item) - 1)
            return error_set(error, "an item is too long; name its destination again for more");
        if (!parse_setup(setups, item, destinations, error))
            return false;
    }
    return true;
}

static bool append(struct queue *text, const char *before, const char *part)
{
    return queue_append(text, before, strlen(before)) && queue_append(text, part, strlen(part));
}

static bool save(const struct radios_setup *setup, struct queue *text)
{
    const bool is_status = setup->mac == STATELESS_NO_ID;
    bool good = append(text, is_status ? "r" : "d", mac_text(setup->radio, EUI48_LENGTH).text) &&
                (is_status ? append(text, "=", setup->up ? "up" : "down")
                           : append(text, "=", mac_text(setup->mac, EUI48_LENGTH).text));

    for (uint32_t i = 0; good && i < setup->address_count; i++)
        good = append(text, "+", link_address_text(&setup->addresses[i]).text);
    return good && queue_append(text, "", 1);
}

bool radios_setups_save(const struct radios_setups *setups, struct queue *text)
{
    for (uint32_t i = 0; i < setups->count; i++)
        if (!setups->items[i].from_settings && !save(&setups->items[i], text))
            return false;
    return true;
}

void radios_setups_restore(struct radios_setups *setups, struct span text)
{
    char item[SETTINGS_VALUE_MAX];

    for (const uint8_t *end; text.length > 0 && (end = memchr(text.data, 0, text.length));) {
        const size_t size = end + 1 - text.data;
        const uint8_t *record = state_next_record(&text, size);

        if (size > 1 && size <= sizeof(item))
            parse_setup(setups, memcpy(item, record + 1, size - 1), record[0] == 'd',
                        &(struct error){0});
    }
    for (uint32_t i = 0; i < setups->count; i++)
        setups->items[i].from_settings = false;
}

struct radios_plan *radios_plan_new(const struct settings *settings, struct error *error)
{
    const struct stateless_settings *own = stateless_settings_of(settings);
    struct radios_plan *plan =
        calloc(1, sizeof(*plan) + settings->port_count * sizeof(*plan->policies));

    if (!plan) {
        error_format(error, "out of memory");
        return NULL;
    }
    plan->settings = *own;
    for (unsigned i = 0; i < settings->port_count; i++)
        scopes_access(settings, (struct settings_place){.port = i}, &plan->policies[i]);
    if (radios_setups_parse(&plan->setups, own->setup_radio, false, error) &&
        radios_setups_parse(&plan->setups, own->setup_destination, true, error))
        return plan;
    free(plan);
    return NULL;
}

bool radios_plan_inherit(struct radios_plan *plan, const struct radios_setups *before,
                         struct error *error)
{
    for (const struct radios_setup *setup = before->items; setup < before->items + before->count;
         setup++)
        if (!setup->from_settings && !find(&plan->setups, setup->radio, setup->mac) &&
            !radios_setups_put(&plan->setups, setup, error))
            return false;
    return true;
}
