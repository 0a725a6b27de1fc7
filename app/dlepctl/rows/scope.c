/* Matches records against the command line. */
#include "rows/scope.h"

#include <stdio.h>

#include "base/text.h"
#include "gateway/control.h"

static bool parse_destination(struct scope *scope, const char *text)
{
    const char *slash = strchrnul(text, '/');

    return dlepfeed_mac_parse(phrase_printf("%.*s", (int)(slash - text), text).text, &scope->mac) ==
               0 &&
           (!*slash || dlepfeed_link_id_parse(slash + 1, &scope->link_id) == 0);
}

struct name_search {
    const char *name;
    struct phrase modem;
};

/* The setting is modem.MODEM.name. */
static bool take_setting(const char *line, void *context, struct error *error)
{
    static const char before[] = "modem.", after[] = ".name";
    struct name_search *search = context;
    struct json_object *row = control_parse(line, error);
    const struct phrase key = row_text(row, "name");
    const int length = (int)strlen(key.text) - (int)strlen(before) - (int)strlen(after);

    if (length > 0 && strncmp(key.text, before, strlen(before)) == 0 &&
        strcmp(key.text + strlen(before) + length, after) == 0 &&
        text_same_word(row_text(row, "value").text, search->name))
        search->modem = phrase_printf("%.*s", length, key.text + strlen(before));
    json_object_put(row);
    return !search->modem.text[0];
}

bool scope_parse(struct scope *scope, const struct options *options, struct error *error)
{
    *scope = (struct scope){0};
    snprintf(scope->interface, sizeof(scope->interface), "%s", options->interface ?: "");
    if (options->mac && !parse_destination(scope, options->mac))
        return error_set(error, "--mac %s: write it like 02:00:00:00:01:01", options->mac);
    if (!options->modem)
        return true;

    struct name_search search = {.name = options->modem};
    const struct options bare = control_options(options);

    if (text_is_name(options->modem) && !options_span_gateways(options))
        control_list(&bare, control_show("config", &bare), take_setting, &search,
                     &(struct error){0});

    const char *modem = search.modem.text[0] ? search.modem.text : options->modem;
    const char *mark = strchrnul(modem, '%');

    if (*mark)
        snprintf(scope->interface, sizeof(scope->interface), "%.*s",
                 (int)sizeof(scope->interface) - 1, mark + 1);
    return ip_endpoint_parse(phrase_printf("%.*s", (int)(mark - modem), modem).text, 0,
                             &scope->modem) ||
           error_set(error,
                     "--modem %s: write HOST[:PORT][%%INTERFACE] with an IP address, or a name "
                     "from the gateway's settings",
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

static bool has_place(const struct scope *scope, struct ip_endpoint modem, const char *interface)
{
    return (ip_addr_is_none(&scope->modem.addr) ||
            ip_addr_equal(&scope->modem.addr, &modem.addr)) &&
           (scope->modem.port == 0 || scope->modem.port == modem.port) &&
           (!scope->interface[0] || strcmp(scope->interface, interface) == 0);
}

static bool has_destination(const struct scope *scope, const struct dlepfeed_mac *mac,
                            const struct dlepfeed_link_id *link_id)
{
    return (scope->mac.length == 0 || memcmp(&scope->mac, mac, sizeof(*mac)) == 0) &&
           (scope->link_id.length == 0 || memcmp(&scope->link_id, link_id, sizeof(*link_id)) == 0);
}

bool scope_has_modem(const struct scope *scope, const struct dlepfeed_modem *modem)
{
    return has_place(scope, scope_endpoint(modem), modem->interface);
}

bool scope_has_link(const struct scope *scope, const struct dlepfeed_link *link)
{
    return scope_has_modem(scope, link->modem) &&
           has_destination(scope, &link->mac, &link->link_id);
}

bool scope_has_row(const struct scope *scope, struct json_object *row)
{
    struct scope own = {.modem.port = row_number(row, "port")};

    ip_addr_parse(row_text(row, "modem").text, &own.modem.addr);
    if (scope->mac.length > 0)
        parse_destination(&own, row_destination(row).text);
    return has_place(scope, own.modem, row_text(row, "interface").text) &&
           has_destination(scope, &own.mac, &own.link_id);
}
