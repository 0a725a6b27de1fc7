/* The rows of `capture`: the frames of a tap, and ten times a second how far it has come. */
#include "control/capture.h"

#include <stdlib.h>

#include "base/clock.h"
#include "io/tap.h"

#define POLL_NS (10 * NS_PER_MS) /* the workers wake nobody */
#define PROGRESS_NS (100 * NS_PER_MS)

struct capture {
    struct rcu_head rcu;
    struct io_tap *tap;
    struct timer poll;
    uint64_t progress_ns; /* when the next such row is due */
    const char *interface;
    struct io_tap_frame frame;
    char hex[2 * IO_TAP_SNAP_BYTES];
};

/* Waking the loop is all that the timer is for. */
static void poll_due(UNUSED struct timer *timer, UNUSED uint64_t now_ns)
{
}

/* The one port that the selector can mean, or -1 after failing the request. */
static int find_port(struct client *client, const struct modem_selector *selector)
{
    const struct settings *settings = gateway_settings(client->gateway);
    const struct ip_addr *host = &selector->endpoint.addr;
    unsigned candidates = 0;
    int found = -1;

    if (selector->interface[0]) {
        found = settings_find_port(settings, selector->interface);
        if (found < 0)
            client_fail(client, "not-found", "the gateway has no port %s", selector->interface);
        return found;
    }
    for (unsigned port = 0; port < settings->port_count; port++) {
        if (settings->port_count == 1 || ip_addr_is_none(host) ||
            io_system_on_link(client->gateway->io, port, host)) {
            found = (int)port;
            candidates++;
        }
    }
    if (candidates == 1)
        return found;
    client_fail(client, "not-found", "name the port to capture on, as in --interface %s",
                settings->ports[0].name);
    return -1;
}

static void point_to_tcpdump(struct client *client, const struct io_interface_config *port,
                             const struct ip_addr *host)
{
    bool any_host = ip_addr_is_none(host);

    client_fail(
        client, "refused",
        "with gateway.io=kernel the frames are Linux's; use: tcpdump -i %s%s%.0u -w FILE%s%s",
        port->port, port->vlan ? "." : "", port->vlan, any_host ? "" : " host ",
        any_host ? "" : ip_addr_text(host).text);
}

void capture_start(struct client *client, const struct modem_selector *selector)
{
    struct gateway *gateway = client->gateway;
    const struct settings *settings = gateway->startup_settings;
    int port = find_port(client, selector);
    struct error error = {"out of memory"};

    if (port < 0)
        return;
    if (settings->backend == IO_BACKEND_KERNEL) {
        point_to_tcpdump(client, &settings->ports[port], &selector->endpoint.addr);
        return;
    }

    struct capture *capture = calloc(1, sizeof(*capture));

    if (capture)
        capture->tap = io_tap_start(gateway->io, port, &selector->endpoint.addr, &error);
    if (!capture || !capture->tap) {
        free(capture);
        client_fail(client, "refused", "%s", error.text);
        return;
    }
    capture->interface = settings->ports[port].name;
    timer_init(&capture->poll, poll_due);
    client->capture = capture;
}

static void free_capture(struct rcu_head *rcu)
{
    struct capture *capture = container_of(rcu, struct capture, rcu);

    io_tap_free(capture->tap);
    free(capture);
}

void capture_stop(struct client *client)
{
    struct capture *capture = client->capture;

    if (!capture)
        return;
    client->capture = NULL;
    timer_cancel(&capture->poll);
    io_tap_stop(capture->tap);
    urcu_qsbr_call_rcu(&capture->rcu, free_capture); /* a worker may be copying a burst */
}

static struct json_object *frame_row(struct capture *capture)
{
    static const char digits[] = "0123456789abcdef";
    const struct io_tap_frame *frame = &capture->frame;
    struct json_object *row = json_object_new_object();

    for (size_t i = 0; i < frame->kept; i++) {
        capture->hex[2 * i] = digits[frame->data[i] >> 4];
        capture->hex[2 * i + 1] = digits[frame->data[i] & 0xf];
    }
    field_add(row, "time_ns", json_object_new_uint64(frame->time_ns));
    field_add(row, "outbound", json_object_new_boolean(frame->outbound));
    field_add(row, "length", json_object_new_uint64(frame->length));
    field_add(row, "data", json_object_new_string_len(capture->hex, 2 * frame->kept));
    return row;
}

static struct json_object *progress_row(const struct capture *capture, uint64_t time_ns)
{
    struct json_object *row = json_object_new_object();

    field_add(row, "time_ns", json_object_new_uint64(time_ns));
    field_add(row, "interface", json_object_new_string(capture->interface));
    field_add(row, "dropped", json_object_new_uint64(io_tap_dropped(capture->tap)));
    return row;
}

bool capture_step(struct client *client)
{
    struct capture *capture = client->capture;
    uint64_t now_ns = client->gateway->now_ns, wall_ns = clock_wall_ns();
    bool behind = true;

    if (capture->progress_ns == 0) { /* the first row, which says that the tap is in place */
        client_row(client, progress_row(capture, wall_ns));
        capture->progress_ns = now_ns + PROGRESS_NS;
    }
    while (client->output.length < CLIENT_OUTPUT_HIGH && !client->broken &&
           (behind = io_tap_take(capture->tap, &capture->frame)))
        client_row(client, frame_row(capture));
    if (now_ns >= capture->progress_ns) {
        client_row(client, progress_row(capture, behind ? capture->frame.time_ns : wall_ns));
        capture->progress_ns = now_ns + PROGRESS_NS;
    }
    timer_set(&client->gateway->timers, &capture->poll, now_ns + POLL_NS);
    return behind;
}
