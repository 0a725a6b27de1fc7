/* Parsing and printing each kind of value. */
#include <inttypes.h>
#include <sched.h>
#include <stdarg.h>
#include <stdio.h>
#include <strings.h>

#include "base/text.h"
#include "gateway/settings_table.h"

#define SEPARATORS ", \t"

static PRINTF(2, 3) void print(struct writer *out, const char *format, ...)
{
    char text[SETTINGS_TEXT_MAX];
    va_list arguments;

    va_start(arguments, format);
    vsnprintf(text, sizeof(text), format, arguments);
    va_end(arguments);
    writer_bytes(out, text, strlen(text));
}

static const char *comma(const struct writer *out)
{
    return out->length > 0 ? "," : "";
}

bool setting_next_item(const char **text, char item[SETTINGS_TEXT_MAX])
{
    *text += strspn(*text, SEPARATORS);

    size_t length = strcspn(*text, SEPARATORS);

    snprintf(item, SETTINGS_TEXT_MAX, "%.*s", (int)length, *text);
    *text += length;
    return length > 0;
}

/* A number's field has whichever width its user wants. */
static bool store(const struct setting *setting, void *field, uint64_t value)
{
    if (setting->size == sizeof(uint8_t))
        *(uint8_t *)field = value;
    else if (setting->size == sizeof(uint16_t))
        *(uint16_t *)field = value;
    else if (setting->size == sizeof(uint32_t))
        *(uint32_t *)field = value;
    else
        *(uint64_t *)field = value;
    return true;
}

static uint64_t load(const struct setting *setting, const void *field)
{
    if (setting->size == sizeof(uint8_t))
        return *(const uint8_t *)field;
    if (setting->size == sizeof(uint16_t))
        return *(const uint16_t *)field;
    return setting->size == sizeof(uint32_t) ? *(const uint32_t *)field : *(const uint64_t *)field;
}

static bool parse_switch(UNUSED const struct setting *setting, const char *text, void *field,
                         struct error *error)
{
    return text_parse_switch(text, field) || error_set(error, "'%s' is not on or off", text);
}

static void print_switch(UNUSED const struct setting *setting, const void *field,
                         struct writer *out)
{
    print(out, *(const bool *)field ? "on" : "off");
}

static bool parse_count(const struct setting *setting, const char *text, void *field,
                        struct error *error)
{
    uint64_t value;

    if (!text_parse_count(text, &value) || value < setting->min || value > setting->max)
        return error_set(error, "'%s' is not a whole number from %" PRIu64 " to %" PRIu64, text,
                         setting->min, setting->max);
    return store(setting, field, value);
}

static void print_count(const struct setting *setting, const void *field, struct writer *out)
{
    print(out, "%" PRIu64, load(setting, field));
}

static bool parse_duration(const struct setting *setting, const char *text, void *field,
                           struct error *error)
{
    uint64_t ns;

    if (!text_parse_duration(text, &ns) || ns < setting->min || ns > setting->max)
        return error_set(error, "'%s' is not a time from %s to %s, with a unit: us, ms, s or m",
                         text, text_duration(setting->min).text, text_duration(setting->max).text);
    return store(setting, field, ns);
}

static void print_duration(const struct setting *setting, const void *field, struct writer *out)
{
    print(out, "%s", text_duration(load(setting, field)).text);
}

static bool parse_percent(const struct setting *setting, const char *text, void *field,
                          struct error *error)
{
    uint64_t basis_points;

    if (!text_parse_percent(text, &basis_points))
        return error_set(error, "'%s' is not a percentage from 0%% to 100%%", text);
    return store(setting, field, basis_points);
}

static void print_percent(const struct setting *setting, const void *field, struct writer *out)
{
    print(out, "%g%%", (double)load(setting, field) * 100 / DAMP_BASIS_POINTS);
}

static int find_name(const struct setting *setting, const char *text, const char *others,
                     struct error *error)
{
    char known[2 * SETTINGS_TEXT_MAX] = "";
    struct writer out = writer_on(known, sizeof(known) - 1);

    for (int i = 0; setting->names[i]; i++) {
        if (strcasecmp(text, setting->names[i]) == 0)
            return i;
        print(&out, "%s%s", i > 0 ? ", " : "", setting->names[i]);
    }
    error_format(error, "'%s' is not one of %s%s", text, known, others);
    return -1;
}

static bool parse_choice(const struct setting *setting, const char *text, void *field,
                         struct error *error)
{
    int found = find_name(setting, text, "", error);

    return found >= 0 && store(setting, field, found);
}

static void print_choice(const struct setting *setting, const void *field, struct writer *out)
{
    print(out, "%s", setting->names[load(setting, field)]);
}

static bool parse_flags(const struct setting *setting, const char *text, void *field,
                        struct error *error)
{
    char item[SETTINGS_TEXT_MAX];
    uint64_t flags = 0;

    while (setting_next_item(&text, item)) {
        if (strcasecmp(item, "all") == 0) {
            for (unsigned bit = 0; setting->names[bit]; bit++)
                flags |= UINT64_C(1) << bit;
        } else if (strcasecmp(item, "none") != 0) {
            int bit = find_name(setting, item, ", all, none", error);

            if (bit < 0)
                return false;
            flags |= UINT64_C(1) << bit;
        }
    }
    return store(setting, field, flags);
}

static void print_flags(const struct setting *setting, const void *field, struct writer *out)
{
    for (unsigned bit = 0; setting->names[bit]; bit++)
        if (load(setting, field) >> bit & 1)
            print(out, "%s%s", comma(out), setting->names[bit]);
}

static bool parse_text(const struct setting *setting, const char *text, void *field,
                       struct error *error)
{
    if (strcmp(text_sanitize(field, setting->size, span_of_string(text)), text) != 0)
        return error_set(error, "the value is not printable UTF-8 text of at most %zu bytes",
                         setting->size - 1);
    return true;
}

static void print_text(UNUSED const struct setting *setting, const void *field, struct writer *out)
{
    print(out, "%s", (const char *)field);
}

static bool parse_endpoint(const struct setting *setting, const char *text, void *field,
                           struct error *error)
{
    struct ip_endpoint endpoint;
    bool on = *text;

    if (!on || (text_parse_switch(text, &on) && !on))
        return true;
    if (!ip_endpoint_parse(text, setting->min, &endpoint))
        return error_set(error, "'%s' is not off or ADDRESS[:PORT], such as 127.0.0.1:%" PRIu64,
                         text, setting->min);
    ((struct ip_endpoint *)field)->addr = endpoint.addr;
    ((struct ip_endpoint *)field)->port = endpoint.port;
    return true;
}

static void print_endpoint(UNUSED const struct setting *setting, const void *field,
                           struct writer *out)
{
    const struct ip_endpoint *endpoint = field;

    print(out, "%s", endpoint->port ? ip_endpoint_text(endpoint).text : "off");
}

static bool parse_group(const struct setting *setting, const char *text, void *field,
                        struct error *error)
{
    if (*text && (!ip_addr_parse(text, field) || !ip_addr_is_multicast(field) ||
                  ip_addr_is4(field) != (setting->min == 4)))
        return error_set(error, "'%s' is not an IPv%" PRIu64 " multicast address", text,
                         setting->min);
    return true;
}

static void print_group(UNUSED const struct setting *setting, const void *field, struct writer *out)
{
    if (!ip_addr_is_none(field))
        print(out, "%s", ip_addr_text(field).text);
}

static bool has_room(uint32_t count, uint32_t limit, struct error *error)
{
    return count < limit || error_set(error, "the list has more than %u items", limit);
}

static bool parse_prefixes(UNUSED const struct setting *setting, const char *text, void *field,
                           struct error *error)
{
    struct prefix_list *list = field;
    struct ip_prefix prefix;

    for (char item[SETTINGS_TEXT_MAX]; setting_next_item(&text, item); list->count++) {
        if (!has_room(list->count, SETTINGS_LIST_MAX, error))
            return false;
        if (!ip_prefix_parse(item, &prefix))
            return error_set(error, "'%s' is not an address or a prefix such as 192.0.2.0/24",
                             item);
        list->items[list->count].addr = prefix.addr;
        list->items[list->count].length = prefix.length;
    }
    return true;
}

static void print_prefixes(UNUSED const struct setting *setting, const void *field,
                           struct writer *out)
{
    const struct prefix_list *list = field;

    for (uint32_t i = 0; i < list->count; i++)
        print(out, "%s%s", comma(out), ip_prefix_text(&list->items[i]).text);
}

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
        if (!has_room(list->count, DLEP_MAX_OWN_ADDRESSES, error))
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
        print(out, "%s%s", comma(out), link_address_text(&list->items[i]).text);
}

static bool parse_macs(UNUSED const struct setting *setting, const char *text, void *field,
                       struct error *error)
{
    struct mac_list *list = field;

    for (char item[SETTINGS_TEXT_MAX]; setting_next_item(&text, item); list->count++) {
        if (!has_room(list->count, SETTINGS_LIST_MAX, error))
            return false;
        list->items[list->count].length = mac_parse(item, &list->items[list->count].mac);
        if (list->items[list->count].length == 0)
            return error_set(error, "'%s' is not a MAC address or its start, such as 01:00:5e",
                             item);
    }
    return true;
}

static void print_macs(UNUSED const struct setting *setting, const void *field, struct writer *out)
{
    const struct mac_list *list = field;

    for (uint32_t i = 0; i < list->count; i++)
        print(out, "%s%s", comma(out), mac_text(list->items[i].mac, list->items[i].length).text);
}

static bool parse_cpus(UNUSED const struct setting *setting, const char *text, void *field,
                       struct error *error)
{
    struct cpu_list *list = field;

    for (char item[SETTINGS_TEXT_MAX]; setting_next_item(&text, item);) {
        char *dash = strchr(item, '-');
        uint64_t cpu, last;

        if (dash)
            *dash = '\0';
        if (!text_parse_u64(item, &cpu) || !text_parse_u64(dash ? dash + 1 : item, &last) ||
            last < cpu || last >= CPU_SETSIZE)
            return error_set(error, "the value is not a list of CPUs such as 2,4-6");
        for (; cpu <= last; cpu++) {
            if (!has_room(list->count, IO_MAX_WORKERS, error))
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
        print(out, "%s%u", comma(out), list->items[i]);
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
        print(out, "%s%s", comma(out), dlep_private_text(&list->entries[i]).text);
}

#define TYPE(name) const struct setting_type setting_##name = {parse_##name, print_##name}

TYPE(switch);
TYPE(count);
TYPE(duration);
TYPE(percent);
TYPE(choice);
TYPE(flags);
TYPE(text);
TYPE(group);
TYPE(prefixes);
TYPE(addresses);
TYPE(macs);
TYPE(cpus);
TYPE(endpoint);
TYPE(privates);

/* The settings file tells it from text, to complete a relative one. */
const struct setting_type setting_path = {parse_text, print_text};

bool setting_parse(const struct setting *setting, const char *text, void *field,
                   struct error *error)
{
    union {
        struct prefix_list prefixes; /* the largest, and the most aligned */
        uint8_t bytes[sizeof(struct prefix_list)];
    } parsed = {.bytes = {0}};

    _Static_assert(sizeof(struct dlep_privates) <= sizeof(parsed), "any value fits");
    _Static_assert(sizeof(struct dlep_own_addresses) <= sizeof(parsed), "any value fits");
    _Static_assert(SETTINGS_SETUPS_MAX <= sizeof(parsed), "any value fits");
    _Static_assert(sizeof(struct endpoint_list) <= sizeof(parsed), "any value fits");
    if (!setting->type->parse(setting, text, &parsed, error))
        return false;
    memcpy(field, &parsed, setting->size);
    return true;
}

struct setting_text setting_print(const struct setting *setting, const void *field)
{
    struct setting_text printed = {""};
    struct writer out = writer_on(printed.text, sizeof(printed.text) - 1);

    setting->type->print(setting, field, &out);
    return printed;
}
