/* The kinds of value that only draft 14's settings take, and how those settings fit the others. */
#include <stdio.h>

#include "base/text.h"
#include "gateway/settings_table.h"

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
    setting_printf(out, "A list of `NAME[:ITEM:ATTRIBUTE:TYPE[:BAND]]`");
}

const struct setting_type setting_experiments = {parse_experiments, print_experiments,
                                                 describe_experiments};

bool settings_check_draft14(const struct settings *settings, struct error *error)
{
    const struct draft14_settings *draft14 = &settings->draft14;
    const struct dlep_privates *items = &draft14->dialect.experiments.items;
    struct policy policy;

    for (unsigned port = 0; draft14->enabled && port < settings->port_count; port++) {
        settings_policy(settings, port, NULL, &policy);
        if (policy.port == draft14->dialect.port)
            return error_set(error, "draft14.port (%u) is also dlep.port on %s; change one",
                             policy.port, settings->ports[port].name);
    }
    for (size_t i = 0; i < items->count; i++)
        if (memchr(draft14->dialect.item_codes, items->entries[i].item % DRAFT14_CODES,
                   DRAFT14_ITEMS))
            return error_set(error, "draft14.experiments: the item of %s is in draft14.item-codes",
                             items->entries[i].name);
    return true;
}

struct dlep_dialect_config settings_dialect(const struct settings *settings)
{
    struct dlep_dialect_config config = settings->draft14.dialect;

    if (settings->draft14.heartbeats)
        config.heartbeat_ns = (settings->heartbeat_ns + NS_PER_S - 1) / NS_PER_S * NS_PER_S;
    return config;
}
