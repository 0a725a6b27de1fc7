#include "modules/dlep/discovery.h"

#include <stdlib.h>

#define MIN_INTERVAL_NS NS_PER_S /* RFC 8175 section 7.1 */

#define SIGNAL_MAX_BYTES 2048
#define SIGNAL_MAX_WAITING_BYTES (16 * MIB)
#define SIGNAL_MAX_WAITING_DRAFT14_BYTES (2 * MIB)

/* One protocol's socket on one port. */
struct sender {
    struct timer timer;
    struct discovery *discovery;
    const struct dlep_dialect *dialect; /* NULL for RFC 8175 */
    struct io_socket *socket;           /* NULL where discovery is off */
    struct ip_endpoint groups[2];
    uint64_t earliest_ns;
};

struct discovery {
    struct task task;
    struct dlep_worker *worker;
    struct registry *registry;
    uint64_t waiting_bytes[DLEP_PROTOCOLS]; /* in the control thread's inbox; atomic */
    uint64_t interval_ns;                   /* atomic */
    unsigned count, interfaces;
    struct sender senders[]; /* by protocol, and then by interface */
};

/* The control thread decodes it, by the policy of the modem that sent it. */
struct signal_mail {
    struct mail mail;
    struct discovery *discovery;
    enum link_protocol protocol;
    unsigned interface;
    struct io_datagram datagram;
    uint8_t payload[];
};

static void send_discovery(struct timer *timer, uint64_t now_ns)
{
    struct sender *sender = container_of(timer, struct sender, timer);
    struct dlep_worker *worker = sender->discovery->worker;
    uint8_t bytes[SIGNAL_MAX_BYTES];
    struct writer out = writer_on(bytes, sizeof(bytes));

    dlep_dialect_encode_signal(sender->dialect, &out,
                               &(struct dlep_signal){
                                   .type = DLEP_PEER_DISCOVERY,
                                   .peer_type = span_of_string(worker->dlep.peer_type),
                               });
    for (size_t i = 0; i < ARRAY_SIZE(sender->groups); i++) {
        struct io_datagram datagram = {.destination = sender->groups[i],
                                       .payload = {bytes, out.length}};

        if (!ip_addr_is_none(&datagram.destination.addr) &&
            io_socket_send(sender->socket, &datagram)) {
            counter_inc(&worker->counters.discoveries_out);
            sender->earliest_ns = now_ns + MIN_INTERVAL_NS;
        }
    }
    timer_set(&worker->loop->timers, timer,
              now_ns + __atomic_load_n(&sender->discovery->interval_ns, __ATOMIC_RELAXED));
}

/* On the control thread. */
static void take_signal(struct mail *mail)
{
    struct signal_mail *signal = container_of(mail, struct signal_mail, mail);
    struct discovery *discovery = signal->discovery;

    if (!discovery->registry->gateway->stopping)
        registry_signal(discovery->registry, signal->protocol, signal->interface,
                        &signal->datagram);
    __atomic_fetch_sub(&discovery->waiting_bytes[signal->protocol],
                       sizeof(*signal) + signal->datagram.payload.length, __ATOMIC_RELAXED);
    free(signal);
}

static void forward(void *context, unsigned interface, const struct io_datagram *datagram)
{
    const struct sender *sender = context;
    struct dlep_worker *worker = sender->discovery->worker;
    enum link_protocol protocol = sender->dialect ? LINK_PROTOCOL_DRAFT14 : LINK_PROTOCOL_DLEP;
    uint64_t *waiting = &sender->discovery->waiting_bytes[protocol];
    struct signal_mail *mail = NULL;
    size_t bytes = sizeof(*mail) + datagram->payload.length;

    if (datagram->payload.length <= SIGNAL_MAX_BYTES &&
        __atomic_load_n(waiting, __ATOMIC_RELAXED) <
            (sender->dialect ? SIGNAL_MAX_WAITING_DRAFT14_BYTES : SIGNAL_MAX_WAITING_BYTES))
        mail = malloc(bytes);
    if (!mail) {
        counter_inc(&worker->counters.signals_dropped);
        return;
    }
    mail->discovery = sender->discovery;
    mail->protocol = protocol;
    mail->interface = interface;
    mail->datagram = *datagram;
    mail->datagram.payload.data =
        memcpy(mail->payload, datagram->payload.data, datagram->payload.length);
    __atomic_fetch_add(waiting, bytes, __ATOMIC_RELAXED);
    mailbox_post(worker->loop->setup.control, &mail->mail, take_signal);
}

static bool open_sender(struct sender *sender, const struct settings *settings, unsigned interface,
                        struct error *error)
{
    const struct draft14_settings *draft14 = &dlep_settings_of(settings)->draft14;
    struct dlep_policy policy;

    policy_resolve(settings, (struct settings_place){.port = interface}, &policy);

    uint16_t port = sender->dialect ? draft14->dialect.port : policy.port;

    sender->groups[0] =
        (struct ip_endpoint){sender->dialect ? draft14->group6 : policy.group6, port};
    sender->groups[1] =
        (struct ip_endpoint){sender->dialect ? draft14->group4 : policy.group4, port};
    timer_init(&sender->timer, send_discovery);
    if (!policy.discovery)
        return true;
    /* From the well-known port: some modems send their offer there, wherever ours came from. */
    sender->socket = io_socket_open(sender->discovery->worker->loop->io, interface, port, forward,
                                    sender, error);
    return sender->socket;
}

/* A port is up, or has a new address: signal soon, and then at each interval. */
static void port_changed(struct task *task, unsigned port, bool up)
{
    struct discovery *discovery = container_of(task, struct discovery, task);
    struct worker *loop = discovery->worker->loop;

    for (unsigned i = port; up && i < discovery->count; i += discovery->interfaces) {
        struct sender *sender = &discovery->senders[i];

        if (sender->socket && !worker_is_stopping(loop))
            timer_set(&loop->timers, &sender->timer, sender->earliest_ns);
    }
}

static void stop(struct task *task)
{
    struct discovery *discovery = container_of(task, struct discovery, task);

    for (unsigned i = 0; i < discovery->count; i++)
        timer_cancel(&discovery->senders[i].timer);
}

void discovery_reload(struct discovery *discovery, const struct dlep_settings *settings)
{
    __atomic_store_n(&discovery->interval_ns, settings->discovery_interval_ns, __ATOMIC_RELAXED);
}

struct discovery *discovery_open(struct registry *registry, struct dlep_worker *worker,
                                 struct error *error)
{
    static const struct task_ops ops = {.port_changed = port_changed, .stop = stop};
    const struct settings *settings = gateway_settings(registry->gateway);
    const unsigned count = (registry->dialect ? DLEP_PROTOCOLS : 1) * settings->port_count;
    struct discovery *discovery =
        calloc(1, sizeof(*discovery) + count * sizeof(*discovery->senders));

    if (!discovery) {
        error_format(error, "out of memory");
        return NULL;
    }
    *discovery = (struct discovery){
        .worker = worker, .registry = registry, .count = count, .interfaces = settings->port_count};
    for (unsigned i = 0; i < count; i++) {
        discovery->senders[i].discovery = discovery;
        discovery->senders[i].dialect = i < discovery->interfaces ? NULL : registry->dialect;
        if (!open_sender(&discovery->senders[i], settings, i % discovery->interfaces, error)) {
            free(discovery);
            return NULL;
        }
    }
    discovery_reload(discovery, dlep_settings_of(settings));
    worker_add_task(worker->loop, &discovery->task, &ops);
    return discovery;
}

void discovery_close(struct discovery *discovery)
{
    if (discovery)
        stop(&discovery->task);
    free(discovery);
}
