/* The kinds of value that only draft 14's settings take, and how those settings fit the others. */
#include <stdio.h>

#include "base/text.h"
#include "gateway/settings_table.h"

static bool parse_range(char *item, uint64_t *first, uint64_t *last)
{
    char *dash = strchr(item, '-');

    if (dash)
        *dash = '\0';
    return text_parse_u64(item, first) && text_parse_u64(dash ? dash + 1 : item, last) &&
           *first <= *last && *last < DRAFT14_CODES;
}

/* A byte for each row of one of the draft's tables. */
static bool parse_codes(const struct setting *setting, const char *text, void *field,
                        struct error *error)
{
    struct writer codes = writer_on(field, setting->size);
    uint64_t code, last;

    for (char item[SETTINGS_TEXT_MAX]; setting_next_item(&text, item);) {
        if (!parse_range(item, &code, &last))
            return error_set(error, "the value is not a list of codes under 256, such as 1-4,9,5");
        for (; code <= last; code++) {
            if (memchr(field, (int)code, codes.length))
                return error_set(error, "the code %u is given twice", (unsigned)code);
            writer_be(&codes, code, 1);
        }
    }
    return (codes.length == setting->size && !codes.overflow) ||
           error_set(error, "give %zu codes, in the order of the draft's table", setting->size);
}

static void print_codes(const struct setting *setting, const void *field, struct writer *out)
{
    const uint8_t *codes = field;

    for (size_t first = 0, last = 0; first < setting->size; first = ++last) {
        char text[sizeof(",255-255")];

        while (last + 1 < setting->size && codes[last + 1] == codes[last] + 1)
            last++;
        snprintf(text, sizeof(text), last > first ? ",%u-%u" : ",%u", codes[first], codes[last]);
        writer_bytes(out, text + (first == 0), strlen(text) - (first == 0));
    }
}

static bool parse_experiments(UNUSED const struct setting *setting, const char *text, void *field,
                              struct error *error)
{
    _Static_assert(sizeof(struct dlep_experiments) <= sizeof(struct prefix_list),
                   "setting_parse has room for it");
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

const struct setting_type setting_codes = {parse_codes, print_codes};
const struct setting_type setting_experiments = {parse_experiments, print_experiments};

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
