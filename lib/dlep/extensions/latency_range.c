/* RFC 8757: the least and the most latency of a link, under the rules of any other metric. */
#include "dlep/extensions/latency_range.h"

#include "dlep/codec/codec.h"

bool dlep_latency_range_take(struct dlep_decoding *decoding, struct span value,
                             struct dlep_message *message, struct dlep_fault *fault)
{
    dlep_latency_range_load(value.data, &message->metrics);
    message->metrics.present |= LINK_RANGE_BITS;
    return decoding->declared & LINK_RANGE_BITS || decoding->rule->initializes ||
           DLEP_DEPARTS(UNDECLARED_METRICS,
                        "%s has Latency Range, which the modem did not declare");
}

/* Section 3: a modem must declare it. */
bool dlep_latency_range_finish(struct dlep_decoding *decoding, struct dlep_message *message,
                               struct dlep_fault *fault)
{
    return decoding->type != DLEP_SESSION_INIT_RESPONSE ||
           message->metrics.present & LINK_RANGE_BITS ||
           DLEP_DEPARTS(UNDECLARED_METRICS, "%s lacks Latency Range");
}

void dlep_latency_range_put(struct writer *writer, const struct dlep_message *message)
{
    if (!(message->metrics.present & LINK_RANGE_BITS))
        return;

    uint8_t *to = dlep_encode_item(writer, DLEP_ITEM_LATENCY_RANGE, 2 * sizeof(uint64_t));

    if (to)
        dlep_latency_range_store(to, &message->metrics);
}
