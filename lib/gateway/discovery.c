#include "gateway/discovery.h"

#include <stdlib.h>

#define MIN_INTERVAL_NS NS_PER_S /* RFC 8175 section 7.1 */

struct beacon {
    struct timer timer;
    struct worker *worker;
    struct io_socket *socket; /* NULL where discovery is off */
    struct ip_endpoint groups[2];
    uint64_t earliest_ns;
};

struct discovery {
    unsigned count;
    struct beacon beacons[]; /* by interface */
};

static void send_discovery(struct timer *timer, uint64_t now_ns)
{
    struct beacon *beacon = container_of(timer, struct beacon, timer);
    struct worker *worker = beacon->worker;
    uint8_t bytes[SIGNAL_MAX_BYTES];
    struct writer out = writer_on(bytes, sizeof(bytes));

    dlep_encode_signal(&out, &(struct dlep_signal){
                                 .type = DLEP_PEER_DISCOVERY,
                                 .peer_type = span_of_string(worker->dlep.peer_type),
                             });
    for (size_t i = 0; i < ARRAY_SIZE(beacon->groups); i++) {
        struct io_datagram datagram = {.destination = beacon->groups[i],
                                       .payload = {bytes, out.length}};

        if (!ip_addr_is_none(&datagram.destination.addr) &&
            io_socket_send(beacon->socket, &datagram)) {
            counter_inc(&worker->counters.discoveries_out);
            beacon->earliest_ns = now_ns + MIN_INTERVAL_NS;
        }
    }
    timer_set(&worker->timers, timer, now_ns + worker->links.tuning.discovery_interval_ns);
}

static void forward(void *context, unsigned interface, const struct io_datagram *datagram)
{
    struct worker *worker = context;
    struct office *office = worker->office;
    struct signal_mail *mail = NULL;
    size_t bytes = sizeof(*mail) + datagram->payload.length;

    if (datagram->payload.length <= SIGNAL_MAX_BYTES &&
        __atomic_load_n(&office->signal_bytes, __ATOMIC_RELAXED) < SIGNAL_MAX_WAITING_BYTES)
        mail = malloc(bytes);
    if (!mail) {
        counter_inc(&worker->counters.signals_dropped);
        return;
    }
    mail->interface = interface;
    mail->datagram = *datagram;
    mail->datagram.payload.data =
        memcpy(mail->payload, datagram->payload.data, datagram->payload.length);
    __atomic_fetch_add(&office->signal_bytes, bytes, __ATOMIC_RELAXED);
    mailbox_post(&office->inbox, &mail->mail, MAIL_SIGNAL);
}

struct discovery *discovery_open(struct worker *worker, const struct settings *settings,
                                 struct error *error)
{
    struct discovery *discovery =
        calloc(1, sizeof(*discovery) + settings->port_count * sizeof(*discovery->beacons));

    if (!discovery) {
        error_format(error, "out of memory");
        return NULL;
    }
    for (; discovery->count < settings->port_count; discovery->count++) {
        struct beacon *beacon = &discovery->beacons[discovery->count];
        struct policy policy;

        settings_policy(settings, discovery->count, NULL, &policy);
        *beacon = (struct beacon){
            .worker = worker,
            .groups = {{policy.group6, policy.port}, {policy.group4, policy.port}},
        };
        timer_init(&beacon->timer, send_discovery);
        if (!policy.discovery)
            continue;
        /* From the well-known port: some modems send their offer there, wherever ours came from. */
        beacon->socket =
            io_socket_open(worker->io, discovery->count, policy.port, forward, worker, error);
        if (!beacon->socket) {
            free(discovery);
            return NULL;
        }
    }
    return discovery;
}

void discovery_start(struct discovery *discovery, unsigned interface)
{
    struct beacon *beacon = &discovery->beacons[interface];

    if (beacon->socket && beacon->worker->stop_ns == NEVER)
        timer_set(&beacon->worker->timers, &beacon->timer, beacon->earliest_ns);
}

void discovery_stop(struct discovery *discovery)
{
    for (unsigned i = 0; discovery && i < discovery->count; i++)
        timer_cancel(&discovery->beacons[i].timer);
}

void discovery_close(struct discovery *discovery)
{
    discovery_stop(discovery);
    free(discovery);
}
