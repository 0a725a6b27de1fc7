/* RFC 8651: a modem's queues, and which of them are paused. */
#include "dlep/flow/parts.h"

/* NULL without memory. */
static struct flow_queue *establish(struct dlep_session *session, unsigned index)
{
    struct dlep_flow *flow = session->flow;
    struct flow_queue *queue;

    for (size_t i = 0; i < flow->queue_count; i++)
        if (flow->queues[i].index == index)
            return &flow->queues[i];
    queue = dlep_flow_resize(session, flow->queues, flow->queue_count + 1, sizeof(*queue));
    if (!queue)
        return NULL;
    flow->queues = queue;
    queue += flow->queue_count++;
    *queue = flow->later_queue;
    queue->index = index;
    flow_set_bit(flow->indexes, index, true);
    return queue;
}

/* The item replaces all sizes and DSCPs. An index stays established, and paused if it is. */
bool dlep_queues_apply(struct dlep_session *session, UNUSED const struct dlep_decoding *decoding,
                       const struct dlep_item *item, UNUSED struct dlep_fault *fault)
{
    struct dlep_flow *flow = session->flow;
    uint64_t seen[FLOW_QUEUE_WORDS] = {0};
    struct dlep_item sub;

    if (!establish(session, 0))
        return false;
    for (size_t i = 0; i < flow->queue_count; i++)
        flow->queues[i].dscps = flow->queues[i].size_bytes = 0;
    for (size_t cursor = DLEP_PARAMETERS_HEAD; dlep_next_item(item->value, &cursor, &sub);) {
        struct flow_queue *queue = establish(session, sub.value.data[0]);

        if (!queue)
            return false;
        if (flow_bit(seen, queue->index))
            continue; /* only the first of an index counts */
        flow_set_bit(seen, queue->index, true);
        queue->size_bytes =
            dlep_load_size(sub.value.data + 1, item->value.data[1] >> DLEP_SCALE_SHIFT);
        queue->dscps = dlep_load_dscps(span_after(sub.value, DLEP_QUEUE_HEAD));
    }
    flow->changed = true;
    return true;
}

/* A bit for each queue index. Bit 255 stands for the queues that are yet to be established. */
struct changes {
    uint64_t named[FLOW_QUEUE_WORDS];
    uint64_t paused[FLOW_QUEUE_WORDS];    /* of those, once the message has been applied */
    uint64_t had_pause[FLOW_QUEUE_WORDS]; /* even if a Restart followed */
    unsigned items;
};

/*
 * Items have no order (RFC 8175 section 11), so a queue's own index counts above 255 wherever it
 * stands. Only where a Pause and a Restart have the same index is there nothing else to go by.
 */
static struct changes changes_of(const struct dlep_message *message)
{
    struct changes changes = {0};
    struct dlep_item item;

    for (size_t cursor = 0; dlep_next_taken(message, &cursor, &item);) {
        if (!(DLEP_PAUSE_ITEMS & DLEP_ITEM_BIT(item.type)))
            continue;
        changes.items++;
        for (size_t i = 0; i < item.value.length; i++) {
            flow_set_bit(changes.named, item.value.data[i], true);
            flow_set_bit(changes.paused, item.value.data[i], item.type == DLEP_ITEM_PAUSE);
            if (item.type == DLEP_ITEM_PAUSE)
                flow_set_bit(changes.had_pause, item.value.data[i], true);
        }
    }
    if (!flow_bit(changes.named, DLEP_ALL_QUEUES))
        return changes;

    const bool pauses_all = flow_bit(changes.paused, DLEP_ALL_QUEUES);
    const bool had_pause = flow_bit(changes.had_pause, DLEP_ALL_QUEUES);

    for (size_t i = 0; i < FLOW_QUEUE_WORDS; i++) {
        changes.paused[i] |= pauses_all ? ~changes.named[i] : 0;
        changes.had_pause[i] |= had_pause ? UINT64_MAX : 0;
        changes.named[i] = UINT64_MAX;
    }
    return changes;
}

static void change_queue(struct flow_queue *queue, unsigned index, const struct changes *changes,
                         uint64_t serial)
{
    if (!flow_bit(changes->named, index))
        return;
    queue->is_paused = flow_bit(changes->paused, index);
    queue->pauses += flow_bit(changes->had_pause, index);
    queue->changed = serial;
}

/* Sections 3.2 and 3.3. */
bool dlep_pause_check(struct dlep_session *session, const struct dlep_decoding *decoding,
                      const struct dlep_item *item, struct dlep_fault *fault)
{
    struct dlep_flow *flow = session->flow;

    /* Queue 0 has the traffic of no other, also where the Queue Parameters were missing. */
    if (!establish(session, 0))
        return false;
    for (size_t i = 0; i < item->value.length; i++) {
        const unsigned index = item->value.data[i];

        if (index == DLEP_ALL_QUEUES || flow_bit(flow->indexes, index))
            continue;
        DLEP_INVALID("%s has a %s of queue %u, which no Queue Parameters established",
                     dlep_item_rules[item->type].name, index);
        if (!dlep_session_tolerates(session, DLEP_TOLERATE_INVALID_VALUES, fault))
            return false;
        break;
    }
    return true;
}

void dlep_pause_apply(struct dlep_flow *flow, const struct dlep_message *message)
{
    const struct changes changes = changes_of(message);

    flow->serial += changes.items;
    for (size_t i = 0; i < flow->queue_count; i++)
        change_queue(&flow->queues[i], flow->queues[i].index, &changes, flow->serial);
    change_queue(&flow->later_queue, DLEP_ALL_QUEUES, &changes, flow->serial);
    flow->changed = true;
}

/* Takes in the modem-wide orders that are newer than the destination's own. */
static void catch_up(const struct dlep_flow *flow, struct flow_link *link)
{
    const struct flow_link before = *link;

    if (flow->later_queue.changed > link->as_of)
        memset(link->paused, flow->later_queue.is_paused ? UINT8_MAX : 0, sizeof(link->paused));
    for (size_t i = 0; i < flow->queue_count; i++)
        flow_set_bit(link->paused, flow->queues[i].index,
                     flow_is_paused(&flow->queues[i], &before));
    link->as_of = flow->serial;
}

void dlep_pause_annotate(const struct dlep_flow *flow, const struct dlep_message *message,
                         struct flow_link *link)
{
    const struct changes changes = changes_of(message);

    if (link->as_of != flow->serial)
        catch_up(flow, link);
    for (size_t i = 0; i < FLOW_QUEUE_WORDS; i++)
        link->paused[i] = (link->paused[i] & ~changes.named[i]) | changes.paused[i];
    link->pauses += !!(message->taken & DLEP_ITEM_BIT(DLEP_ITEM_PAUSE));
}
