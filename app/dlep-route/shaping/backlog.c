#include "shaping/backlog.h"

#define BURST_NS (2 * NS_PER_MS) /* makes up for timers that tick each millisecond */

struct queue {
    struct list node, frames;
    struct dlepfeed_packet packet;
    size_t bytes;
};

void backlog_init(struct backlog *backlog)
{
    *backlog = (struct backlog){0};
    for (size_t band = 0; band < BAND_COUNT; band++)
        list_init(&backlog->queues[band]);
}

static void close_queue(struct backlog *backlog, struct queue *queue)
{
    while (!list_empty(&queue->frames)) {
        free(container_of(list_pop(&queue->frames), struct frame, node));
        backlog->dropped++;
    }
    backlog->bytes -= queue->bytes;
    backlog->queue_count--;
    list_remove(&queue->node);
    free(queue);
}

void backlog_clear(struct backlog *backlog)
{
    for (size_t band = 0; band < BAND_COUNT; band++)
        list_for_each(node, &backlog->queues[band])
            close_queue(backlog, container_of(node, struct queue, node));
}

static struct queue *open_queue(struct backlog *backlog, enum band band,
                                struct dlepfeed_packet packet)
{
    struct queue *queue;

    list_for_each(node, &backlog->queues[band]) {
        queue = container_of(node, struct queue, node);
        if (memcmp(&queue->packet, &packet, sizeof(packet)) == 0)
            return queue;
    }
    queue = backlog->queue_count < BACKLOG_QUEUES_MAX ? calloc(1, sizeof(*queue)) : NULL;
    if (queue) {
        queue->packet = packet;
        list_init(&queue->frames);
        list_append(&backlog->queues[band], &queue->node);
        backlog->queue_count++;
    }
    return queue;
}

void backlog_add(struct backlog *backlog, const struct shaping_settings *settings,
                 struct span frame, size_t limit_bytes)
{
    struct dlepfeed_packet packet = classify_frame(frame);
    struct queue *queue = open_queue(backlog, classify_dscp(settings, packet.dscp), packet);
    struct frame *copy = queue && queue->bytes + frame.length <= limit_bytes
                             ? malloc(sizeof(*copy) + frame.length)
                             : NULL;

    if (!copy) {
        backlog->dropped++;
        if (queue && list_empty(&queue->frames))
            close_queue(backlog, queue);
        return;
    }
    copy->length = frame.length;
    memcpy(copy->bytes, frame.data, frame.length);
    list_append(&queue->frames, &copy->node);
    queue->bytes += frame.length;
    backlog->bytes += frame.length;
}

static struct frame *take_from(struct backlog *backlog, struct list *band, struct queue *queue)
{
    struct frame *frame = container_of(list_pop(&queue->frames), struct frame, node);

    queue->bytes -= frame->length;
    backlog->bytes -= frame->length;
    backlog->sent++;
    list_remove(&queue->node);
    list_append(band, &queue->node);
    if (list_empty(&queue->frames))
        close_queue(backlog, queue);
    return frame;
}

struct frame *backlog_take(struct backlog *backlog, uint64_t rate_bps, uint64_t now_ns,
                           backlog_spend_fn *spend, void *context)
{
    for (size_t band = 0; band < BAND_COUNT && now_ns >= backlog->next_ns; band++) {
        list_for_each(node, &backlog->queues[band]) {
            struct queue *queue = container_of(node, struct queue, node);
            size_t length = container_of(queue->frames.next, struct frame, node)->length;
            enum dlepfeed_verdict verdict = spend(context, queue->packet, frame_wire_bytes(length));

            if (verdict == DLEPFEED_NO_WINDOW)
                close_queue(backlog, queue);
            if (verdict != DLEPFEED_SEND)
                continue;
            if (rate_bps)
                backlog->next_ns = max_u64(backlog->next_ns + BURST_NS, now_ns) - BURST_NS +
                                   8 * length * NS_PER_S / rate_bps;
            return take_from(backlog, &backlog->queues[band], queue);
        }
    }
    return NULL;
}
