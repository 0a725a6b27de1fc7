#include "model/link.h"

#include <arpa/inet.h>
#include <stdio.h>

#include "base/text.h"

const char *const link_protocol_names[] = {"dlep", "draft14", "stateless", "ipnd", NULL};

struct link_key_text link_key_text(const struct link_key *key)
{
    struct link_key_text out;
    char *end = stpcpy(out.text, mac_text(key->mac, key->mac_length).text);

    if (key->id_length > 0)
        text_hex(stpcpy(end, "/"), link_key_id(key));
    return out;
}

bool link_key_parse(const char *text, struct link_key *key)
{
    const char *slash = strchrnul(text, '/');
    struct writer id = writer_on(key->id, sizeof(key->id));
    struct addr_text mac;

    *key = (struct link_key){0};
    snprintf(mac.text, sizeof(mac.text), "%.*s", (int)(slash - text), text);
    key->mac_length = mac_parse(mac.text, &key->mac);
    if (*slash && (!text_parse_hex(slash + 1, &id) || id.length == 0))
        return false;
    key->id_length = id.length;
    return key->mac_length == EUI48_LENGTH || key->mac_length == EUI64_LENGTH;
}

bool link_address_parse(const char *text, struct link_address *address)
{
    struct ip_prefix prefix;

    if (!ip_prefix_parse(text, &prefix))
        return false;

    bool is_ip6 = !ip_addr_is4(&prefix.addr);

    *address = link_address_of(is_ip6 ? prefix.addr.bytes : ip_addr_bytes4(&prefix.addr), is_ip6,
                               strchr(text, '/'), prefix.length);
    return true;
}

struct addr_text link_address_text(const struct link_address *address)
{
    struct addr_text out;

    inet_ntop(address->is_ip6 ? AF_INET6 : AF_INET, address->bytes, out.text, sizeof(out.text));
    if (address->is_subnet)
        sprintf(strchr(out.text, '\0'), "/%u", address->prefix_length);
    return out;
}

enum link_edit link_addresses_edit(struct link_addresses *set, const struct link_address *address,
                                   bool add)
{
    /* The set's order is that of the items' types, so a modem's next address mostly goes last. */
    const bool goes_last =
        set->count > 0 && *(const uint8_t *)&set->items[set->count - 1] < *(const uint8_t *)address;
    uint32_t at = goes_last ? set->count : 0;

    for (uint32_t end = set->count; at < end;) {
        uint32_t middle = at + (end - at) / 2;

        if (memcmp(&set->items[middle], address, sizeof(*address)) < 0)
            at = middle + 1;
        else
            end = middle;
    }
    if (add == (at < set->count && memcmp(&set->items[at], address, sizeof(*address)) == 0))
        return LINK_EDIT_INCONSISTENT;
    if (!add) {
        set->count--;
        memmove(&set->items[at], &set->items[at + 1], (set->count - at) * sizeof(*address));
        return LINK_EDIT_DONE;
    }
    if (set->count == set->capacity)
        return LINK_EDIT_FULL;
    if (at < set->count)
        memmove(&set->items[at + 1], &set->items[at], (set->count - at) * sizeof(*address));
    set->items[at] = *address;
    set->count++;
    return LINK_EDIT_DONE;
}
