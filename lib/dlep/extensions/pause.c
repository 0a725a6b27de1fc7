/* RFC 8651: the items Queue Parameters, Pause and Restart. */
#include "dlep/extensions/flow_codec.h"

#define QUEUE_SUB_ITEM 1

/* For an item of flow control of which any value of the right length is well formed. */
bool dlep_flow_take(UNUSED struct dlep_decoding *decoding, UNUSED struct span value,
                    struct dlep_message *message, UNUSED struct dlep_fault *fault)
{
    message->has_flow = true;
    return true;
}

/* Section 3.1.1. */
static const char *queue_flaw(const struct dlep_item *queue)
{
    if (queue->type != QUEUE_SUB_ITEM)
        return "is of an unknown type";
    if (queue->value.length <= DLEP_QUEUE_HEAD)
        return "is too short";
    if (queue->value.data[0] == DLEP_ALL_QUEUES)
        return "has the reserved index 255";
    return dlep_dscps_flaw(span_after(queue->value, DLEP_QUEUE_HEAD));
}

/* Section 3.1. */
bool dlep_queues_take(struct dlep_decoding *decoding, struct span value,
                      struct dlep_message *message, struct dlep_fault *fault)
{
    const struct span queues = span_after(value, DLEP_PARAMETERS_HEAD);
    unsigned count = 0, scale = value.data[1] >> DLEP_SCALE_SHIFT;
    struct dlep_item queue;
    size_t cursor = 0;

    if (scale > DLEP_MAX_SCALE)
        return DLEP_INVALID("%s has Queue Parameters with the unknown scale %u", scale);
    for (; dlep_next_item(queues, &cursor, &queue); count++) {
        if (queue_flaw(&queue))
            return DLEP_INVALID("%s has Queue Parameters whose sub-item %u %s", count + 1,
                                queue_flaw(&queue));
        if (dlep_dscps_have_spare_bits(span_after(queue.value, DLEP_QUEUE_HEAD)) &&
            !DLEP_DEPARTS(RESERVED_BITS, "%s has Queue Parameters whose sub-item %u %s", count + 1,
                          DLEP_SPARE_DS_BITS))
            return false;
    }
    if (cursor < queues.length)
        return DLEP_INVALID("%s has Queue Parameters that end inside a sub-item");
    if (count == 0 || count != value.data[0])
        return DLEP_INVALID("%s has Queue Parameters that announce %u queues and hold %u",
                            value.data[0], count);
    message->has_flow = true;
    return true;
}

/* Section 3.1. */
bool dlep_pause_finish(struct dlep_decoding *decoding, struct dlep_message *message,
                       struct dlep_fault *fault)
{
    return decoding->type != DLEP_SESSION_INIT_RESPONSE ||
           message->taken & DLEP_ITEM_BIT(DLEP_ITEM_QUEUES) ||
           DLEP_DEPARTS(MISSING_ITEMS,
                        "%s lacks Queue Parameters, which the extension pause requires");
}

void dlep_encode_queues(struct writer *writer, const struct flow_queue *queues, size_t count)
{
    size_t start = writer->length;
    unsigned scale = 0;

    for (size_t i = 0; i < count; i++)
        scale = max_u64(scale, dlep_scale_for(queues[i].size_bytes));
    writer_claim(writer, DLEP_HEADER_LENGTH);
    writer_bytes(writer, (uint8_t[DLEP_PARAMETERS_HEAD]){count, scale << DLEP_SCALE_SHIFT},
                 DLEP_PARAMETERS_HEAD);
    for (size_t i = 0; i < count; i++) {
        size_t queue_start = writer->length;

        writer_claim(writer, DLEP_HEADER_LENGTH);
        writer_be(writer, queues[i].index, 1);
        writer_be(writer, queues[i].size_bytes >> scale * DLEP_SCALE_BITS, DLEP_SIZE_BYTES);
        dlep_encode_dscps(writer, queues[i].dscps);
        dlep_encode_finish(writer, queue_start, QUEUE_SUB_ITEM);
    }
    dlep_encode_finish(writer, start, DLEP_ITEM_QUEUES);
}

void dlep_encode_pause(struct writer *writer, bool pause, struct span queue_indexes)
{
    dlep_encode_bytes(writer, pause ? DLEP_ITEM_PAUSE : DLEP_ITEM_RESTART, queue_indexes);
}
