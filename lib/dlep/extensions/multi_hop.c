/* RFC 8629: how many hops away a destination is, and the router's requests to change that. */
#include "dlep/codec/codec.h"

const char *const dlep_hop_action_names[] = {"reset", "terminate", "direct", "suppress", NULL};

/* Section 3.1. */
bool dlep_hop_count_take(struct dlep_decoding *decoding, struct span value,
                         struct dlep_message *message, struct dlep_fault *fault)
{
    uint8_t hops = value.data[1];

    if (hops == 0 && decoding->type != DLEP_LINK_RESPONSE &&
        !DLEP_DEPARTS(INVALID_VALUES, "%s has a Hop Count of zero, which only a Link "
                                      "Characteristics Response may have"))
        return false;
    link_metric_set(&message->metrics, LINK_HOP_COUNT, hops);
    message->potentially_direct = dlep_hops_are_potentially_direct(value.data);
    return true;
}

/* Sections 3.2.2 and 3.2.3. An action that we do not know is the owner's to deny. */
bool dlep_hop_control_take(struct dlep_decoding *decoding, struct span value,
                           struct dlep_message *message, struct dlep_fault *fault)
{
    uint16_t action = load_be16(value.data);

    if ((action == DLEP_HOP_TERMINATE || action == DLEP_HOP_DIRECT) &&
        decoding->type == DLEP_SESSION_UPDATE)
        return DLEP_INVALID("%s has the Hop Control action %s, which is only for one destination",
                            dlep_hop_action_names[action]);
    message->has_hop_action = true;
    message->hop_action = action;
    return true;
}

/* Section 3.1: where a Hop Count could be, its absence means one hop. */
bool dlep_multi_hop_finish(struct dlep_decoding *decoding, struct dlep_message *message,
                           UNUSED struct dlep_fault *fault)
{
    bool is_refusal =
        message->status != DLEP_SUCCESS && decoding->type == DLEP_DESTINATION_ANNOUNCE_RESPONSE;

    if (decoding->rule->optional & DLEP_ITEM_BIT(DLEP_ITEM_HOP_COUNT) && !is_refusal &&
        !(message->metrics.present & LINK_BIT(LINK_HOP_COUNT)))
        link_metric_set(&message->metrics, LINK_HOP_COUNT, 1);
    return true;
}

void dlep_multi_hop_put(struct writer *writer, const struct dlep_message *message)
{
    const uint8_t count[] = {message->potentially_direct ? DLEP_P_BIT : 0,
                             message->metrics.hop_count};

    if (message->metrics.present & LINK_BIT(LINK_HOP_COUNT))
        dlep_encode_number(writer, DLEP_ITEM_HOP_COUNT, load_be16(count), sizeof(count));
    if (message->has_hop_action)
        dlep_encode_number(writer, DLEP_ITEM_HOP_CONTROL, message->hop_action, sizeof(uint16_t));
}
