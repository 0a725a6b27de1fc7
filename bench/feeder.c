#include "feeder.h"

#include <inttypes.h>
#include <stdlib.h>
#include <time.h>

#include "base/clock.h"
#include "base/list.h"
#include "base/queue.h"
#include "io/backend.h"
#include "sim/truth.h"

#define SEGMENT_BYTES 1460 /* so that messages straddle, as they do over TCP */
#define IDLE_STEPS 16      /* a step may draw only the modems of other workers */
#define NAP_NS NS_PER_MS

#define FEEDER_COUNTERS(X)                            \
    X(fed_updates, "Updates that a worker has taken") \
    X(fed_worker_ns, "Its thread's CPU time, apart from the fleet's")

struct feeder_counters {
    FEEDER_COUNTERS(COUNTER_FIELD)
};

/* One side of a connection. */
struct end {
    struct stream stream;
    struct end *peer;
    struct list *outbox;
    struct list node; /* in the outbox while `written` waits, and then in `taken` */
    struct queue written;
    bool open;
};

struct connection {
    struct end router, modem;
    struct list node;
};

/* The worker's loop or its fleet's. All its sockets are one, since discovery goes nowhere. */
struct loop {
    struct io io;
    struct io_socket socket;
    io_accept_fn *accept;
};

struct feeder {
    struct loop worker, fleet;
    struct timers fleet_timers;
    struct sim *sim;
    struct list connections, connecting, to_router, to_modems, taken;
    uint64_t resumed_ns; /* the thread's CPU time when the fleet last ended its turn */
    bool is_up, has_stopped;
    struct feeder_counters counters;
};

struct feeder_system {
    struct io_system system, fleet_system;
    struct io_config fleet_config;
    const struct feeder_setup *setup;
    struct feeder *feeders[IO_MAX_WORKERS];
};

static struct feeder_system *system_of(struct io_system *system)
{
    return container_of(system, struct feeder_system, system);
}

static struct end *end_of(const struct stream *stream)
{
    return container_of(stream, struct end, stream);
}

static bool end_write(struct stream *stream, const void *data, size_t length)
{
    struct end *end = end_of(stream);

    if (list_empty(&end->node))
        list_append(end->outbox, &end->node);
    return queue_append(&end->written, data, length);
}

static size_t end_backlog(const struct stream *stream)
{
    return end_of(stream)->written.length;
}

static void end_pause(UNUSED struct stream *stream, UNUSED bool paused)
{
}

static void end_close(struct stream *stream)
{
    end_of(stream)->open = false;
}

static void deliver(const struct end *from)
{
    const struct stream *to = &from->peer->stream;

    for (size_t at = 0; at < from->written.length && from->peer->open; at += SEGMENT_BYTES)
        to->events->received(to->owner, queue_data(&from->written) + at,
                             min_u64(SEGMENT_BYTES, from->written.length - at));
}

static void drain(struct end *end)
{
    queue_clear(&end->written);
    if (end->open && end->stream.events->drained)
        end->stream.events->drained(end->stream.owner);
}

static struct stream *feeder_connect(struct io *io, const struct io_connect *connect,
                                     enum stream_end *why)
{
    static const struct stream_ops ops = {end_write, end_backlog, NULL,
                                          end_pause, end_close,   end_close};
    struct feeder *feeder = container_of(io, struct feeder, worker.io);
    struct connection *new = malloc(sizeof(*new));

    *why = STREAM_END_REFUSED;
    if (!new)
        return NULL;
    new->router = (struct end){.stream = {&ops, connect->events, connect->owner},
                               .peer = &new->modem,
                               .outbox = &feeder->to_modems,
                               .open = true};
    new->modem = (struct end){
        .stream.ops = &ops, .peer = &new->router, .outbox = &feeder->to_router, .open = true};
    list_init(&new->modem.node);
    if (!feeder->fleet.accept(feeder->sim, &new->modem.stream, &connect->remote,
                              &connect->remote)) {
        free(new);
        return NULL;
    }
    list_append(&feeder->connections, &new->node);
    list_append(&feeder->connecting, &new->router.node);
    return &new->router.stream;
}

static uint64_t thread_cpu_ns(void)
{
    struct timespec time;

    clock_gettime(CLOCK_THREAD_CPUTIME_ID, &time);
    return time.tv_sec * NS_PER_S + time.tv_nsec;
}

static void stop_load(struct feeder *feeder)
{
    struct sim_digest truth = sim_truth_digest(feeder->sim);

    feeder->has_stopped = true;
    sim_set_load(feeder->sim, &(struct sim_load){0}, false);
    printf("{\"updates\":%" PRIu64 ",\"modems\":%" PRIu64 ",\"destinations\":%" PRIu64
           ",\"sum\":%" PRIu64 "}\n",
           sim_stats(feeder->sim)->updates, truth.modems, truth.destinations, truth.sum);
    fflush(stdout);
}

/* The worker has taken all that the fleet wrote, so the fleet reads and fills its window anew. */
static void turn_fleet(struct feeder *feeder)
{
    struct feeder_counters *counters = &feeder->counters;

    counter_add(&counters->fed_worker_ns, thread_cpu_ns() - feeder->resumed_ns);
    counter_add(&counters->fed_updates, sim_stats(feeder->sim)->updates - counters->fed_updates);
    while (!list_empty(&feeder->taken))
        drain(container_of(list_pop(&feeder->taken), struct end, node));
    while (!list_empty(&feeder->to_modems)) {
        struct end *router = container_of(list_pop(&feeder->to_modems), struct end, node);

        deliver(router);
        drain(router);
    }
    if (*system_of(feeder->worker.io.system)->setup->stopping && !feeder->has_stopped)
        stop_load(feeder);
    for (unsigned idle = 0; idle < IDLE_STEPS;)
        idle = sim_step(feeder->sim, feeder->worker.io.now_ns) ? 0 : idle + 1;
    timers_run(&feeder->fleet_timers, feeder->worker.io.now_ns);
    feeder->resumed_ns = thread_cpu_ns();
}

/* One modem's write for each poll, which is about a port's burst. */
static unsigned feeder_poll(struct io *io)
{
    struct feeder *feeder = container_of(io, struct feeder, worker.io);

    if (!feeder->is_up)
        io_report_interface(io, 0, true);
    feeder->is_up = true;
    while (!list_empty(&feeder->connecting)) {
        struct end *router = container_of(list_pop(&feeder->connecting), struct end, node);

        if (router->open)
            router->stream.events->connected(router->stream.owner);
    }
    if (list_empty(&feeder->to_router))
        turn_fleet(feeder);
    if (list_empty(&feeder->to_router))
        return 0;

    struct end *modem = container_of(list_pop(&feeder->to_router), struct end, node);

    deliver(modem);
    list_append(&feeder->taken, &modem->node);
    return 1;
}

static void feeder_wait(UNUSED struct io *io, UNUSED uint64_t deadline_ns)
{
    const struct timespec nap = clock_timespec(NAP_NS);

    nanosleep(&nap, NULL);
}

static void feeder_pass(UNUSED struct io *io)
{
}

static bool feeder_lingering(UNUSED const struct io *io)
{
    return false;
}

static bool feeder_listen(struct io *io, UNUSED unsigned interface, UNUSED uint16_t port,
                          io_accept_fn *accept, UNUSED void *context, UNUSED struct error *error)
{
    container_of(io, struct loop, io)->accept = accept;
    return true;
}

static struct io_socket *feeder_socket_open(const struct io_socket *common,
                                            UNUSED struct error *error)
{
    struct loop *loop = container_of(common->io, struct loop, io);

    loop->socket = *common;
    return &loop->socket;
}

static bool feeder_socket_join(UNUSED struct io_socket *socket, UNUSED const struct ip_addr *group,
                               UNUSED struct error *error)
{
    return true;
}

static bool feeder_socket_send(UNUSED struct io_socket *socket,
                               UNUSED const struct io_datagram *datagram)
{
    return true;
}

static struct io *feeder_open_loop(const struct io *common, struct error *error)
{
    struct feeder_system *system = system_of(common->system);
    struct feeder *feeder = alloc_lines(sizeof(*feeder));

    if (!feeder) {
        error_format(error, "out of memory");
        return NULL;
    }
    feeder->worker.io = *common;
    feeder->fleet.io = (struct io){.ops = common->ops, .system = &system->fleet_system};
    timers_init(&feeder->fleet_timers, common->now_ns);
    list_init(&feeder->connections);
    list_init(&feeder->connecting);
    list_init(&feeder->to_router);
    list_init(&feeder->to_modems);
    list_init(&feeder->taken);
    feeder->sim = sim_open(&system->setup->fleet, &feeder->fleet.io, &feeder->fleet_timers,
                           common->now_ns, error);
    if (!feeder->sim) {
        free(feeder);
        return NULL;
    }
    system->feeders[common->worker] = feeder;
    return &feeder->worker.io;
}

static void feeder_close_loop(struct io *io)
{
    struct feeder *feeder = container_of(io, struct feeder, worker.io);

    system_of(io->system)->feeders[io->worker] = NULL;
    sim_close(feeder->sim);
    list_for_each(node, &feeder->connections) {
        struct connection *connection = container_of(node, struct connection, node);

        queue_clear(&connection->router.written);
        queue_clear(&connection->modem.written);
        free(connection);
    }
    free(feeder);
}

static void feeder_counters(struct io_system *system, io_counter_fn *visit, void *context)
{
    static const struct counter_info infos[] = {FEEDER_COUNTERS(COUNTER_INFO)};
    struct feeder_counters sum = {0};

    for (unsigned i = 0; i < system->config->workers; i++)
        if (system_of(system)->feeders[i])
            io_counters_add(&sum, &system_of(system)->feeders[i]->counters, sizeof(sum));
    io_counters_visit(infos, &sum, sizeof(sum), visit, context);
}

static bool feeder_on_link(UNUSED struct io_system *system, UNUSED unsigned interface,
                           UNUSED const struct ip_addr *addr)
{
    return true;
}

static void feeder_close(struct io_system *system)
{
    free(system_of(system));
}

struct io_system *feeder_open(const struct io_config *config, void *setup, struct error *error)
{
    static const struct io_ops ops = {
        .system_close = feeder_close,
        .system_counters = feeder_counters,
        .system_on_link = feeder_on_link,
        .open = feeder_open_loop,
        .close = feeder_close_loop,
        .poll = feeder_poll,
        .flush = feeder_pass,
        .wait = feeder_wait,
        .wake = feeder_pass,
        .lingering = feeder_lingering,
        .connect = feeder_connect,
        .listen = feeder_listen,
        .socket_open = feeder_socket_open,
        .socket_join = feeder_socket_join,
        .socket_send = feeder_socket_send,
    };
    struct feeder_system *system = calloc(1, sizeof(*system));

    if (!system) {
        error_format(error, "out of memory");
        return NULL;
    }
    system->setup = setup;
    system->system = (struct io_system){.ops = &ops, .config = config};
    system->fleet_config = *config;
    system->fleet_config.workers = 1;
    system->fleet_system = (struct io_system){.ops = &ops, .config = &system->fleet_config};
    return &system->system;
}
