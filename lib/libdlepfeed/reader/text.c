/* Names and text forms, for consumers and bindings. */
#include <arpa/inet.h>
#include <ctype.h>

#include "feed/path.h"
#include "libdlepfeed/dlepfeed.h"
#include "model/link.h"

static const char *const metric_names[] = {
#define X(constant, field, ...) #field,
    LINK_METRICS(X)
#undef X
};

#define X(constant, field, ...)                                \
    _Static_assert(offsetof(struct dlepfeed_metrics, field) == \
                       (1 + (constant)) * sizeof(uint64_t),    \
                   "the link model numbers its metrics as the API does");
LINK_METRICS(X)
#undef X

_Static_assert(sizeof(struct dlepfeed_metrics) == (1 + DLEPFEED_MAX_METRICS) * sizeof(uint64_t),
               "a new metric takes the place of a reserved one");

static const char *const event_names[] = {
    [DLEPFEED_UP] = "up",
    [DLEPFEED_UPDATE] = "update",
    [DLEPFEED_DOWN] = "down",
    [DLEPFEED_MODEM_UP] = "modem-up",
    [DLEPFEED_MODEM_UPDATE] = "modem-update",
    [DLEPFEED_MODEM_DOWN] = "modem-down",
    [DLEPFEED_SYNCED] = "synced",
    [DLEPFEED_RESYNC] = "resync",
    [DLEPFEED_GATEWAY_LOST] = "gateway-lost",
    [DLEPFEED_GATEWAY_STOPPED] = "gateway-stopped",
    [DLEPFEED_GATEWAY_BACK] = "gateway-back",
    [DLEPFEED_NEIGHBOR_UP] = "neighbor-up",
    [DLEPFEED_NEIGHBOR_UPDATE] = "neighbor-update",
    [DLEPFEED_NEIGHBOR_DOWN] = "neighbor-down",
};

const char *dlepfeed_metric_name(unsigned metric)
{
    return metric < ARRAY_SIZE(metric_names) ? metric_names[metric] : NULL;
}

uint64_t dlepfeed_metric_value(const struct dlepfeed_metrics *metrics, unsigned metric)
{
    const char *values = (const char *)metrics + offsetof(struct dlepfeed_metrics, mdrr);
    uint64_t value = 0;

    if (metric < DLEPFEED_MAX_METRICS && metrics->present >> metric & 1)
        memcpy(&value, values + metric * sizeof(value), sizeof(value));
    return value;
}

const char *dlepfeed_event_name(unsigned type)
{
    return type < ARRAY_SIZE(event_names) && event_names[type] ? event_names[type] : "unknown";
}

struct dlepfeed_text dlepfeed_mac_text(const struct dlepfeed_mac *mac)
{
    static const char digits[] = "0123456789abcdef";
    struct dlepfeed_text out = {{0}};
    char *at = out.text;

    for (size_t i = 0; i < min_u64(mac->length, sizeof(mac->bytes)); i++) {
        if (i)
            *at++ = ':';
        *at++ = digits[mac->bytes[i] >> 4];
        *at++ = digits[mac->bytes[i] & 0xf];
    }
    return out;
}

int dlepfeed_mac_parse(const char *text, struct dlepfeed_mac *mac)
{
    uint64_t number;
    struct dlepfeed_mac parsed = {.length = mac_parse(text, &number)};

    if (parsed.length == 0)
        return -EINVAL;
    store_be(parsed.bytes, number, parsed.length);
    *mac = parsed;
    return 0;
}

struct dlepfeed_name dlepfeed_link_id_text(const struct dlepfeed_link_id *id)
{
    struct dlepfeed_name out = {{0}};

    for (size_t i = 0; i < min_u64(id->length, sizeof(id->bytes)); i++)
        sprintf(out.text + 2 * i, "%02x", id->bytes[i]);
    return out;
}

int dlepfeed_link_id_parse(const char *text, struct dlepfeed_link_id *id)
{
    struct dlepfeed_link_id parsed = {0};

    for (; *text; text += 2) {
        if (parsed.length == sizeof(parsed.bytes) || !isxdigit((uint8_t)text[0]) ||
            !isxdigit((uint8_t)text[1]))
            return -EINVAL;
        parsed.bytes[parsed.length++] = strtoul((char[]){text[0], text[1], '\0'}, NULL, 16);
    }
    *id = parsed;
    return 0;
}

struct dlepfeed_text dlepfeed_address_text(const struct dlepfeed_address *address)
{
    struct dlepfeed_text out = {{0}};

    inet_ntop(address->version == 4 ? AF_INET : AF_INET6, address->bytes, out.text,
              sizeof(out.text));
    if (address->is_subnet)
        sprintf(strchr(out.text, '\0'), "/%u", address->prefix_length);
    return out;
}

int dlepfeed_address_parse(const char *text, struct dlepfeed_address *address)
{
    const char *slash = strchrnul(text, '/');
    bool is_v6 = strchr(text, ':');
    struct dlepfeed_address parsed = {
        .version = is_v6 ? 6 : 4,
        .is_subnet = *slash == '/',
        .prefix_length = is_v6 ? 128 : 32,
    };
    char host[INET6_ADDRSTRLEN] = "", *end;

    if ((size_t)(slash - text) >= sizeof(host))
        return -EINVAL;
    memcpy(host, text, slash - text);
    if (inet_pton(is_v6 ? AF_INET6 : AF_INET, host, parsed.bytes) != 1)
        return -EINVAL;
    if (parsed.is_subnet) {
        unsigned long length = strtoul(slash + 1, &end, 10);

        if (!isdigit((uint8_t)slash[1]) || *end || length > parsed.prefix_length)
            return -EINVAL;
        parsed.prefix_length = length;
    }
    *address = parsed;
    return 0;
}

struct dlepfeed_name dlepfeed_modem_name(const struct dlepfeed_modem *modem)
{
    struct dlepfeed_name out;

    snprintf(out.text, sizeof(out.text), modem->address.version == 6 ? "[%s]:%u%s%s" : "%s:%u%s%s",
             dlepfeed_address_text(&modem->address).text, modem->port,
             modem->interface[0] ? "%" : "", modem->interface);
    return out;
}

int dlepfeed_path(const char *name, const char *suffix, char *out, size_t size)
{
    if (!suffix || (strcmp(suffix, "feed") != 0 && strcmp(suffix, "sock") != 0))
        return -EINVAL;
    return feed_path(name, suffix, out, size);
}
