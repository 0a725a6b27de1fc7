/*
 * DPDK's start-up and memif, between processes. The EAL starts once in a process, so this program
 * runs itself again to be a peer, or to fail at a start.
 */
#include <fcntl.h>
#include <pthread.h>
#include <sched.h>
#include <signal.h>
#include <spawn.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/prctl.h>
#include <sys/resource.h>
#include <sys/wait.h>
#include <unistd.h>

#include "base/clock.h"
#include "rig.h"

#define WORKERS 3
#define LINKS 2 /* we are the server of one, and the client of the other */
#define KILLS 3
#define ENOUGH_BYTES (256 * KIB)
#define LOW_DESCRIPTORS 1100
#define POLL_US 2000

struct worker {
    pthread_t thread;
    struct io *io;
    struct timers timers;
    struct probe probes[LINKS];
    bool counted[LINKS]; /* in `flowing` */
    /* Shared with the test's thread. */
    bool stop;
    unsigned flowing, lost, faults;
};

static struct io_config memif_config(struct io_interface_config *interfaces, pid_t owner, bool peer)
{
    for (unsigned i = 0; i < LINKS; i++) {
        interfaces[i] = (struct io_interface_config){.name = "memif", .address_count = 1};
        interfaces[i].addresses[0] = (struct ip_prefix){rig_addr(peer ? MODEM4 : GATEWAY4), 24};
        snprintf(interfaces[i].port, IO_PORT_MAX, "net_memif%u,role=%s,socket=test-%d-%u", i,
                 (i == 0) != peer ? "server" : "client", owner, i);
    }
    return (struct io_config){
        .name = "test_memif",
        .workers = peer ? 1 : WORKERS,
        .interfaces = interfaces,
        .interface_count = LINKS,
        .max_streams = RIG_STREAMS,
    };
}

static void turn(struct io *io, struct timers *timers)
{
    uint64_t now_ns = clock_now_ns();
    unsigned handled = io_poll(io, now_ns);

    timers_run(timers, now_ns);
    io_flush(io);
    if (handled == 0)
        io_wait(io, timers_next_ns(timers));
}

static bool accept_stream(void *context, struct stream *stream,
                          const struct ip_endpoint *local UNUSED,
                          const struct ip_endpoint *remote UNUSED)
{
    for (struct probe *probe = context; probe < (struct probe *)context + RIG_STREAMS; probe++) {
        if (!probe->stream) {
            probe_adopt(probe, stream);
            return probe_write(probe, 1);
        }
    }
    return false;
}

/* Floods every connection until it is killed. */
static int run_peer(void)
{
    struct io_interface_config interfaces[LINKS];
    struct io_config config = memif_config(interfaces, getppid(), true);
    struct probe probes[RIG_STREAMS] = {0};
    struct timers timers;
    struct error error;

    prctl(PR_SET_PDEATHSIG, SIGKILL);
    timers_init(&timers, clock_now_ns());

    struct io_system *system = io_system_open(&config, &error);
    struct io *io = system ? io_open(system, 0, &timers, NULL, NULL, &error) : NULL;

    for (unsigned i = 0; i < LINKS; i++) {
        if (!io || !io_listen(io, i, RIG_PORT, accept_stream, probes, &error))
            return puts(error.text);
    }
    for (io_thread_enter(io);; turn(io, &timers)) {
        for (unsigned i = 0; i < RIG_STREAMS; i++) {
            if (probes[i].stream && stream_backlog(probes[i].stream) < 64 * KIB)
                probe_write(&probes[i], 16 * KIB);
        }
    }
}

/* Prints why a system with that port and those EAL arguments does not open. */
static int run_start(const char *port, char **eal_arguments, int count)
{
    struct io_interface_config interface = {0};
    struct io_config config = {
        .name = "test_start",
        .workers = 1,
        .interfaces = &interface,
        .interface_count = 1,
        .eal_arguments = eal_arguments,
        .eal_argument_count = count,
    };
    struct error error;

    snprintf(interface.port, IO_PORT_MAX, "%s", port);

    struct io_system *system = io_system_open(&config, &error);

    puts(system ? "opened" : error.text);
    io_system_close(system);
    return 0;
}

static void expect_start(const char *arguments, const char *words)
{
    char command[256], output[1024] = "", directory[] = "/tmp/test_memif.XXXXXX";

    assert_non_null(mkdtemp(directory));
    snprintf(command, sizeof(command), "RUNTIME_DIRECTORY=%s /proc/%d/exe start %s 2>&1", directory,
             getpid(), arguments);

    FILE *pipe = popen(command, "r");
    size_t length = fread(output, 1, sizeof(output) - 1, pipe);

    pclose(pipe);
    assert_int_equal(rmdir(directory), 0);
    if (!strstr(output, words) || strchr(output, '\n') != output + length - 1)
        fail_msg("%s", output);
}

TEST(a_start_prints_nothing_but_its_one_error_and_leaves_no_files)
{
    expect_start("net_null0 -m 128", "opened");
    expect_start("net_memif0,rol=server", "\"rol\" is not one of role=");
    expect_start("net_nonesuch0,a=b", "cannot open port net_nonesuch0,a=b: DPDK has no such");
    expect_start("net_null0 --nonesuch", "check the EAL arguments");
}

static void count(unsigned *counter)
{
    __atomic_add_fetch(counter, 1, __ATOMIC_RELAXED);
}

static void interface_changed(void *context, unsigned interface, bool up)
{
    struct worker *worker = context;
    struct probe *probe = &worker->probes[interface];
    struct io_connect connect = {
        interface, {rig_addr(MODEM4), RIG_PORT}, false, &probe_events, .owner = probe};

    if (up) {
        *probe = (struct probe){0};
        worker->counted[interface] = false;
        probe->stream = io_connect(worker->io, &connect, &probe->why);
    } else {
        count(probe->why == STREAM_END_LINK_DOWN && !probe->garbled ? &worker->lost
                                                                    : &worker->faults);
    }
}

static void *run_worker(void *argument)
{
    struct worker *worker = argument;

    io_thread_enter(worker->io);
    while (!__atomic_load_n(&worker->stop, __ATOMIC_RELAXED)) {
        for (unsigned i = 0; i < LINKS; i++) {
            if (!worker->counted[i] && worker->probes[i].received > ENOUGH_BYTES) {
                worker->counted[i] = true;
                count(&worker->flowing);
            }
        }
        turn(worker->io, &worker->timers);
    }
    io_thread_leave(worker->io);
    return NULL;
}

static void await(const unsigned *value, unsigned wanted)
{
    uint64_t limit_ns = clock_now_ns() + RIG_PATIENCE_NS;

    while (__atomic_load_n(value, __ATOMIC_RELAXED) != wanted && clock_now_ns() < limit_ns)
        usleep(POLL_US);
    assert_int_equal(__atomic_load_n(value, __ATOMIC_RELAXED), wanted);
}

static void kill_a_flooding_peer(struct worker *workers, unsigned round)
{
    char *arguments[] = {"test_memif", "peer", NULL};
    pid_t peer;

    assert_int_equal(posix_spawn(&peer, "/proc/self/exe", NULL, NULL, arguments, environ), 0);
    for (unsigned i = 0; i < WORKERS; i++)
        await(&workers[i].flowing, round * LINKS);
    kill(peer, SIGKILL);
    waitpid(peer, NULL, 0);
    for (unsigned i = 0; i < WORKERS; i++) {
        await(&workers[i].lost, round * LINKS);
        await(&workers[i].faults, 0);
    }
}

/* As a Linux port with many queues and workers does. The peers do not inherit them. */
static void use_up_low_descriptors(void)
{
    struct rlimit limit;

    assert_int_equal(getrlimit(RLIMIT_NOFILE, &limit), 0);
    limit.rlim_cur = limit.rlim_max;
    assert_int_equal(setrlimit(RLIMIT_NOFILE, &limit), 0);
    for (unsigned i = 0; i < min_u64(LOW_DESCRIPTORS, limit.rlim_cur / 2); i++)
        assert_true(open("/dev/null", O_RDONLY | O_CLOEXEC) >= 0);
}

TEST(workers_outlive_peers_that_are_killed_in_mid_flood)
{
    static const struct io_events events = {interface_changed};
    struct io_interface_config interfaces[LINKS];
    struct io_config config = memif_config(interfaces, getpid(), false);
    struct worker *workers = calloc(WORKERS, sizeof(*workers));
    cpu_set_t before, after;
    struct error error;

    sched_getaffinity(0, sizeof(before), &before);
    use_up_low_descriptors();

    struct io_system *system = io_system_open(&config, &error);

    if (!system)
        fail_msg("%s", error.text);
    sched_getaffinity(0, sizeof(after), &after);
    assert_true(CPU_EQUAL(&before, &after));
    for (unsigned i = 0; i < WORKERS; i++) {
        timers_init(&workers[i].timers, clock_now_ns());
        workers[i].io = io_open(system, i, &workers[i].timers, &events, &workers[i], &error);
        assert_int_equal(pthread_create(&workers[i].thread, NULL, run_worker, &workers[i]), 0);
    }
    for (unsigned round = 1; round <= KILLS; round++)
        kill_a_flooding_peer(workers, round);
    for (unsigned i = 0; i < WORKERS; i++) {
        __atomic_store_n(&workers[i].stop, true, __ATOMIC_RELAXED);
        io_wake(workers[i].io);
        pthread_join(workers[i].thread, NULL);
        io_close(workers[i].io);
    }
    assert_int_equal(rig_counter(system, "port_link_losses"), KILLS * LINKS);
    assert_true(rig_counter(system, "port_handovers") > 0);
    io_system_close(system);
    free(workers);
}

int main(int argc, char **argv)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_start_prints_nothing_but_its_one_error_and_leaves_no_files),
        cmocka_unit_test(workers_outlive_peers_that_are_killed_in_mid_flood),
    };

    if (argc == 2 && strcmp(argv[1], "peer") == 0)
        return run_peer();
    if (argc > 2 && strcmp(argv[1], "start") == 0)
        return run_start(argv[2], argv + 3, argc - 3);
    return cmocka_run_group_tests(tests, NULL, NULL);
}
