/* RFC 9893: the items of credit windows. */
#include "dlep/extensions/flow_codec.h"

#define WINDOW_LENGTH (DLEP_SCALE_AT + 1 + DLEP_SIZE_BYTES)

/* Section 2.3.1. */
bool dlep_window_take(struct dlep_decoding *decoding, struct span value,
                      struct dlep_message *message, struct dlep_fault *fault)
{
    if (load_be16(value.data) == DLEP_ALL_FIDS)
        return DLEP_INVALID("%s has a Credit Window Initialization of the reserved FID 0xFFFF");
    if (value.data[DLEP_SCALE_AT] > DLEP_MAX_SCALE)
        return DLEP_INVALID("%s has a Credit Window Initialization with the unknown scale %u",
                            value.data[DLEP_SCALE_AT]);
    message->has_flow = true;
    return true;
}

bool dlep_association_take(UNUSED struct dlep_decoding *decoding, struct span value,
                           struct dlep_message *message, UNUSED struct dlep_fault *fault)
{
    message->has_flow = message->has_tid = true;
    message->tid = load_be16(value.data);
    return true;
}

static bool has_item(const struct dlep_message *message, unsigned type, struct dlep_item *item)
{
    for (size_t cursor = 0; dlep_next_taken(message, &cursor, item);)
        if (item->type == type)
            return true;
    return false;
}

/* The item that sections 2.2.1, 2.2.2 and 2.3.2 require, or zero. */
static unsigned required_item(const struct dlep_decoding *decoding)
{
    bool from_modem = decoding->sender == DLEP_MODEM;

    if (decoding->type == DLEP_CREDIT_CONTROL)
        return from_modem ? DLEP_ITEM_GRANT : DLEP_ITEM_CREDIT_REQUEST;
    if (decoding->type == DLEP_CREDIT_RESPONSE)
        return from_modem ? DLEP_ITEM_GRANT : DLEP_ITEM_CREDIT_STATUS;
    return decoding->type == DLEP_DESTINATION_UP || decoding->type == DLEP_DESTINATION_UPDATE
               ? DLEP_ITEM_ASSOCIATION
               : 0;
}

bool dlep_credit_finish(struct dlep_decoding *decoding, struct dlep_message *message,
                        struct dlep_fault *fault)
{
    static const char *const names[] = {
        [DLEP_ITEM_ASSOCIATION] = "Association",
        [DLEP_ITEM_GRANT] = "Grant",
        [DLEP_ITEM_CREDIT_STATUS] = "Status",
        [DLEP_ITEM_CREDIT_REQUEST] = "Request",
    };
    unsigned type = required_item(decoding);

    return !type || message->taken & DLEP_ITEM_BIT(type) ||
           DLEP_DEPARTS(MISSING_ITEMS, "%s lacks Credit Window %s", names[type]);
}

void dlep_credit_put(struct writer *writer, const struct dlep_message *message)
{
    if (message->has_tid)
        dlep_encode_number(writer, DLEP_ITEM_ASSOCIATION, message->tid, sizeof(message->tid));
}

/* Items to send */

void dlep_encode_credit(struct writer *writer, unsigned type, uint16_t fid, uint64_t bytes)
{
    writer_be(writer, dlep_header(type, type == DLEP_ITEM_WINDOW ? WINDOW_LENGTH : DLEP_SCALE_AT),
              DLEP_HEADER_LENGTH);
    writer_be(writer, fid, sizeof(fid));
    writer_be(writer, 0, DLEP_CREDIT_AT - sizeof(fid));
    writer_be(writer, bytes, sizeof(bytes));
}

void dlep_encode_no_window(struct writer *writer, const struct dlep_message *message)
{
    struct dlep_item grant;

    if (has_item(message, DLEP_ITEM_GRANT, &grant))
        dlep_encode_credit(writer, DLEP_ITEM_CREDIT_STATUS, load_be16(grant.value.data), 0);
}

void dlep_encode_grant(struct writer *writer, uint16_t fid, uint64_t bytes)
{
    dlep_encode_credit(writer, DLEP_ITEM_GRANT, fid, bytes);
}

void dlep_encode_window(struct writer *writer, uint16_t fid, uint64_t bytes, uint64_t max_bytes)
{
    unsigned scale = dlep_scale_for(max_bytes);

    dlep_encode_credit(writer, DLEP_ITEM_WINDOW, fid, bytes);
    writer_be(writer, scale, 1);
    writer_be(writer, max_bytes >> scale * DLEP_SCALE_BITS, DLEP_SIZE_BYTES);
}

/* What a modem reads */

bool dlep_credit_is_requested(const struct dlep_message *message, uint16_t fid)
{
    struct dlep_item item;

    for (size_t cursor = 0; dlep_next_taken(message, &cursor, &item);) {
        if (item.type != DLEP_ITEM_CREDIT_REQUEST)
            continue;
        for (size_t at = 0; at < item.value.length; at += sizeof(fid))
            if (load_be16(item.value.data + at) == fid ||
                load_be16(item.value.data + at) == DLEP_ALL_FIDS)
                return true;
    }
    return false;
}

void dlep_credit_status(const struct dlep_message *message, uint16_t fid, uint64_t *bytes)
{
    struct dlep_item item;

    for (size_t cursor = 0; dlep_next_taken(message, &cursor, &item);)
        if (item.type == DLEP_ITEM_CREDIT_STATUS && load_be16(item.value.data) == fid)
            *bytes = load_be64(item.value.data + DLEP_CREDIT_AT);
}
