#include "gateway/worker.h"

#include "base/alloc.h"
#include "links/links.h"

#define MAIL_PER_TURN 16
/* For each part of the rest of a turn, Downs get 4 parts, and other deferred work a half. */
#define DOWNS_PARTS 4
#define DEFERRED_DIVISOR 2
#define DEFERRED_MAX_NS (2 * NS_PER_MS)

#define for_each_task(task, worker, op)                                \
    for (struct task *task = (worker)->tasks; task; task = task->next) \
        if (task->ops->op)

static void port_changed(void *context, unsigned port, bool up)
{
    struct worker *worker = context;
    const struct worker_setup *setup = &worker->setup;
    struct port_news *news = setup->port_news;

    if (setup->number > 0)
        return;
    if (__atomic_exchange_n(&news->is_up[port], up, __ATOMIC_SEQ_CST) != up)
        log_line(setup->log, up ? LOG_LEVEL_INFO : LOG_LEVEL_WARNING, "%s is %s",
                 worker_port_name(worker, port), up ? "up" : "down");
    if (!__atomic_exchange_n(&news->is_posted, true, __ATOMIC_SEQ_CST))
        mailbox_post(setup->control, &news->mail, setup->take_port_news);
    for_each_task(task, worker, port_changed)
        task->ops->port_changed(task, port, up);
}

static void wake(void *io)
{
    io_wake(io);
}

struct worker *worker_open(const struct worker_setup *setup, uint64_t now_ns, struct error *error)
{
    static const struct io_events events = {.interface_changed = port_changed};
    struct worker *worker = alloc_lines(sizeof(*worker));

    if (!worker) {
        error_format(error, "out of memory");
        return NULL;
    }
    worker->setup = *setup;
    worker->now_ns = now_ns;
    worker->stop_ns = NEVER;
    mailbox_init(&worker->inbox);
    timers_init(&worker->timers, now_ns);
    worker->io = io_open(setup->io, setup->number, &worker->timers, &events, worker, error);
    if (!worker->io) {
        free(worker);
        return NULL;
    }
    worker->inbox.wake = wake;
    worker->inbox.context = worker->io;
    return worker;
}

void worker_add_task(struct worker *worker, struct task *task, const struct task_ops *ops)
{
    struct task **end = &worker->tasks;

    while (*end)
        end = &(*end)->next;
    *task = (struct task){.ops = ops};
    *end = task;
}

bool worker_step(struct worker *worker, uint64_t now_ns)
{
    worker->now_ns = now_ns;
    for_each_task(task, worker, begin_turn)
        task->ops->begin_turn(task, now_ns);

    bool busy = io_poll(worker->io, now_ns) > 0;

    for_each_task(task, worker, end_input)
        busy |= task->ops->end_input(task, !busy);
    busy |= mailbox_deliver(&worker->inbox, MAIL_PER_TURN);
    timers_run(&worker->timers, now_ns);

    const bool dry = !busy;

    for_each_task(task, worker, work)
        busy |= task->ops->work(task, dry);
    io_flush(worker->io);
    return busy || feed_pending(worker->setup.lane);
}

bool worker_serve_links(struct worker *worker, struct links *links)
{
    const bool downs_wait = links_downs_wait(links);

    if (likely(!downs_wait && !links_work(links)))
        return false;

    /* Downs that go on from the last turn are owed for the end of that one too. */
    const uint64_t began_ns = worker_clock_ns(worker);
    const uint64_t rest_ns =
        began_ns - (downs_wait && worker->downs_left_ns ? worker->downs_left_ns : worker->now_ns);
    const uint64_t share_ns = downs_wait ? rest_ns * DOWNS_PARTS : rest_ns / DEFERRED_DIVISOR;
    const uint64_t end_ns = began_ns + min_u64(share_ns, DEFERRED_MAX_NS);

    while (links_work(links) && worker_clock_ns(worker) < end_ns)
        continue;
    if (downs_wait)
        worker->downs_left_ns = links_downs_wait(links) ? worker_clock_ns(worker) : 0;
    return true;
}

uint64_t worker_next_ns(struct worker *worker)
{
    if (!mailbox_is_empty(&worker->inbox))
        return worker->now_ns;

    uint64_t next_ns = min_u64(timers_next_ns(&worker->timers), worker->stop_ns);

    for_each_task(task, worker, next_ns)
        next_ns = min_u64(next_ns, task->ops->next_ns(task));
    return next_ns;
}

void worker_stalled(struct worker *worker, uint64_t stalled_ns)
{
    counter_inc(&worker->counters.worker_stalls);
    for_each_task(task, worker, stalled)
        task->ops->stalled(task, stalled_ns);
}

static void begin_to_stop(struct mail *mail)
{
    struct worker *worker = container_of(mail, struct worker, stop_mail);

    worker->stop_ns = worker->now_ns + WORKER_STOP_NS;
    for_each_task(task, worker, stop)
        task->ops->stop(task);
}

void worker_stop(struct worker *worker)
{
    mailbox_post(&worker->inbox, &worker->stop_mail, begin_to_stop);
}

bool worker_has_stopped(const struct worker *worker)
{
    if (worker->now_ns >= worker->stop_ns || !worker_is_stopping(worker))
        return worker_is_stopping(worker);
    for_each_task(task, worker, has_stopped)
        if (!task->ops->has_stopped(task))
            return false;
    return !io_lingering(worker->io);
}

void worker_close(struct worker *worker)
{
    worker->stop_ns = 0;
    while (mailbox_deliver(&worker->inbox, MAIL_PER_TURN))
        continue;
    for_each_task(task, worker, abandon)
        task->ops->abandon(task);
    worker->inbox.wake = NULL;
    io_close(worker->io);
}
