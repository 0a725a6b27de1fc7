/* Every change passes through here, so the key is put together without printf. */
#include "record.h"

#include <ctype.h>
#include <stdio.h>
#include <string.h>

#include "base/hash.h"

#define KEY_TEXT_MAX 128 /* bytes of an interface's name, or of an EID */

/* A key has no colons, and a dot would end its token. */
static char *put_dashed(char *out, const char *text)
{
    for (; *text; text++)
        *out++ = *text == '.' || *text == ':' ? '-' : *text;
    return out;
}

static char *put_escaped(char *out, const char *text)
{
    for (size_t i = 0; text[i] && i < KEY_TEXT_MAX; i++) {
        if (isalnum((uint8_t)text[i]) || text[i] == '-' || text[i] == '_')
            *out++ = text[i];
        else
            out += sprintf(out, "=%02x", (uint8_t)text[i]);
    }
    return out;
}

/* An EID that is cut short ends in a hash of its whole. */
static void neighbor_key(const struct dlepfeed_neighbor *neighbor, char *key)
{
    size_t length = strlen(neighbor->eid);
    char *out =
        put_dashed(stpcpy(key, "neighbor."), dlepfeed_address_text(&neighbor->address).text);

    out = put_escaped(stpcpy(out, "_"), neighbor->interface);
    if (length > 0)
        out = put_escaped(stpcpy(out, "."), neighbor->eid);
    if (length > KEY_TEXT_MAX)
        out = json_put_number(stpcpy(out, "_"),
                              hash_bytes(&(struct hash_key){0}, neighbor->eid, length));
    *out = '\0';
}

void record_key(const struct dlepfeed_event *event, char key[RECORD_KEY_MAX])
{
    if (event->neighbor) {
        neighbor_key(event->neighbor, key);
        return;
    }

    const struct dlepfeed_modem *modem = event->modem;
    struct dlepfeed_attribute radio;
    char *out = stpcpy(key, event->link ? "link." : "modem.");

    out = put_dashed(out, dlepfeed_address_text(&modem->address).text);
    out = json_put_number(stpcpy(out, "_"), modem->port);
    out = put_escaped(stpcpy(out, "_"), modem->interface);
    /* The interfaces of a stateless radio share its address. */
    if (strcmp(modem->protocol, "stateless") == 0 &&
        dlepfeed_attribute_find(&modem->attributes, "radio_id", &radio) &&
        radio.type == DLEPFEED_ATTRIBUTE_TEXT && radio.length < sizeof("00:00:00:00:00:00"))
        out = put_dashed(stpcpy(out, "_"), (const char *)radio.bytes);
    if (event->link)
        out = put_dashed(stpcpy(out, "."), dlepfeed_mac_text(&event->link->mac).text);
    if (event->link && event->link->link_id.length > 0)
        out = stpcpy(stpcpy(out, "_"), dlepfeed_link_id_text(&event->link->link_id).text);
    *out = '\0';
}

/* No event says that a link has stopped being stale, so only the status tells of that. */
size_t record_value(const struct dlepfeed_event *event, char value[RECORD_VALUE_MAX])
{
    struct dlepfeed_event unmarked = *event;
    struct dlepfeed_link link;

    if (event->link && event->link->stale) {
        link = *event->link;
        link.stale = 0;
        unmarked.link = &link;
    }
    return json_put_end(json_put_record(stpcpy(value, "{"), &unmarked), "}") - value;
}
