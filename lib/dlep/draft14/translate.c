/*
 * Between the draft's encoding of a signal and the RFC's. It checks only what would be lost on the
 * way, and leaves the rest to the decoder.
 */
#include "dlep/draft14/translate.h"

#include "base/text.h"

#define UNNAMED_STATUS 127 /* for a code that the draft lacks, and the RFC uses otherwise */
#define ADDED_BYTES (DRAFT14_MAX_EXPERIMENTS * DRAFT14_EXPERIMENT_MAX + 2 * DLEP_DIALECT_MORE_BYTES)

static const struct dlep_rule *rule_of(const struct dlep_translation *translation, unsigned type)
{
    return &(translation->is_datagram ? draft14_signal_rules : draft14_message_rules)[type];
}

static uint8_t status_in(const struct dlep_dialect *dialect, uint8_t code)
{
    for (size_t i = 0; i < DRAFT14_STATUSES; i++)
        if (dialect->config.status_codes[i] == code)
            return draft14_statuses[i];
    return strcmp(dlep_status_name(code), dlep_status_name(UNNAMED_STATUS)) ? UNNAMED_STATUS : code;
}

static uint8_t status_out(const struct dlep_dialect *dialect, uint8_t status)
{
    const uint8_t *found =
        memchr(draft14_statuses, status == DLEP_SHUTTING_DOWN ? DLEP_SUCCESS : status,
               DRAFT14_STATUSES)
            ?: memchr(draft14_statuses, DLEP_REQUEST_DENIED, DRAFT14_STATUSES);

    return dialect->config.status_codes[found - draft14_statuses];
}

/* False for a value that the draft forbids. */
static bool item_in(const struct dlep_translation *translation,
                    const struct dlep_item_encoding *encoding, struct span value,
                    struct writer *out)
{
    const unsigned type = encoding->type;

    if (encoding->lengths[0] && value.length != encoding->lengths[0] &&
        value.length != encoding->lengths[1])
        return false;
    switch (encoding->difference) {
    case DLEP_DIFFERS_NOT:
        dlep_encode_bytes(out, type, value);
        break;
    case DLEP_DIFFERS_IN_CODE:
        if (value.length == 0)
            return false;
        dlep_encode_text(out, type, status_in(translation->dialect, value.data[0]),
                         (struct span){value.data + 1, value.length - 1});
        break;
    case DLEP_DIFFERS_IN_FLAGS:
        dlep_encode_text(out, type, 0, value);
        break;
    case DLEP_DIFFERS_IN_ADDING:
        dlep_encode_text(out, type, DLEP_FLAG, value);
        break;
    case DLEP_DIFFERS_IN_SECONDS:
        dlep_encode_number(out, type, load_be16(value.data) * (NS_PER_S / NS_PER_MS),
                           sizeof(uint32_t));
        break;
    case DLEP_DIFFERS_IN_WIDTH:
        translation->dialect_state->short_latency = value.length == sizeof(uint32_t);
        dlep_encode_number(out, type,
                           value.length == sizeof(uint32_t) ? load_be32(value.data)
                                                            : load_be64(value.data),
                           sizeof(uint64_t));
    }
    return true;
}

static bool items_in(const struct dlep_translation *translation, const char *name,
                     const uint8_t *at, const uint8_t *end, struct writer *out,
                     struct dlep_fault *fault)
{
    for (struct span value; at < end; at = value.data + value.length) {
        if (end - at < DRAFT14_ITEM_HEADER || end - at < DRAFT14_ITEM_HEADER + at[1])
            return dlep_fault_set(fault, DLEP_INVALID_DATA, "%s ends inside its item %u", name,
                                  at[0]);

        unsigned place = translation->dialect->item_by_code[at[0]];

        value = (struct span){at + DRAFT14_ITEM_HEADER, at[1]};
        if (place == 0)
            dlep_encode_bytes(out, DLEP_ITEM_FOREIGN + at[0], value);
        else if (!item_in(translation, &draft14_items[place - 1], value, out))
            return dlep_fault_set(fault, DLEP_INVALID_DATA, "%s has an invalid %s, of %zu bytes",
                                  name, dlep_item_rules[draft14_items[place - 1].type].name,
                                  value.length);
    }
    return true;
}

bool dlep_translate_in(const struct dlep_translation *translation, const uint8_t *signal,
                       struct writer *out, struct dlep_fault *fault)
{
    unsigned place = translation->dialect->signal_by_code[signal[0]];
    size_t start = out->length;

    if (place == 0)
        return dlep_fault_set(fault, DLEP_UNKNOWN_MESSAGE, "signal type %u is unknown", signal[0]);
    if ((place <= DRAFT14_DATAGRAM_SIGNALS) != translation->is_datagram)
        return dlep_fault_set(fault, DLEP_UNEXPECTED_MESSAGE, "signal type %u came over %s",
                              signal[0], translation->is_datagram ? "UDP" : "TCP");

    unsigned type = draft14_signals[place - 1][translation->sender];
    const char *name = rule_of(translation, type)->name;

    writer_claim(out, DLEP_HEADER_LENGTH);
    if (!items_in(translation, name, signal + DRAFT14_SIGNAL_HEADER, signal + draft14_size(signal),
                  out, fault)) {
        out->length = start;
        return false;
    }
    return dlep_encode_finish(out, start, type) ||
           dlep_fault_set(fault, DLEP_INVALID_DATA, "%s has too many items", name);
}

/* Appends the value in the draft's form. */
static void value_out(const struct dlep_translation *translation, enum dlep_difference difference,
                      struct span value, struct writer *out)
{
    char text[UINT8_MAX];

    switch (difference) {
    case DLEP_DIFFERS_NOT:
        writer_bytes(out, value.data, value.length);
        break;
    case DLEP_DIFFERS_IN_CODE:
        /* That cuts it between characters. */
        text_sanitize(text, sizeof(text), (struct span){value.data + 1, value.length - 1});
        writer_be(out, status_out(translation->dialect, value.data[0]), 1);
        writer_bytes(out, text, strlen(text));
        break;
    case DLEP_DIFFERS_IN_FLAGS:
    case DLEP_DIFFERS_IN_ADDING:
        writer_bytes(out, value.data + 1, value.length - 1);
        break;
    case DLEP_DIFFERS_IN_SECONDS:
        writer_be(out, load_be32(value.data) / (NS_PER_S / NS_PER_MS), sizeof(uint16_t));
        break;
    case DLEP_DIFFERS_IN_WIDTH:
        if (translation->dialect_state->short_latency)
            writer_be(out, min_u64(load_be64(value.data), UINT32_MAX), sizeof(uint32_t));
        else
            writer_bytes(out, value.data, value.length);
    }
}

static void items_out(const struct dlep_translation *translation, uint64_t allowed,
                      struct span items, struct writer *out)
{
    const struct dlep_dialect *dialect = translation->dialect;
    struct dlep_item item;

    for (size_t cursor = 0; dlep_next_item(items, &cursor, &item);) {
        bool is_foreign = item.type >= DLEP_ITEM_FOREIGN;

        if (!is_foreign && !(allowed & DLEP_ITEM_BIT(item.type)))
            continue;

        unsigned at = is_foreign ? 0 : dialect->item_by_type[item.type] - 1;
        uint8_t *header = writer_claim(out, DRAFT14_ITEM_HEADER);
        size_t start = out->length;

        if (!header)
            return;
        value_out(translation, is_foreign ? DLEP_DIFFERS_NOT : draft14_items[at].difference,
                  item.value, out);
        header[0] = is_foreign ? item.type - DLEP_ITEM_FOREIGN : dialect->config.item_codes[at];
        header[1] = out->length - start;
        out->overflow |= out->length - start > UINT8_MAX;
    }
}

/* An ACK of ours has its Status first. */
static bool reports_success(struct span items)
{
    struct dlep_item item;

    return dlep_next_item(items, &(size_t){0}, &item) && item.type == DLEP_ITEM_STATUS &&
           item.value.data[0] == DLEP_SUCCESS;
}

static void add_items(const struct dlep_translation *translation, unsigned type, uint64_t allowed,
                      struct span items, struct writer *added)
{
    struct dlep_window_items *owed = &translation->dialect_state->owed;

    if (allowed & DLEP_ITEM_BIT(DLEP_ITEM_VERSION)) {
        dlep_dialect_put_terms(translation->dialect, allowed, added);
    } else if (type == DLEP_SESSION_TERMINATION_RESPONSE) { /* appendix A.7 */
        dlep_encode_number(added, DLEP_ITEM_STATUS, DLEP_SUCCESS, 1);
    } else if (type == DLEP_DESTINATION_UP_RESPONSE || type == DLEP_DESTINATION_ANNOUNCE_RESPONSE) {
        if (reports_success(items))
            dlep_window_items_put(added, owed);
        *owed = (struct dlep_window_items){0};
    }
}

void dlep_translate_out(const struct dlep_translation *translation, const uint8_t *message,
                        struct writer *out)
{
    const unsigned type = load_be16(message);
    const struct span items = {message + DLEP_HEADER_LENGTH,
                               dlep_size(message) - DLEP_HEADER_LENGTH};
    unsigned at = translation->is_datagram ? 0 : DRAFT14_DATAGRAM_SIGNALS;

    while (at < DRAFT14_SIGNALS && draft14_signals[at][translation->sender] != type)
        at++;

    uint8_t *header = at < DRAFT14_SIGNALS ? writer_claim(out, DRAFT14_SIGNAL_HEADER) : NULL;

    if (!header) {
        out->overflow = true;
        return;
    }

    const uint64_t allowed = dlep_rule_allows(rule_of(translation, type), translation->sender);
    const size_t start = out->length;
    uint8_t bytes[ADDED_BYTES];
    struct writer added = writer_on(bytes, sizeof(bytes));

    add_items(translation, type, allowed, items, &added);
    items_out(translation, allowed, span_of_writer(&added), out);
    items_out(translation, allowed, items, out);
    header[0] = translation->dialect->config.signal_codes[at];
    store_be16(header + 1, out->length - start);
}

bool dlep_dialect_can_encode(const struct dlep_message *message, struct dlep_fault *fault)
{
    struct dlep_address_change change;

    for (size_t cursor = 0; dlep_next_address(message, &cursor, &change);)
        if (change.address.is_subnet && !change.add)
            return dlep_fault_set(fault, DLEP_INVALID_DATA, "draft 14 cannot drop the subnet %s",
                                  link_address_text(&change.address).text);
    return true;
}
