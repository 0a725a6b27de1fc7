#include "gateway/selector.h"

#include <stdio.h>

#include "settings/setting.h"

bool modem_selector_parse(const char *text, struct modem_selector *selector, struct error *error)
{
    const char *percent = strchrnul(text, '%');
    char endpoint[SETTINGS_TEXT_MAX];

    *selector = (struct modem_selector){0};
    snprintf(endpoint, sizeof(endpoint), "%.*s", (int)(percent - text), text);
    if (!ip_endpoint_parse(endpoint, 0, &selector->endpoint) ||
        !ip_addr_is_unicast(&selector->endpoint.addr) || strlen(percent) > IO_NAME_MAX)
        return error_set(error, "'%s' is not a modem's ADDRESS[:PORT][%%INTERFACE]", text);
    snprintf(selector->interface, IO_NAME_MAX, "%s", percent + (*percent != '\0'));
    return true;
}

bool modem_selector_matches(const struct modem_selector *selector,
                            const struct ip_endpoint *endpoint, const char *interface)
{
    const struct ip_endpoint *wanted = &selector->endpoint;

    return (ip_addr_is_none(&wanted->addr) || ip_addr_equal(&wanted->addr, &endpoint->addr)) &&
           (wanted->port == 0 || wanted->port == endpoint->port) &&
           (!selector->interface[0] || strcmp(selector->interface, interface) == 0);
}

struct modem_text modem_selector_text(const struct modem_selector *selector)
{
    const struct ip_endpoint *endpoint = &selector->endpoint;
    struct modem_text out;

    snprintf(out.text, sizeof(out.text), "%s%s%s",
             (endpoint->port ? ip_endpoint_text(endpoint) : ip_addr_text(&endpoint->addr)).text,
             selector->interface[0] ? "%" : "", selector->interface);
    return out;
}

struct modem_text modem_name(const struct ip_endpoint *endpoint, const char *interface)
{
    struct modem_text out;

    snprintf(out.text, sizeof(out.text), "modem %s on %s", ip_endpoint_text(endpoint).text,
             interface);
    return out;
}
