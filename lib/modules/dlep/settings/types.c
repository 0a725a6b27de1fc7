/* The kinds of value that only DLEP's and draft 14's settings take. */
#include <strings.h>

#include "modules/dlep/settings/settings.h"

/* A modem ends the session over an address that is added twice. */
static bool parse_addresses(UNUSED const struct setting *setting, const char *text, void *field,
                            struct error *error)
{
    struct dlep_own_addresses *list = field;
    struct link_addresses set = {list->items, .capacity = DLEP_MAX_OWN_ADDRESSES};
    struct link_address address;

    if (strcasecmp(text, "none") == 0)
        return true;
    for (char item[SETTINGS_TEXT_MAX]; setting_next_item(&text, item); list->count++) {
        if (!setting_has_room(list->count, DLEP_MAX_OWN_ADDRESSES, error))
            return false;
        if (!link_address_parse(item, &address))
            return error_set(error, "'%s' is not an address or a subnet such as 192.0.2.0/24",
                             item);
        if (link_addresses_edit(&set, &address, true) != LINK_EDIT_DONE)
            return error_set(error, "%s is given twice", link_address_text(&address).text);
    }
    return true;
}

static void print_addresses(UNUSED const struct setting *setting, const void *field,
                            struct writer *out)
{
    const struct dlep_own_addresses *list = field;

    for (uint32_t i = 0; i < list->count; i++)
        setting_print_item(out, link_address_text(&list->items[i]).text);
}

static void describe_addresses(UNUSED const struct setting *setting, struct writer *out)
{
    setting_printf(out, "Up to %d addresses and subnets", DLEP_MAX_OWN_ADDRESSES);
}

static bool parse_privates(UNUSED const struct setting *setting, const char *text, void *field,
                           struct error *error)
{
    if (strcasecmp(text, "none") == 0)
        return true;
    for (char item[SETTINGS_TEXT_MAX]; setting_next_item(&text, item);)
        if (!dlep_privates_add(field, item, error))
            return false;
    return true;
}

static void print_privates(UNUSED const struct setting *setting, const void *field,
                           struct writer *out)
{
    const struct dlep_privates *list = field;

    for (uint32_t i = 0; i < list->count; i++)
        setting_print_item(out, dlep_private_text(&list->entries[i]).text);
}

static void describe_privates(UNUSED const struct setting *setting, struct writer *out)
{
    setting_printf(out, "Up to %zu of `EXTENSION[:ITEM:NAME[:TYPE[:BAND]]]`",
                   ARRAY_SIZE(((struct dlep_privates *)0)->entries));
}

static bool parse_experiments(UNUSED const struct setting *setting, const char *text, void *field,
                              struct error *error)
{
    for (char item[SETTINGS_TEXT_MAX]; setting_next_item(&text, item);)
        if (!dlep_experiments_add(field, item, error))
            return false;
    return true;
}

static void print_experiments(UNUSED const struct setting *setting, const void *field,
                              struct writer *out)
{
    dlep_experiments_print(field, out);
}

static void describe_experiments(UNUSED const struct setting *setting, struct writer *out)
{
    setting_printf(out, "A list of `NAME[:ITEM:ATTRIBUTE[:TYPE[:BAND]]]`");
}

const struct setting_type setting_addresses = {parse_addresses, print_addresses,
                                               describe_addresses};
const struct setting_type setting_privates = {parse_privates, print_privates, describe_privates};
const struct setting_type setting_experiments = {parse_experiments, print_experiments,
                                                 describe_experiments};
