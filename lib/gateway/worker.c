#include "gateway/worker.h"

#include <stdlib.h>

#include "modules/dlep/discovery.h"
#include "modules/dlep/session.h"
#include "modules/ipnd/neighbors.h"
#include "modules/stateless/radios.h"

#define MAIL_PER_TURN 16

static void interface_changed(void *context, unsigned interface, bool up)
{
    struct worker *worker = context;
    struct office *office = worker->office;

    if (!worker->discovery)
        return;
    if (__atomic_exchange_n(&office->interface_up[interface], up, __ATOMIC_SEQ_CST) != up)
        log_line(worker->log, up ? LOG_LEVEL_INFO : LOG_LEVEL_WARNING, "%s is %s",
                 worker->ports[interface].name, up ? "up" : "down");
    if (!__atomic_exchange_n(&office->interface_mail_posted, true, __ATOMIC_SEQ_CST))
        mailbox_post(&office->inbox, &office->interface_mail, MAIL_INTERFACE);
    if (worker->neighbors)
        neighbors_interface_changed(worker->neighbors, interface, up);
    if (worker->radios)
        radios_interface_changed(worker->radios, interface, up);
    if (up)
        discovery_start(worker->discovery, interface);
}

static void wake(void *io)
{
    io_wake(io);
}

static bool open_parts(struct worker *worker, const struct worker_setup *setup, uint64_t now_ns,
                       struct error *error)
{
    static const struct io_events events = {.interface_changed = interface_changed};
    const struct settings *settings = setup->settings;
    /* Any one worker may get all of the modems. */
    const struct links_setup links = {
        .max_modems = settings_all_modems(settings),
        .max_destinations = settings_all_destinations(settings),
        .max_flap_history = settings->max_flap_history,
        .tuning = &settings->tuning,
        .key = setup->key,
        .feed = setup->feed,
        .quota = setup->quota,
        .events = &session_links_events,
        .reach = setup->reach,
    };

    if (!links_init(&worker->links, &links, now_ns))
        return error_set(error, "no memory for the tables; lower limits.destinations");
    if (setup->dialect)
        links_add_share(&worker->links, LINK_PROTOCOL_DRAFT14, setup->draft14_quota,
                        settings->draft14.max_flap_history, "draft14.max-destinations is reached");
    worker->tls = tls_loop_open();
    if (!worker->tls)
        return error_set(error, "out of memory");
    worker->io = io_open(setup->io, setup->number, &worker->timers, &events, worker, error);
    if (!worker->io)
        return false;
    worker->inbox.wake = wake;
    worker->inbox.context = worker->io;
    if (setup->radios_feed && !(worker->radios = radios_open(worker, setup, error)))
        return false;
    if (setup->number == 0 && setup->reach &&
        !(worker->neighbors = neighbors_open(worker, setup, error)))
        return false;
    if (setup->number == 0)
        worker->discovery = discovery_open(worker, settings, setup->dialect, error);
    return setup->number > 0 || worker->discovery;
}

struct worker *worker_open(const struct worker_setup *setup, uint64_t now_ns, struct error *error)
{
    const struct settings *settings = setup->settings;
    struct worker *worker = aligned_alloc(_Alignof(struct worker), sizeof(*worker));

    if (!worker) {
        error_format(error, "out of memory");
        return NULL;
    }
    memset(worker, 0, sizeof(*worker));
    worker->dlep = (struct dlep_config){
        .role = DLEP_ROUTER,
        .handlers = &session_handlers,
        .counters = &worker->dlep_counters,
        .room = &worker->links.room,
        .secret = setup->key,
        .peer_type = settings->peer_type,
        .heartbeat_ms = settings->heartbeat_ns / NS_PER_MS,
        .init_timeout_ns = settings->init_timeout_ns,
        .max_addresses = settings->tuning.max_addresses,
    };
    worker->number = setup->number;
    worker->spin = settings->spin;
    worker->stop_ns = NEVER;
    worker->office = setup->office;
    worker->log = setup->log;
    worker->ports = settings->ports;
    worker->draft14 = &settings->draft14;
    mailbox_init(&worker->inbox);
    list_init(&worker->sessions);
    list_init(&worker->changed);
    timers_init(&worker->timers, now_ns);
    if (!open_parts(worker, setup, now_ns, error)) {
        worker_close(worker);
        return NULL;
    }
    return worker;
}

static void stop(struct worker *worker)
{
    worker->stop_ns = worker_now_ns(worker) + WORKER_STOP_NS;
    discovery_stop(worker->discovery);
    if (worker->neighbors)
        neighbors_stop(worker->neighbors);
    list_for_each(node, &worker->sessions)
        session_terminate(container_of(node, struct session, node), DLEP_SHUTTING_DOWN,
                          "the gateway is shutting down");
}

static bool read_mail(struct worker *worker)
{
    unsigned count = 0;

    for (struct mail *mail; count < MAIL_PER_TURN && (mail = mailbox_take(&worker->inbox));
         count++) {
        if (mail->kind == MAIL_DIAL) {
            session_dial(worker, container_of(mail, struct call, dial));
        } else if (mail->kind == MAIL_REQUEST) {
            session_request(worker, container_of(mail, struct request, mail));
        } else if (mail->kind == MAIL_TUNE) {
            links_tune(&worker->links, &container_of(mail, struct tune_mail, mail)->tuning);
            free(mail);
        } else if (mail->kind == MAIL_RADIOS_PLAN || mail->kind == MAIL_RADIOS_CLEAR_PENALTY) {
            radios_read_mail(worker->radios, mail);
        } else if (mail->kind == MAIL_NEIGHBORS_RULES) {
            neighbors_follow(worker->neighbors, container_of(mail, struct neighbors_rules, mail));
        } else if (mail->kind == MAIL_NEIGHBORS_REQUEST) {
            neighbors_request(worker->neighbors, container_of(mail, struct request, mail));
        } else {
            stop(worker);
        }
    }
    return count > 0;
}

void worker_close(struct worker *worker)
{
    if (!worker)
        return;
    worker->stop_ns = 0;
    while (read_mail(worker))
        continue;
    while (!list_empty(&worker->sessions))
        session_drop(container_of(worker->sessions.next, struct session, node));
    neighbors_close(worker->neighbors);
    if (worker->io)
        io_close(worker->io);
    if (worker->tls)
        tls_loop_close(worker->tls);
    discovery_close(worker->discovery);
    radios_close(worker->radios);
    retired_ids_free(&worker->retired_ids);
    links_free(&worker->links);
    free(worker);
}

bool worker_step(struct worker *worker, uint64_t now_ns)
{
    struct links *links = &worker->links;

    links_set_time(links, now_ns);
    if (worker->radios)
        radios_begin_turn(worker->radios, now_ns);
    if (worker->neighbors)
        links_set_time(&worker->neighbors->links, now_ns);

    bool busy = io_poll(worker->io, now_ns) > 0;

    busy |= tls_loop_step(worker->tls);
    links_sync(links);
    links_commit(links, !busy);

    busy |= read_mail(worker);
    timers_run(&worker->timers, now_ns);
    links_sync(links);
    if (worker->radios)
        busy |= radios_work(worker->radios, !busy);
    busy |= links_work(links);
    if (worker->neighbors)
        busy |= neighbors_work(worker->neighbors);
    while (!list_empty(&worker->changed))
        session_settle(container_of(list_pop(&worker->changed), struct session, changed));
    io_flush(worker->io);
    return busy || feed_pending(links->feed);
}

void worker_stalled(struct worker *worker, uint64_t stalled_ns)
{
    counter_inc(&worker->counters.worker_stalls);
    list_for_each(node, &worker->sessions)
        session_extend_timeouts(container_of(node, struct session, node), stalled_ns);
}

uint64_t worker_next_ns(struct worker *worker)
{
    if (!mailbox_is_empty(&worker->inbox))
        return worker_now_ns(worker);

    uint64_t next_ns = min_u64(timers_next_ns(&worker->timers), links_next_ns(&worker->links));

    if (worker->radios)
        next_ns = min_u64(next_ns, radios_next_ns(worker->radios));
    if (worker->neighbors)
        next_ns = min_u64(next_ns, neighbors_next_ns(worker->neighbors));
    return min_u64(next_ns, worker->stop_ns);
}

bool worker_has_stopped(const struct worker *worker)
{
    return worker->stop_ns != NEVER &&
           (worker_now_ns(worker) >= worker->stop_ns ||
            (list_empty(&worker->sessions) && !io_lingering(worker->io)));
}
