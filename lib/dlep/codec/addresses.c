/* Reads the addresses and subnets of a message that the decoder has checked. */
#include "dlep/codec/codec.h"

/* The next one from *at on that is added, or else dropped. */
static bool next_address_of(const struct dlep_message *message, bool add, bool as_sent, size_t *at,
                            struct dlep_address_change *change)
{
    struct dlep_item item;

    *at = max_u64(*at, message->addresses_from);
    while (*at < message->addresses_to && dlep_next_item(message->items, at, &item)) {
        const struct dlep_item_rule *rule = dlep_item_rule(item.type);
        const uint8_t *value = item.value.data;

        if (!rule || rule->form != DLEP_FORM_ADDRESS ||
            !(message->taken & DLEP_ITEM_BIT(item.type)) || dlep_has_long_prefix(rule, value) ||
            (value[0] & DLEP_FLAG) != add)
            continue;
        change->add = add;
        change->address = link_address_of(value + 1, rule->ip_bytes == IP6_LENGTH, rule->is_subnet,
                                          rule->is_subnet ? value[1 + rule->ip_bytes] : 0);
        if (as_sent)
            memcpy(change->address.bytes, value + 1, rule->ip_bytes);
        return true;
    }
    return false;
}

/* The cursor goes through the items twice. From DLEP_MAX_MESSAGE on it is in its second round. */
static bool next_address(const struct dlep_message *message, bool as_sent, size_t *cursor,
                         struct dlep_address_change *change)
{
    if (message->has_drops && *cursor < DLEP_MAX_MESSAGE &&
        next_address_of(message, false, as_sent, cursor, change))
        return true;

    size_t at = *cursor - min_u64(*cursor, DLEP_MAX_MESSAGE);
    const bool found = message->has_adds && next_address_of(message, true, as_sent, &at, change);

    *cursor = DLEP_MAX_MESSAGE + at;
    return found;
}

bool dlep_next_address(const struct dlep_message *message, size_t *cursor,
                       struct dlep_address_change *change)
{
    return next_address(message, false, cursor, change);
}

bool dlep_next_address_as_sent(const struct dlep_message *message, size_t *cursor,
                               struct dlep_address_change *change)
{
    return next_address(message, true, cursor, change);
}
