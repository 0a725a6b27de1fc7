/* The kernel back end's system, and a worker's level-triggered epoll loop. */
#include <linux/capability.h>
#include <stdlib.h>
#include <sys/resource.h>
#include <unistd.h>

#include "io/kernel/ttl.h"
#include "io/netlink.h"

#define EVENTS_PER_POLL 64
#define SPARE_FILES 64

static void loop_close(struct io *io)
{
    struct kernel_loop *loop = kernel_loop_of(io);

    for (unsigned i = 0; i < io->system->config->interface_count; i++) {
        list_for_each(node, &loop->interfaces[i].streams)
            kernel_stream_discard(container_of(node, struct kernel_stream, node));
    }
    kernel_streams_free_retired(loop);
    while (!list_empty(&loop->bindings))
        kernel_binding_free(container_of(list_pop(&loop->bindings), struct kernel_binding, node));
    ttl_watch_close(loop->ttl_watch);
    kernel_source_close(&loop->news);
    waker_close(&loop->waker);
    close(loop->netlink);
    close(loop->epoll);
    free(loop);
}

static struct io *loop_open(const struct io *common, struct error *error)
{
    struct kernel_system *system = container_of(common->system, struct kernel_system, system);
    unsigned count = common->system->config->interface_count;
    struct kernel_loop *loop = alloc_lines(sizeof(*loop) + count * sizeof(*loop->interfaces));

    if (!loop) {
        error_format(error, "out of memory");
        return NULL;
    }
    loop->io = *common;
    loop->counters = &system->counters[common->worker];
    loop->rescan = true;
    list_init(&loop->bindings);
    list_init(&loop->unsent);
    list_init(&loop->closing);
    list_init(&loop->retired);
    pthread_mutex_lock(&system->lock);
    for (unsigned i = 0; i < count; i++) {
        loop->interfaces[i].link.index = system->links[i].index;
        list_init(&loop->interfaces[i].streams);
    }
    pthread_mutex_unlock(&system->lock);

    loop->epoll = epoll_create1(EPOLL_CLOEXEC);
    loop->netlink = netlink_open();
    loop->news = (struct kernel_source){netlink_subscribe(), kernel_links_news};
    if (!waker_open(&loop->waker, error) || loop->netlink < 0 ||
        !kernel_source_add(loop, &loop->news, EPOLLIN)) {
        error_format(error, "cannot open an event loop: %m");
        loop_close(&loop->io);
        return NULL;
    }
    loop->ttl_watch = ttl_watch_open(loop);
    return &loop->io;
}

static unsigned loop_poll(struct io *io)
{
    struct kernel_loop *loop = kernel_loop_of(io);
    struct epoll_event events[EVENTS_PER_POLL];
    int count = epoll_wait(loop->epoll, events, EVENTS_PER_POLL, 0);

    for (int i = 0; i < count; i++) {
        struct kernel_source *source = events[i].data.ptr;

        if (source->fd >= 0)
            source->ready(loop, source, events[i].events);
    }
    if (unlikely(loop->rescan))
        kernel_links_rescan(loop);
    kernel_streams_free_retired(loop);
    return count > 0 ? count : 0;
}

static void loop_flush(struct io *io)
{
    kernel_streams_flush(kernel_loop_of(io));
}

static void loop_wait(struct io *io, uint64_t deadline_ns)
{
    struct kernel_loop *loop = kernel_loop_of(io);
    struct pollfd fds[2] = {{.fd = loop->epoll, .events = POLLIN}};

    if (list_empty(&loop->unsent) && !loop->rescan)
        waker_sleep(&loop->waker, fds, 1, deadline_ns);
}

static void loop_wake(struct io *io)
{
    waker_wake(&kernel_loop_of(io)->waker);
}

static bool loop_lingering(const struct io *io)
{
    return kernel_loop_of(io)->lingering_count > 0;
}

static void system_close(struct io_system *common)
{
    struct kernel_system *system = container_of(common, struct kernel_system, system);

    pthread_mutex_destroy(&system->lock);
    free(system);
}

static void system_counters(struct io_system *common, io_counter_fn *visit, void *context)
{
    static const struct counter_info infos[] = {KERNEL_COUNTERS(COUNTER_INFO)};
    struct kernel_system *system = container_of(common, struct kernel_system, system);
    struct kernel_counters sum = {0};

    for (unsigned i = 0; i < common->config->workers; i++)
        io_counters_add(&sum, &system->counters[i], sizeof(sum));
    io_counters_visit(infos, &sum, ARRAY_SIZE(infos) * sizeof(uint64_t), visit, context);
}

static const struct io_ops kernel_ops = {
    .system_close = system_close,
    .system_counters = system_counters,
    .system_on_link = kernel_on_link,
    .open = loop_open,
    .close = loop_close,
    .poll = loop_poll,
    .flush = loop_flush,
    .wait = loop_wait,
    .wake = loop_wake,
    .lingering = loop_lingering,
    .connect = kernel_connect,
    .listen = kernel_listen,
    .socket_open = kernel_udp_open,
    .socket_join = kernel_udp_join,
    .socket_send = kernel_udp_send,
};

static void raise_file_limit(const struct io_config *config)
{
    rlim_t wanted = (rlim_t)config->max_streams * config->workers + SPARE_FILES +
                    4 * (rlim_t)(config->interface_count + config->workers);
    struct rlimit limit;

    if (getrlimit(RLIMIT_NOFILE, &limit) < 0)
        return;
    if (limit.rlim_max < wanted && setrlimit(RLIMIT_NOFILE, &(struct rlimit){wanted, wanted}) == 0)
        return;
    limit.rlim_cur = limit.rlim_max;
    setrlimit(RLIMIT_NOFILE, &limit);
    if (limit.rlim_max < config->max_streams)
        log_warning(config->log,
                    "only %llu files may be open, so no more connections; raise `ulimit -Hn`",
                    (unsigned long long)limit.rlim_max);
}

struct io_system *kernel_system_open(const struct io_config *config, struct error *error)
{
    struct kernel_system *system =
        alloc_lines(sizeof(*system) + config->interface_count * sizeof(*system->links));

    if (!system) {
        error_format(error, "out of memory");
        return NULL;
    }
    system->system = (struct io_system){&kernel_ops, config, UINT64_C(1) << CAP_NET_BIND_SERVICE};
    pthread_mutex_init(&system->lock, NULL);
    if (!kernel_links_check(system, error)) {
        system_close(&system->system);
        return NULL;
    }
    raise_file_limit(config);
    return &system->system;
}
