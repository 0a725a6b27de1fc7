/* The kinds of value that only IPND's settings have, and what those must agree on. */
#include <stdio.h>

#include "gateway/settings_table.h"

#define SCHEME_LETTERS "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789+-."

/* With a `max` of zero the hosts take no port. */
static bool parse_hosts(const struct setting *setting, const char *text, void *field,
                        struct error *error)
{
    struct endpoint_list *list = field;
    struct ip_endpoint host;

    for (char item[SETTINGS_TEXT_MAX]; setting_next_item(&text, item); list->count++) {
        if (list->count == SETTINGS_LIST_MAX)
            return error_set(error, "the list has more than %d items", SETTINGS_LIST_MAX);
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

    for (const struct ip_endpoint *host = list->items; host < list->items + list->count; host++) {
        struct addr_text item = host->port ? ip_endpoint_text(host) : ip_addr_text(&host->addr);

        writer_bytes(out, ",", host > list->items);
        writer_bytes(out, item.text, strlen(item.text));
    }
}

static bool parse_services(const struct setting *setting, const char *text, void *field,
                           struct error *error)
{
    uint8_t bytes[IPND_OWN_SERVICES_MAX];
    struct writer out = writer_on(bytes, sizeof(bytes));

    return ipnd_services_parse(text, &out, error) &&
           ((size_t)snprintf(field, setting->size, "%s", text) < setting->size ||
            error_set(error, "the list is longer than %zu characters", setting->size - 1));
}

static void print_services(UNUSED const struct setting *setting, const void *field,
                           struct writer *out)
{
    writer_bytes(out, field, strlen(field));
}

const struct setting_type setting_hosts = {parse_hosts, print_hosts};
const struct setting_type setting_services = {parse_services, print_services};

bool settings_check_ipnd(const struct ipnd_settings *ipnd, struct error *error)
{
    size_t scheme = strspn(ipnd->eid, SCHEME_LETTERS);

    if (ipnd->enabled && !ipnd->eid[0])
        return error_set(error, "ipnd.enabled needs ipnd.eid, such as ipn:1.0 or dtn://gateway");
    if (ipnd->eid[0] && (scheme == 0 || ipnd->eid[scheme] != ':' || strchr(ipnd->eid, ' ')))
        return error_set(error, "ipnd.eid: '%s' is not a URI such as ipn:1.0 or dtn://gateway",
                         ipnd->eid);
    return true;
}
