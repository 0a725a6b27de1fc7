/*
 * The fast decoder for Destination Updates of a MAC Address and metrics. Private to lib/dlep.
 *
 * A modem sends the same items in the same order time after time. So the session remembers where
 * they lay, and checks the next Update by comparing each header at its known place. No load then
 * depends on the one before, as it does in a walk from length to length.
 *
 * It accepts only what the rules accept without a tolerance, and refuses nothing: whatever does
 * not fit goes to the general decoder.
 */
#pragma once

#include "dlep/rules.h"
#include "dlep/session.h"

static inline uint8_t load_be8(const uint8_t *from)
{
    return *from;
}

/* Zero when the value at `value` has this header. */
static inline uint32_t dlep_shape_misfit(const uint8_t *value, unsigned type, size_t length)
{
    uint32_t header;

    memcpy(&header, value - DLEP_HEADER_LENGTH, sizeof(header));
    return header ^ htobe32(dlep_header(type, length));
}

/* `data` is a whole message, or has shape->size bytes, which is not zero. On false, `update` is
 * garbage. */
static inline __attribute__((always_inline)) bool
dlep_shape_read(const struct dlep_shape *shape, unsigned message_type, unsigned mac_length,
                const uint8_t *data, struct link_update *update)
{
    const unsigned present = shape->present;
    const uint8_t *mac = data + shape->mac_at;

    if (load_be32(data) != dlep_header(message_type, shape->size - DLEP_HEADER_LENGTH))
        return false;

    uint32_t misfit = dlep_shape_misfit(mac, DLEP_ITEM_MAC, mac_length);

    update->mac = dlep_load_number(mac, mac_length);
    update->metrics = (struct link_core){.present = present};
#define X(id, field, bits, most, name)                               \
    if (present & LINK_BIT(LINK_##id)) {                             \
        const uint8_t *at = data + shape->metric_at[LINK_##id];      \
        const uint64_t value = load_be##bits(at), highest = (most);  \
                                                                     \
        misfit |= dlep_shape_misfit(at, DLEP_ITEM_##id, (bits) / 8); \
        misfit |= value > highest;                                   \
        update->metrics.field = value;                               \
    }
    DLEP_METRIC_ITEMS(X)
#undef X
    return !misfit;
}

/*
 * Reads a whole Update of `size` bytes by the rules, and takes its shape. False, leaving no shape,
 * if it has anything but one MAC Address of `mac_length` and valid `declared` metrics, each once.
 * All metrics go the same way, so a modem that varies them costs few mispredicted branches.
 */
static inline bool dlep_shape_learn(struct dlep_shape *shape, unsigned declared,
                                    unsigned mac_length, const uint8_t *data, size_t size,
                                    struct link_update *update)
{
    uint64_t values[LINK_CORE_COUNT] = {0};
    unsigned unseen = declared, mac_at = 0;

    shape->size = 0;
    for (size_t at = DLEP_HEADER_LENGTH, length; at < size; at += length) {
        if (at + DLEP_HEADER_LENGTH > size)
            return false;

        uint32_t header = load_be32(data + at);
        const struct dlep_item_rule *rule = dlep_item_rule(header >> 16);

        length = (uint16_t)header;
        at += DLEP_HEADER_LENGTH;
        if (!rule || at + length > size)
            return false;
        if (rule->form == DLEP_FORM_METRIC && length == rule->min_length &&
            unseen & LINK_BIT(rule->metric)) {
            unseen ^= LINK_BIT(rule->metric);
            shape->metric_at[rule->metric] = at;
            values[rule->metric] = dlep_load_number(data + at, length);
            if (values[rule->metric] > rule->highest)
                return false;
        } else if (rule->form == DLEP_FORM_MAC && length == mac_length && !mac_at) {
            mac_at = at;
        } else {
            return false;
        }
    }
    if (!mac_at)
        return false;
    update->mac = dlep_load_number(data + mac_at, mac_length);
#define X(id, field, bits, most, name) update->metrics.field = values[LINK_##id];
    DLEP_METRIC_ITEMS(X)
#undef X
    update->metrics.present = shape->present = declared ^ unseen;
    shape->mac_at = mac_at;
    shape->size = size;
    return true;
}
