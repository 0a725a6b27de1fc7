/* The gate: frames in from the TAP devices, and out as pause, credit and the rate allow. */
#include <linux/if_ether.h>
#include <unistd.h>

#include "shaping/shaping.h"

#define FRAMES_PER_TURN 64
#define FRAME_MAX (64 * KIB + ETH_HLEN)
#define BACKLOG_MAX_BYTES (64 * MIB) /* for all neighbours together */

static void enlist(struct shaper *shaper, struct list *list)
{
    list_remove(&shaper->gate_node);
    if (shaper->backlog.bytes)
        list_append(list, &shaper->gate_node);
}

void gate_wake(struct shaper *shaper)
{
    if (!timer_is_set(&shaper->pace))
        enlist(shaper, &shaper->port->shaping->ready);
}

void gate_wake_modem(struct shaping *shaping, const struct modem *modem)
{
    list_for_each(node, &shaping->held) {
        struct shaper *shaper = container_of(node, struct shaper, gate_node);

        if (shaper->neighbor->radio == modem->interface)
            gate_wake(shaper);
    }
}

static void on_pace(struct timer *timer, UNUSED uint64_t now_ns)
{
    gate_wake(container_of(timer, struct shaper, pace));
}

void gate_init(struct shaper *shaper)
{
    backlog_init(&shaper->backlog);
    list_init(&shaper->gate_node);
    timer_init(&shaper->pace, on_pace);
}

void gate_empty(struct shaper *shaper)
{
    shaper->port->shaping->backlog_bytes -= shaper->backlog.bytes;
    backlog_clear(&shaper->backlog);
    list_remove(&shaper->gate_node);
    timer_cancel(&shaper->pace);
}

/* In */

static void take_frame(struct port *port, struct span frame)
{
    struct shaping *shaping = port->shaping;
    const struct neighbor *neighbor =
        neighbor_find(&shaping->router->topology, port->interface,
                      load_be(frame.data, EUI48_LENGTH), EUI48_LENGTH);
    struct shaper *shaper = neighbor ? neighbor->shaper : NULL;

    if (!shaper)
        return;

    size_t before = shaper->backlog.bytes;

    backlog_add(&shaper->backlog, &shaping->router->settings->shaping, frame,
                shaping->backlog_bytes < BACKLOG_MAX_BYTES ? shaper->shape.limit_bytes : 0);
    shaping->backlog_bytes += shaper->backlog.bytes - before;
    if (shaper->backlog.bytes > before)
        gate_wake(shaper);
}

static void on_frames(struct watch *watch)
{
    struct port *port = container_of(watch, struct port, tap.watch);
    uint8_t frame[FRAME_MAX];
    ssize_t length = 0;

    for (unsigned i = 0; i < FRAMES_PER_TURN && length >= 0; i++)
        if ((length = read(watch->fd, frame, sizeof(frame))) >= ETH_HLEN)
            take_frame(port, (struct span){frame, length});
    if (length < 0 && errno != EAGAIN) { /* somebody has deleted the device */
        tap_close(&port->tap, port->shaping->router);
        port->is_outdated = true;
    }
}

bool gate_open(struct port *port)
{
    struct router *router = port->shaping->router;
    struct error error;

    if (port->tap.index)
        return true;
    if (tap_open(&port->tap, router, htb_handle(router->settings), on_frames, &error)) {
        port->shaping->ruleset.is_outdated = true;
        return true;
    }
    log_once(router, &port->tap_logged, 1, "%s: cannot enforce pause and credit without %s",
             port->interface->name, error.text);
    return false;
}

/* Out */

static enum dlepfeed_verdict spend(void *link, struct dlepfeed_packet packet, uint64_t wire_bytes)
{
    /* Without a link there is no window either. */
    return link ? credit_spend(link, packet, wire_bytes) : DLEPFEED_NO_WINDOW;
}

static void send_next(struct shaper *shaper)
{
    struct shaping *shaping = shaper->port->shaping;
    struct loop *loop = &shaping->router->loop;
    struct backlog *backlog = &shaper->backlog;
    size_t before = backlog->bytes;
    struct frame *frame = backlog_take(backlog, shaper->shape.rate_bps, loop->now_ns, spend,
                                       (void *)neighbor_best_link(shaper->neighbor));

    if (frame)
        tap_send(&shaper->port->tap, shaper->port->index,
                 (struct span){frame->bytes, frame->length});
    shaping->backlog_bytes -= before - backlog->bytes;
    if (backlog->next_ns > loop->now_ns) {
        list_remove(&shaper->gate_node);
        timer_set(&loop->timers, &shaper->pace, backlog->next_ns);
    } else {
        enlist(shaper, frame ? &shaping->ready : &shaping->held);
    }
    free(frame);
}

/* Only the frame between this reading of the feed and its sending can follow a Pause. */
bool gate_run(struct shaping *shaping)
{
    for (unsigned i = 0; i < FRAMES_PER_TURN && !list_empty(&shaping->ready); i++)
        if (!follower_read(&shaping->router->follower))
            break;
        else if (!list_empty(&shaping->ready))
            send_next(container_of(shaping->ready.next, struct shaper, gate_node));
    return !list_empty(&shaping->ready);
}
