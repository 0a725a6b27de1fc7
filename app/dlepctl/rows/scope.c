/* Matches the feed's records against the command line. */
#include "rows/scope.h"

#include "output/format.h"

static bool parse_destination(struct scope *scope, const char *text)
{
    const char *slash = strchrnul(text, '/');

    return dlepfeed_mac_parse(phrase_printf("%.*s", (int)(slash - text), text).text, &scope->mac) ==
               0 &&
           (!*slash || dlepfeed_link_id_parse(slash + 1, &scope->link_id) == 0);
}

bool scope_parse(struct scope *scope, const struct options *options, struct error *error)
{
    *scope = (struct scope){.interface = options->interface};
    if (options->mac && !parse_destination(scope, options->mac))
        return error_set(error, "--mac %s: write it like 02:00:00:00:01:01", options->mac);
    if (!options->modem)
        return true;

    const char *mark = strchrnul(options->modem, '%');
    struct phrase endpoint = phrase_printf("%.*s", (int)(mark - options->modem), options->modem);

    if (*mark)
        scope->interface = mark + 1;
    return ip_endpoint_parse(endpoint.text, 0, &scope->modem) ||
           error_set(error, "--modem %s: write HOST[:PORT][%%INTERFACE], with an IP address",
                     options->modem);
}

struct ip_endpoint scope_endpoint(const struct dlepfeed_modem *modem)
{
    const uint8_t *bytes = modem->address.bytes;

    return (struct ip_endpoint){
        .addr = modem->address.version == 4 ? ip_addr_from4(bytes) : ip_addr_from6(bytes),
        .port = modem->port,
    };
}

bool scope_has_modem(const struct scope *scope, const struct dlepfeed_modem *modem)
{
    struct ip_addr address = scope_endpoint(modem).addr;

    return (ip_addr_is_none(&scope->modem.addr) || ip_addr_equal(&scope->modem.addr, &address)) &&
           (scope->modem.port == 0 || scope->modem.port == modem->port) &&
           (!scope->interface || strcmp(scope->interface, modem->interface) == 0);
}

bool scope_has_link(const struct scope *scope, const struct dlepfeed_link *link)
{
    return scope_has_modem(scope, link->modem) &&
           (scope->mac.length == 0 || memcmp(&scope->mac, &link->mac, sizeof(link->mac)) == 0) &&
           (scope->link_id.length == 0 ||
            memcmp(&scope->link_id, &link->link_id, sizeof(link->link_id)) == 0);
}
