#include "modules/dlep/discovery.h"

#include <stdlib.h>

#define MIN_INTERVAL_NS NS_PER_S /* RFC 8175 section 7.1 */

struct beacon {
    struct timer timer;
    struct worker *worker;
    const struct dlep_dialect *dialect; /* NULL for RFC 8175 */
    struct io_socket *socket;           /* NULL where discovery is off */
    struct ip_endpoint groups[2];
    uint64_t earliest_ns;
};

struct discovery {
    unsigned count, interfaces;
    struct beacon beacons[]; /* by protocol, and then by interface */
};

static void send_discovery(struct timer *timer, uint64_t now_ns)
{
    struct beacon *beacon = container_of(timer, struct beacon, timer);
    struct worker *worker = beacon->worker;
    uint8_t bytes[SIGNAL_MAX_BYTES];
    struct writer out = writer_on(bytes, sizeof(bytes));

    dlep_dialect_encode_signal(beacon->dialect, &out,
                               &(struct dlep_signal){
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
    const struct beacon *beacon = context;
    struct worker *worker = beacon->worker;
    struct office *office = worker->office;
    enum link_protocol protocol = beacon->dialect ? LINK_PROTOCOL_DRAFT14 : LINK_PROTOCOL_DLEP;
    uint64_t *waiting = &office->signal_bytes[protocol];
    struct signal_mail *mail = NULL;
    size_t bytes = sizeof(*mail) + datagram->payload.length;

    if (datagram->payload.length <= SIGNAL_MAX_BYTES &&
        __atomic_load_n(waiting, __ATOMIC_RELAXED) <
            (beacon->dialect ? SIGNAL_MAX_WAITING_DRAFT14_BYTES : SIGNAL_MAX_WAITING_BYTES))
        mail = malloc(bytes);
    if (!mail) {
        counter_inc(&worker->counters.signals_dropped);
        return;
    }
    mail->protocol = protocol;
    mail->interface = interface;
    mail->datagram = *datagram;
    mail->datagram.payload.data =
        memcpy(mail->payload, datagram->payload.data, datagram->payload.length);
    __atomic_fetch_add(waiting, bytes, __ATOMIC_RELAXED);
    mailbox_post(&office->inbox, &mail->mail, MAIL_SIGNAL);
}

static bool open_beacon(struct beacon *beacon, const struct settings *settings, unsigned interface,
                        struct error *error)
{
    const struct draft14_settings *draft14 = &settings->draft14;
    struct policy policy;

    settings_policy(settings, interface, NULL, &policy);

    uint16_t port = beacon->dialect ? draft14->dialect.port : policy.port;

    beacon->groups[0] =
        (struct ip_endpoint){beacon->dialect ? draft14->group6 : policy.group6, port};
    beacon->groups[1] =
        (struct ip_endpoint){beacon->dialect ? draft14->group4 : policy.group4, port};
    timer_init(&beacon->timer, send_discovery);
    if (!policy.discovery)
        return true;
    /* From the well-known port: some modems send their offer there, wherever ours came from. */
    beacon->socket = io_socket_open(beacon->worker->io, interface, port, forward, beacon, error);
    return beacon->socket;
}

struct discovery *discovery_open(struct worker *worker, const struct settings *settings,
                                 const struct dlep_dialect *dialect, struct error *error)
{
    const unsigned protocols = dialect ? CALL_PROTOCOLS : 1,
                   count = protocols * settings->port_count;
    struct discovery *discovery =
        calloc(1, sizeof(*discovery) + count * sizeof(*discovery->beacons));

    if (!discovery) {
        error_format(error, "out of memory");
        return NULL;
    }
    *discovery = (struct discovery){.count = count, .interfaces = settings->port_count};
    for (unsigned i = 0; i < count; i++) {
        discovery->beacons[i].worker = worker;
        discovery->beacons[i].dialect = i < discovery->interfaces ? NULL : dialect;
        if (!open_beacon(&discovery->beacons[i], settings, i % discovery->interfaces, error)) {
            free(discovery);
            return NULL;
        }
    }
    return discovery;
}

void discovery_start(struct discovery *discovery, unsigned interface)
{
    for (unsigned i = interface; i < discovery->count; i += discovery->interfaces) {
        struct beacon *beacon = &discovery->beacons[i];

        if (beacon->socket && beacon->worker->stop_ns == NEVER)
            timer_set(&beacon->worker->timers, &beacon->timer, beacon->earliest_ns);
    }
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
