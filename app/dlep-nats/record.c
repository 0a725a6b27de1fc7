/* Every change passes through here, so the text is put together without printf or a JSON tree. */
#include "record.h"

#include <ctype.h>
#include <stdio.h>
#include <string.h>

#define KEY_INTERFACE_MAX 128 /* bytes of an interface's name */

static char *put_number(char *out, uint64_t value)
{
    char digits[sizeof("18446744073709551615")], *end = digits + sizeof(digits), *first = end;

    do
        *--first = (char)('0' + value % 10);
    while (value /= 10);
    return mempcpy(out, first, end - first);
}

/* Keys */

/* A key has no colons, and a dot would end its token. */
static char *put_dashed(char *out, const char *text)
{
    for (; *text; text++)
        *out++ = *text == '.' || *text == ':' ? '-' : *text;
    return out;
}

static char *put_escaped(char *out, const char *text)
{
    for (size_t i = 0; text[i] && i < KEY_INTERFACE_MAX; i++) {
        if (isalnum((uint8_t)text[i]) || text[i] == '-' || text[i] == '_')
            *out++ = text[i];
        else
            out += sprintf(out, "=%02x", (uint8_t)text[i]);
    }
    return out;
}

void record_key(const struct dlepfeed_event *event, char key[RECORD_KEY_MAX])
{
    const struct dlepfeed_modem *modem = event->modem;
    char *out = stpcpy(key, event->link ? "link." : "modem.");

    out = put_dashed(out, dlepfeed_address_text(&modem->address).text);
    out = put_number(stpcpy(out, "_"), modem->port);
    out = put_escaped(stpcpy(out, "_"), modem->interface);
    if (event->link)
        out = put_dashed(stpcpy(out, "."), dlepfeed_mac_text(&event->link->mac).text);
    *out = '\0';
}

/* Values. Each member or element ends in a comma, and the last one's is overwritten. */

static char *put_name(char *out, const char *name)
{
    return stpcpy(stpcpy(stpcpy(out, "\""), name), "\":");
}

static char *put_end(char *out, const char *closing)
{
    return stpcpy(out - (out[-1] == ','), closing);
}

/* libdlepfeed promises strings without control bytes. */
static char *put_string(char *out, const char *text)
{
    for (*out++ = '"'; *text; *out++ = *text++)
        if (*text == '"' || *text == '\\')
            *out++ = '\\';
    return stpcpy(out, "\",");
}

static char *put_count(char *out, const char *name, uint64_t value)
{
    return stpcpy(put_number(put_name(out, name), value), ",");
}

static char *put_flag(char *out, const char *name, bool value)
{
    return stpcpy(put_name(out, name), value ? "true," : "false,");
}

static char *put_report(char *out, const struct dlepfeed_metrics *metrics,
                        const struct dlepfeed_address *addresses, uint32_t address_count)
{
    const char *name;

    out = stpcpy(put_name(out, "metrics"), "{");
    for (unsigned metric = 0; (name = dlepfeed_metric_name(metric)); metric++)
        if (metrics->present >> metric & 1)
            out = put_count(out, name, dlepfeed_metric_value(metrics, metric));
    out = put_end(out, "},");
    for (int subnets = 0; subnets <= 1; subnets++) {
        out = stpcpy(put_name(out, subnets ? "subnets" : "addresses"), "[");
        for (uint32_t i = 0; i < address_count; i++)
            if (addresses[i].is_subnet == subnets)
                out = put_string(out, dlepfeed_address_text(&addresses[i]).text);
        out = put_end(out, "],");
    }
    return out;
}

static char *put_session(char *out, const struct dlepfeed_modem *modem)
{
    out = put_string(put_name(out, "peer_type"), modem->peer_type);
    out = stpcpy(put_name(out, "extensions"), "[");
    for (uint32_t i = 0; i < modem->extension_count; i++)
        out = stpcpy(put_number(out, modem->extensions[i]), ",");
    out = put_end(out, "],");
    out = put_flag(out, "secured_medium", modem->flags & DLEPFEED_SECURED_MEDIUM);
    out = put_flag(out, "tls", modem->flags & DLEPFEED_TLS);
    return put_report(out, &modem->metrics, modem->addresses, modem->address_count);
}

size_t record_value(const struct dlepfeed_event *event, char value[RECORD_VALUE_MAX])
{
    const struct dlepfeed_modem *modem = event->modem;
    const struct dlepfeed_link *link = event->link;
    char *out = stpcpy(value, "{");

    out = put_string(put_name(out, "modem"), dlepfeed_address_text(&modem->address).text);
    out = put_count(out, "port", modem->port);
    out = put_string(put_name(out, "interface"), modem->interface);
    out = put_count(out, "modem_id", modem->id);
    if (link) {
        out = put_string(put_name(out, "mac"), dlepfeed_mac_text(&link->mac).text);
        out = put_report(out, &link->metrics, link->addresses, link->address_count);
    } else {
        out = put_session(out, modem);
    }
    return put_end(out, "}") - value;
}
