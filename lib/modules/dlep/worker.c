#include "modules/dlep/worker.h"

#include "base/alloc.h"
#include "modules/dlep/session/session.h"

static struct dlep_worker *worker_of(const struct task *task)
{
    return container_of(task, struct dlep_worker, task);
}

static struct session *session_at(struct list *node)
{
    return container_of(node, struct session, node);
}

static void begin_turn(struct task *task, uint64_t now_ns)
{
    links_set_time(&worker_of(task)->links, now_ns);
}

static bool end_input(struct task *task, bool dry)
{
    struct dlep_worker *worker = worker_of(task);
    const bool found_more = tls_loop_step(worker->tls);

    links_sync(&worker->links);
    links_commit(&worker->links, dry && !found_more);
    return found_more;
}

static bool work(struct task *task, UNUSED bool dry)
{
    struct dlep_worker *worker = worker_of(task);

    links_sync(&worker->links);

    bool worked = worker_serve_links(worker->loop, &worker->links);

    worked |= scheduler_work(&worker->scheduler, links_downs_wait(&worker->links));
    while (!list_empty(&worker->changed))
        session_settle(container_of(list_pop(&worker->changed), struct session, changed));
    return worked;
}

static uint64_t next_ns(struct task *task)
{
    const struct dlep_worker *worker = worker_of(task);

    return min_u64(links_next_ns(&worker->links), scheduler_next_ns(&worker->scheduler));
}

static void stalled(struct task *task, uint64_t stalled_ns)
{
    list_for_each(node, &worker_of(task)->sessions)
        session_extend_timeouts(session_at(node), stalled_ns);
}

static void stop(struct task *task)
{
    list_for_each(node, &worker_of(task)->sessions)
        session_terminate(session_at(node), DLEP_SHUTTING_DOWN, "the gateway is shutting down");
}

static bool has_stopped(const struct task *task)
{
    return list_empty(&worker_of(task)->sessions);
}

static void abandon(struct task *task)
{
    while (!has_stopped(task))
        session_drop(session_at(worker_of(task)->sessions.next));
}

static bool open_parts(struct dlep_worker *worker, struct gateway *gateway,
                       struct links_quota quotas[static DLEP_PROTOCOLS], struct error *error)
{
    const struct settings *settings = gateway_settings(gateway);
    const struct dlep_settings *own = dlep_settings_of(settings);
    /* Any one worker may get all of the modems. */
    const struct links_setup links = {
        .protocol = LINK_PROTOCOL_DLEP,
        .max_modems = dlep_all_modems(settings),
        .max_destinations = dlep_all_destinations(settings),
        .max_flap_history = settings->max_flap_history,
        .tuning = &settings->tuning,
        .key = gateway->setup.key,
        .feed = worker->loop->setup.lane,
        .quota = &quotas[LINK_PROTOCOL_DLEP],
        .events = &session_links_events,
    };

    if (!links_init(&worker->links, &links, gateway->now_ns))
        return error_set(error, "no memory for the tables; lower limits.destinations");
    if (own->draft14.enabled)
        links_add_share(&worker->links, LINK_PROTOCOL_DRAFT14, &quotas[LINK_PROTOCOL_DRAFT14],
                        own->draft14.max_flap_history, "draft14.max-destinations is reached");
    worker->tls = tls_loop_open();
    return worker->tls || error_set(error, "out of memory");
}

struct dlep_worker *dlep_worker_open(struct gateway *gateway, struct worker *loop,
                                     struct links_quota quotas[static DLEP_PROTOCOLS],
                                     struct error *error)
{
    static const struct task_ops ops = {
        .begin_turn = begin_turn,
        .end_input = end_input,
        .work = work,
        .next_ns = next_ns,
        .stalled = stalled,
        .stop = stop,
        .has_stopped = has_stopped,
        .abandon = abandon,
    };
    const struct settings *settings = gateway_settings(gateway);
    const struct dlep_settings *own = dlep_settings_of(settings);
    struct dlep_worker *worker = alloc_lines(sizeof(*worker));

    if (!worker) {
        error_format(error, "out of memory");
        return NULL;
    }
    worker->dlep = (struct dlep_config){
        .role = DLEP_ROUTER,
        .handlers = &session_handlers,
        .counters = &worker->dlep_counters,
        .room = &worker->links.room,
        .secret = gateway->setup.key,
        .peer_type = own->peer_type,
        .heartbeat_ms = own->heartbeat_ns / NS_PER_MS,
        .init_timeout_ns = own->init_timeout_ns,
        .max_addresses = settings->tuning.max_addresses,
    };
    worker->loop = loop;
    worker->draft14 = &own->draft14;
    scheduler_init(&worker->scheduler, loop, &session_scheduler_ops,
                   hash_words(&gateway->setup.key, loop->setup.number, 0));
    list_init(&worker->sessions);
    list_init(&worker->changed);
    if (!open_parts(worker, gateway, quotas, error)) {
        dlep_worker_close(worker);
        return NULL;
    }
    worker_add_task(loop, &worker->task, &ops);
    gateway_add_table(gateway, &worker->links);
    state_keep_penalties(gateway, loop, &worker->links);
    gateway_keep_tuned(gateway, loop, &worker->links);
    return worker;
}

void dlep_worker_close(struct dlep_worker *worker)
{
    if (!worker)
        return;
    if (worker->tls)
        tls_loop_close(worker->tls);
    retired_ids_free(&worker->retired_ids);
    links_free(&worker->links);
    free(worker);
}
