/* Peer Discovery and Peer Offer of draft 14 (its sections 7.1 and 7.2). */
#include "dlep/draft14/translate.h"

static enum dlep_flaw flaw_of(const struct dlep_fault *fault, struct span items)
{
    struct dlep_item item;

    if (fault->status == DLEP_UNKNOWN_MESSAGE || fault->status == DLEP_UNEXPECTED_MESSAGE)
        return DLEP_FLAW_SIGNAL;
    for (size_t cursor = 0; dlep_next_item(items, &cursor, &item);)
        if (item.type == DLEP_ITEM_VERSION && !dlep_version_is_known(item.value))
            return DLEP_FLAW_VERSION;
    return fault->tolerances & DLEP_TOLERATE_UNNEGOTIATED_ITEMS ? DLEP_FLAW_UNKNOWN_ITEM
                                                                : DLEP_FLAW_ITEM;
}

enum dlep_flaw dlep_dialect_decode_signal(const struct dlep_dialect *dialect, struct span datagram,
                                          enum dlep_role receiver, unsigned tolerances,
                                          struct dlep_signal_space *space,
                                          struct dlep_signal *signal, struct dlep_fault *fault)
{
    const struct dlep_translation translation = {
        dialect, dlep_other_role(receiver), true,
        .dialect_state = &(struct dlep_dialect_state){.short_latency = false}};
    struct writer out = writer_on(space->bytes, sizeof(space->bytes));

    if (datagram.length < DRAFT14_SIGNAL_HEADER || datagram.length > DLEP_DIALECT_MAX_DATAGRAM ||
        datagram.length != draft14_size(datagram.data)) {
        dlep_fault_format(fault, DLEP_INVALID_DATA,
                          "the datagram of %zu bytes is not one signal of draft 14",
                          datagram.length);
        return DLEP_FLAW_LENGTH;
    }
    if (!dlep_translate_in(&translation, datagram.data, &out, fault))
        return flaw_of(fault, (struct span){0});

    const unsigned type = load_be16(out.data);
    const struct span items = {out.data + DLEP_HEADER_LENGTH, out.length - DLEP_HEADER_LENGTH};
    struct dlep_decoding decoding = {&draft14_signal_rules[type], translation.sender,
                                     .terms.offer = &dialect->offer};

    *signal = (struct dlep_signal){.type = type};
    return dlep_signal_read(&decoding, items, tolerances, dialect->config.port, signal, fault)
               ? DLEP_FLAW_NONE
               : flaw_of(fault, items);
}

bool dlep_dialect_encode_signal(const struct dlep_dialect *dialect, struct writer *writer,
                                const struct dlep_signal *signal)
{
    const struct dlep_translation translation = {
        dialect, DLEP_ROUTER, true,
        .dialect_state = &(struct dlep_dialect_state){.short_latency = false}};
    uint8_t buffer[DLEP_DIALECT_MAX_DATAGRAM];
    struct writer plain = writer_on(buffer, sizeof(buffer));

    if (!dialect)
        return dlep_encode_signal(writer, signal);
    if (!dlep_signal_write(&plain, signal))
        return false;
    dlep_translate_out(&translation, buffer, writer);
    return !writer->overflow;
}
