/*
 * RFC 8703: destinations behind a gateway node, told apart by a Link Identifier beside its MAC.
 * Which identifiers have been used is the owner's knowledge; see dlep_handlers.destination_up.
 */
#include "dlep/codec/codec.h"

/* Section 3.1. */
bool dlep_link_id_length_take(struct dlep_decoding *decoding, struct span value,
                              struct dlep_message *message, struct dlep_fault *fault)
{
    unsigned length = load_be16(value.data);

    if (length == 0 || length > LINK_ID_MAX)
        return DLEP_INVALID("%s has a Link Identifier Length of %u; we take 1 to %d", length,
                            LINK_ID_MAX);
    message->link_id_length = length;
    return true;
}

/* Section 2.1: all of a session's have one length. */
bool dlep_link_id_take(struct dlep_decoding *decoding, struct span value,
                       struct dlep_message *message, struct dlep_fault *fault)
{
    if (value.length == 0 || value.length > LINK_ID_MAX)
        return DLEP_INVALID("%s has a Link Identifier of %zu bytes; we take 1 to %d", value.length,
                            LINK_ID_MAX);
    message->key.id_length = value.length;
    memcpy(message->key.id, value.data, value.length);
    return value.length == decoding->terms.link_id_length ||
           DLEP_DEPARTS(INVALID_VALUES, "%s has a Link Identifier of %zu bytes in a session of %u",
                        value.length, decoding->terms.link_id_length);
}

/* Section 2, which OONF's lacks: such a destination is known only by its Layer 3 information. */
bool dlep_link_id_finish(struct dlep_decoding *decoding, struct dlep_message *message,
                         struct dlep_fault *fault)
{
    return message->key.id_length == 0 || decoding->type != DLEP_DESTINATION_UP ||
           message->has_adds || decoding->terms.has_oonf_link_ids ||
           DLEP_DEPARTS(MISSING_ITEMS, "%s has a Link Identifier, but no address or subnet");
}

void dlep_fault_reused_link_id(struct dlep_fault *fault, const struct link_key *key)
{
    dlep_fault_format(fault, DLEP_INVALID_DATA,
                      "Destination Up for %s uses a Link Identifier again",
                      link_key_text(key).text);
    fault->tolerances = DLEP_TOLERATE_REUSED_LINK_IDS;
}

void dlep_link_id_put(struct writer *writer, const struct dlep_message *message)
{
    if (message->link_id_length > 0)
        dlep_encode_number(writer, DLEP_ITEM_LINK_ID_LENGTH, message->link_id_length,
                           sizeof(uint16_t));
    if (message->key.id_length > 0)
        dlep_encode_bytes(writer, DLEP_ITEM_LINK_ID, link_key_id(&message->key));
}
