/* The items of draft 14's credit windowing (section 9.2). The windows are the owner's to keep. */
#include "dlep/draft14/translate.h"

bool draft14_credit_take(struct dlep_decoding *decoding, struct span value,
                         struct dlep_message *message, struct dlep_fault *fault)
{
    const struct dlep_dialect *dialect = decoding->terms.offer->dialect;
    const unsigned type = load_be16(value.data - DLEP_HEADER_LENGTH);

    if (!decoding->terms.has_windows) {
        unsigned code = dialect->config.item_codes[dialect->item_by_type[type] - 1];

        return type == DLEP_ITEM_WINDOW_REQUEST || /* section 9.2.3 drops that silently */
               DLEP_DEPARTS(UNNEGOTIATED_ITEMS,
                            "%s has item %u, which belongs to no negotiated extension", code);
    }
    message->has_privates = true;
    if (type == DLEP_ITEM_WINDOW_REQUEST && value.data[0] != 0)
        return DLEP_DEPARTS(RESERVED_BITS,
                            "%s has a Credit Request whose reserved field is not zero");
    /* Of the signals that may have one, only an Up has an ACK. */
    if (type == DLEP_ITEM_WINDOW_GRANT && decoding->rule->response && load_be64(value.data) == 0)
        return DLEP_DEPARTS(INVALID_VALUES, "%s has a Credit Grant of zero");
    return true;
}

struct dlep_window_items dlep_window_items_of(const struct dlep_message *message,
                                              const struct dlep_terms *terms)
{
    struct dlep_window_items found = {0};
    struct dlep_item item;

    for (size_t cursor = 0; terms->has_windows && dlep_next_taken(message, &cursor, &item);) {
        const uint8_t *value = item.value.data;

        if (item.type == DLEP_ITEM_WINDOW_GRANT) {
            found.has_grant = true;
            found.grant = load_be64(value);
        } else if (item.type == DLEP_ITEM_WINDOW_STATUS) {
            found.has_windows = true;
            found.windows.modem = load_be64(value);
            found.windows.router = load_be64(value + sizeof(uint64_t));
        } else if (item.type == DLEP_ITEM_WINDOW_REQUEST) {
            found.has_request = true;
        }
    }
    return found;
}

void dlep_window_items_put(struct writer *writer, const struct dlep_window_items *items)
{
    const uint64_t windows[] = {htobe64(items->windows.modem), htobe64(items->windows.router)};

    if (items->has_grant)
        dlep_encode_number(writer, DLEP_ITEM_WINDOW_GRANT, items->grant, sizeof(items->grant));
    if (items->has_windows)
        dlep_encode_bytes(writer, DLEP_ITEM_WINDOW_STATUS,
                          (struct span){(const uint8_t *)windows, sizeof(windows)});
    if (items->has_request)
        dlep_encode_number(writer, DLEP_ITEM_WINDOW_REQUEST, 0, 1);
}

void dlep_window_items_owe(struct dlep_session *session, const struct dlep_window_items *items)
{
    session->dialect_state->owed = *items;
}
