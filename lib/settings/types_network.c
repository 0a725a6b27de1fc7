/* Addresses, and lists of them. */
#include <inttypes.h>

#include "base/text.h"
#include "settings/setting.h"

static bool parse_ip(UNUSED const struct setting *setting, const char *text, void *field,
                     struct error *error)
{
    return !*text || ip_addr_parse(text, field) ||
           error_set(error, "'%s' is not an IPv4 or IPv6 address", text);
}

static void print_ip(UNUSED const struct setting *setting, const void *field, struct writer *out)
{
    if (!ip_addr_is_none(field))
        setting_printf(out, "%s", ip_addr_text(field).text);
}

static void describe_ip(UNUSED const struct setting *setting, struct writer *out)
{
    setting_printf(out, "An IP address");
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

static void describe_group(const struct setting *setting, struct writer *out)
{
    setting_printf(out, "An IPv%" PRIu64 " multicast address", setting->min);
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

    setting_printf(out, "%s", endpoint->port ? ip_endpoint_text(endpoint).text : "off");
}

static void describe_endpoint(const struct setting *setting, struct writer *out)
{
    setting_printf(out, "`off` or `ADDRESS[:PORT]`; the port defaults to %" PRIu64, setting->min);
}

static bool parse_prefixes(UNUSED const struct setting *setting, const char *text, void *field,
                           struct error *error)
{
    struct prefix_list *list = field;
    struct ip_prefix prefix;

    for (char item[SETTINGS_TEXT_MAX]; setting_next_item(&text, item); list->count++) {
        if (!setting_has_room(list->count, SETTINGS_LIST_MAX, error))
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
        setting_print_item(out, ip_prefix_text(&list->items[i]).text);
}

static void describe_prefixes(UNUSED const struct setting *setting, struct writer *out)
{
    setting_printf(out, "Up to %d prefixes", SETTINGS_LIST_MAX);
}

static bool parse_hosts(const struct setting *setting, const char *text, void *field,
                        struct error *error)
{
    struct endpoint_list *list = field;
    struct ip_endpoint host;

    for (char item[SETTINGS_TEXT_MAX]; setting_next_item(&text, item); list->count++) {
        if (!setting_has_room(list->count, SETTINGS_LIST_MAX, error))
            return false;
        if (!ip_endpoint_parse(item, 0, &host) || !ip_addr_is_unicast(&host.addr) ||
            host.port > setting->max)
            return error_set(error, "'%s' is not a host's ADDRESS%s", item,
                             setting->max ? "[:PORT]" : "");
        list->items[list->count].addr = host.addr;
        list->items[list->count].port = host.port;
    }
    return true;
}

static void print_hosts(UNUSED const struct setting *setting, const void *field, struct writer *out)
{
    const struct endpoint_list *list = field;

    for (const struct ip_endpoint *host = list->items; host < list->items + list->count; host++)
        setting_print_item(out,
                           (host->port ? ip_endpoint_text(host) : ip_addr_text(&host->addr)).text);
}

static void describe_hosts(const struct setting *setting, struct writer *out)
{
    setting_printf(out, "Up to %d of `ADDRESS%s`", SETTINGS_LIST_MAX,
                   setting->max ? "[:PORT]" : "");
}

static bool parse_macs(UNUSED const struct setting *setting, const char *text, void *field,
                       struct error *error)
{
    struct mac_list *list = field;

    for (char item[SETTINGS_TEXT_MAX]; setting_next_item(&text, item); list->count++) {
        if (!setting_has_room(list->count, SETTINGS_LIST_MAX, error))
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
        setting_print_item(out, mac_text(list->items[i].mac, list->items[i].length).text);
}

static void describe_macs(UNUSED const struct setting *setting, struct writer *out)
{
    setting_printf(out, "Up to %d MAC addresses, or their first bytes", SETTINGS_LIST_MAX);
}

#define TYPE(name) \
    const struct setting_type setting_##name = {parse_##name, print_##name, describe_##name}

TYPE(ip);
TYPE(endpoint);
TYPE(prefixes);
TYPE(hosts);
TYPE(macs);

const struct setting_type setting_group = {parse_group, print_ip, describe_group};
