#include "control/daemon.h"

#include <errno.h>
#include <signal.h>
#include <sys/eventfd.h>
#include <sys/signalfd.h>
#include <unistd.h>

#include "base/clock.h"
#include "control/alarms.h"
#include "control/server.h"
#include "control/state_file.h"
#include "control/threads.h"
#include "control/user.h"
#include "control/web/http.h"
#include "io/telemetry.h"

enum {
    FD_SIGNALS,
    FD_MAIL,
    FD_HTTP,
    FD_SERVER
};

struct daemon {
    struct gateway *gateway;
    struct server *server;
    struct http *http; /* or NULL */
    bool telemetry;
    struct watchdog watchdog;
    struct alarms alarms;
    struct pollfd fds[FD_SERVER + SERVER_MAX_FDS];
};

static void wake(void *context)
{
    const struct daemon *daemon = context;

    eventfd_write(daemon->fds[FD_MAIL].fd, 1);
}

/* False when it is time to stop. */
static bool take_signal(struct daemon *daemon)
{
    struct signalfd_siginfo info;
    struct error error;

    if (read(daemon->fds[FD_SIGNALS].fd, &info, sizeof(info)) != sizeof(info))
        return true;
    if (info.ssi_signo == SIGHUP)
        gateway_reload(daemon->gateway, NULL, NULL, &error);
    return info.ssi_signo == SIGHUP;
}

static void rest(struct daemon *daemon, size_t count, uint64_t now_ns, uint64_t deadline_ns)
{
    struct timespec wait = clock_timespec(deadline_ns - min_u64(deadline_ns, now_ns));

    for (size_t i = 0; i < FD_SERVER; i++)
        daemon->fds[i].revents = 0;
    urcu_qsbr_thread_offline();
    if (daemon->telemetry)
        io_telemetry_begin_rest();
    ppoll(daemon->fds, count, &wait, NULL);
    if (daemon->telemetry)
        io_telemetry_end_rest();
    urcu_qsbr_thread_online();
}

static void serve(struct daemon *daemon)
{
    struct gateway *gateway = daemon->gateway;
    struct pollfd *fds = daemon->fds;

    do {
        gateway->wall_offset_ns = clock_wall_offset_ns(gateway->wall_offset_ns);

        uint64_t now_ns = clock_now_ns();
        uint64_t deadline_ns =
            min_u64(gateway_step(gateway, now_ns), alarms_step(&daemon->alarms, gateway, now_ns));
        size_t count =
            FD_SERVER + server_step(daemon->server, now_ns, fds + FD_SERVER, &deadline_ns);
        eventfd_t wakes;

        if (daemon->http)
            http_step(daemon->http, now_ns, &fds[FD_HTTP], &deadline_ns);
        /* A client's request may have set a timer. */
        rest(daemon, count, now_ns, min_u64(deadline_ns, timers_next_ns(&gateway->timers)));
        if (fds[FD_MAIL].revents)
            eventfd_read(fds[FD_MAIL].fd, &wakes);
        gateway->now_ns = clock_now_ns();
        server_input(daemon->server, fds + FD_SERVER, gateway->now_ns);
    } while (!fds[FD_SIGNALS].revents || take_signal(daemon));
}

struct relay {
    io_counter_fn *visit;
    void *context;
};

static void relay_counter(void *context, const struct counter_info *info, uint64_t value,
                          UNUSED bool gauge)
{
    const struct relay *relay = context;

    relay->visit(relay->context, info, value);
}

static void list_counters(void *gateway, io_counter_fn *visit, void *context)
{
    gateway_counters(gateway, relay_counter, &(struct relay){visit, context});
}

static bool open_services(struct daemon *daemon, struct error *error)
{
    struct gateway *gateway = daemon->gateway;
    const struct settings *settings = gateway_settings(gateway);

    daemon->server = server_open(gateway, error);
    if (!daemon->server)
        return false;
    if (settings->metrics_listen.port) {
        daemon->http = http_open(gateway, &daemon->watchdog, error);
        if (!daemon->http)
            return false;
    }
    daemon->telemetry = settings->telemetry && io_telemetry_open(list_counters, gateway, error);
    return daemon->telemetry == settings->telemetry;
}

static void close_services(struct daemon *daemon)
{
    if (daemon->telemetry)
        io_telemetry_close();
    http_close(daemon->http);
    server_close(daemon->server);
}

static bool run(struct daemon *daemon, struct error *error)
{
    struct gateway *gateway = daemon->gateway;
    const struct settings *settings = gateway_settings(gateway);
    struct threads threads = {0};

    gateway->inbox.wake = wake;
    gateway->inbox.context = daemon;

    bool started = open_services(daemon, error) && user_become(gateway, daemon->server, error);

    if (started) {
        log_add_times(gateway->setup.log);
        started = threads_start(&threads, gateway, error);
    }
    if (started) {
        log_info(gateway->setup.log, "ready as '%s', with %u worker%s on %s", settings->name,
                 settings->workers, settings->workers == 1 ? "" : "s",
                 settings->backend == IO_BACKEND_DPDK ? "DPDK" : "kernel sockets");
        watchdog_start(&daemon->watchdog, gateway, daemon->http, clock_now_ns());
        urcu_qsbr_thread_online();
        serve(daemon);
        urcu_qsbr_thread_offline();
        watchdog_stop(&daemon->watchdog);
        log_info(gateway->setup.log, "shutting down");
    }
    close_services(daemon);
    gateway_stop(gateway);
    threads_join(&threads);
    return started;
}

bool daemon_run(const struct gateway_setup *setup, struct error *error)
{
    struct gateway_setup with_store = *setup;
    struct daemon daemon = {0};
    struct state_file state_file;
    bool succeeded = false;
    sigset_t signals;

    /* Before any thread starts, so that all of them inherit the mask. */
    sigemptyset(&signals);
    sigaddset(&signals, SIGTERM);
    sigaddset(&signals, SIGINT);
    sigaddset(&signals, SIGHUP);
    pthread_sigmask(SIG_BLOCK, &signals, NULL);
    signal(SIGPIPE, SIG_IGN);

    int signal_fd = signalfd(-1, &signals, SFD_NONBLOCK | SFD_CLOEXEC);
    int mail_fd = eventfd(0, EFD_NONBLOCK | EFD_CLOEXEC);

    daemon.fds[FD_SIGNALS] = (struct pollfd){.fd = signal_fd, .events = POLLIN};
    daemon.fds[FD_MAIL] = (struct pollfd){.fd = mail_fd, .events = POLLIN};
    daemon.fds[FD_HTTP].fd = -1;
    state_file_init(&state_file, setup->log);
    with_store.store = &state_file.store;
    urcu_qsbr_register_thread();
    urcu_qsbr_thread_offline();
    if (signal_fd < 0 || mail_fd < 0)
        error_format(error, "cannot start: %s", strerror(errno));
    else if ((daemon.gateway = gateway_open(&with_store, clock_now_ns(), error)))
        succeeded = run(&daemon, error);
    urcu_qsbr_thread_online();
    gateway_close(daemon.gateway);
    urcu_qsbr_unregister_thread();
    state_file_close(&state_file);
    close(signal_fd);
    close(mail_fd);
    return succeeded;
}
