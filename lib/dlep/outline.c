/*
 * A short cut through the decoder for a message that has the same items, in the same places, as the
 * last one of its session: a run of Ups, or Updates that neither fast path takes. That last one has
 * shown the items to be allowed and complete, so only their values are left to check.
 *
 * Like shape.h, whose reader it shares, it refuses nothing: the rules judge whatever does not fit.
 */
#include "dlep/machine.h"
#include "dlep/shape.h"

static bool note_item(struct dlep_outline *outline, const struct dlep_item *item, size_t at,
                      bool in_dialect, uint64_t *seen)
{
    const struct dlep_item_rule *rule = dlep_item_rule(item->type);
    const bool is_dialects = in_dialect && item->type < DLEP_DIALECT_ITEM_LIMIT;

    if ((!rule && !is_dialects) || *seen & DLEP_ITEM_BIT(item->type))
        return false;
    *seen |= DLEP_ITEM_BIT(item->type);
    if (rule && rule->form == DLEP_FORM_MAC) {
        outline->shape.mac_at = at;
    } else if (rule && rule->form == DLEP_FORM_METRIC) {
        outline->shape.present |= LINK_BIT(rule->metric);
        outline->shape.metric_at[rule->metric] = at;
    } else if (outline->other_count < DLEP_OUTLINE_OTHERS) {
        outline->others[outline->other_count++] =
            (struct dlep_outline_item){item->type, item->value.length, at};
    } else {
        return false;
    }
    return true;
}

void dlep_outline_learn(struct dlep_outline *outline, const uint8_t *data, bool in_dialect)
{
    const struct span items = {data + DLEP_HEADER_LENGTH, dlep_size(data) - DLEP_HEADER_LENGTH};
    struct dlep_outline learnt = {.type = load_be16(data), .shape.size = dlep_size(data)};
    struct dlep_item item;
    uint64_t seen = 0;

    if (dlep_size(data) > UINT8_MAX)
        return;
    for (size_t cursor = 0; dlep_next_item(items, &cursor, &item);)
        if (!note_item(&learnt, &item, item.value.data - data, in_dialect, &seen))
            return;
    *outline = learnt;
}

bool dlep_outline_read(const struct dlep_outline *outline, struct dlep_decoding *decoding,
                       const uint8_t *data, struct dlep_message *message)
{
    struct link_update update;
    struct dlep_fault fault;

    if (outline->shape.size == 0 ||
        !dlep_shape_read(&outline->shape, outline->type, decoding->mac_length, data, &update))
        return false;
    *message = dlep_empty_message;
    message->items =
        (struct span){data + DLEP_HEADER_LENGTH, outline->shape.size - DLEP_HEADER_LENGTH};
    message->key.mac = update.mac;
    message->key.mac_length = decoding->mac_length;
    message->metrics.core = update.metrics;
    for (const struct dlep_outline_item *other = outline->others;
         other < outline->others + outline->other_count; other++) {
        const struct dlep_item item = {other->type, {data + other->at, other->length}};

        if (dlep_shape_misfit(item.value.data, item.type, item.value.length) ||
            !dlep_decode_value(decoding, &item, message, &fault))
            return false;
    }
    return dlep_decode_finish(decoding, message, &fault);
}
