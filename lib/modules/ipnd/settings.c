/* The kinds of value that only IPND's settings have, and what those must agree on. */
#include <stdio.h>

#include "gateway/settings_table.h"

#define SCHEME_LETTERS "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789+-."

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

static void describe_services(UNUSED const struct setting *setting, struct writer *out)
{
    setting_printf(
        out, "A list of `tcp:HOST:PORT`, `udp:HOST:PORT`, `dccp:HOST:PORT:CODE` or `TAG:HEX`");
}

const struct setting_type setting_services = {parse_services, print_services, describe_services};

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
