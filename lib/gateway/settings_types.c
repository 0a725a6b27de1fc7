/* The kinds of value that only the gateway's settings take. */
#include <sched.h>
#include <stdio.h>
#include <strings.h>

#include "base/text.h"
#include "gateway/settings_table.h"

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

static bool parse_cpus(UNUSED const struct setting *setting, const char *text, void *field,
                       struct error *error)
{
    struct cpu_list *list = field;

    for (char item[SETTINGS_TEXT_MAX]; setting_next_item(&text, item);) {
        uint64_t cpu, last;

        if (!setting_parse_span(item, &cpu, &last) || last >= CPU_SETSIZE)
            return error_set(error, "the value is not a list of CPUs such as 2,4-6");
        for (; cpu <= last; cpu++) {
            if (!setting_has_room(list->count, IO_MAX_WORKERS, error))
                return false;
            list->items[list->count++] = cpu;
        }
    }
    return true;
}

static void print_cpus(UNUSED const struct setting *setting, const void *field, struct writer *out)
{
    const struct cpu_list *list = field;

    for (uint32_t i = 0; i < list->count; i++)
        setting_printf(out, "%s%u", i > 0 ? "," : "", list->items[i]);
}

static void describe_cpus(UNUSED const struct setting *setting, struct writer *out)
{
    setting_printf(out, "Up to %d CPUs, such as `2,4-6`", IO_MAX_WORKERS);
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
    setting_printf(out, "Up to %zu of `EXTENSION:ITEM:NAME:TYPE[:BAND]`",
                   ARRAY_SIZE(((struct dlep_privates *)0)->entries));
}

#define TYPE(name) \
    const struct setting_type setting_##name = {parse_##name, print_##name, describe_##name}

TYPE(addresses);
TYPE(cpus);
TYPE(privates);
