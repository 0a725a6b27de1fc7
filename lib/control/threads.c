#include "control/threads.h"

#include <stdio.h>

#include "base/clock.h"

#define THREAD_NAME_BYTES 16
/* A modem may be 1.5 s late at the least, so a shorter stall leaves time to catch up. */
#define STALL_NS (500 * NS_PER_MS)
/* So that a stall cannot pass for sleep. */
#define LONGEST_SLEEP_NS (STALL_NS / 2)

static void rest(struct worker *worker, uint64_t now_ns)
{
    if (worker->setup.spin) {
        urcu_qsbr_quiescent_state();
        return;
    }
    urcu_qsbr_thread_offline();
    io_wait(worker->io, min_u64(worker_next_ns(worker), now_ns + LONGEST_SLEEP_NS));
    urcu_qsbr_thread_online();
}

static void *run_worker(void *argument)
{
    struct worker *worker = argument;
    uint64_t now_ns = clock_now_ns();

    urcu_qsbr_register_thread();
    io_thread_enter(worker->io);
    while (!worker_has_stopped(worker)) {
        uint64_t began_ns = now_ns;

        counter_inc(&worker->turns);
        if (worker_step(worker, now_ns)) {
            urcu_qsbr_quiescent_state();
            now_ns = clock_now_ns();
            worker_count_turn(worker, now_ns - began_ns);
        } else if (!worker_has_stopped(worker)) {
            rest(worker, now_ns);
            now_ns = clock_now_ns();
        }
        if (unlikely(now_ns - began_ns > STALL_NS))
            worker_stalled(worker, now_ns - began_ns);
    }
    io_thread_leave(worker->io);
    urcu_qsbr_unregister_thread();
    return NULL;
}

/* The last allowed CPUs, since the first ones tend to get the kernel's own work. */
static struct cpu_list default_cpus(const cpu_set_t *allowed, unsigned workers)
{
    struct cpu_list cpus = {0};

    for (int cpu = CPU_SETSIZE - 1; cpu >= 0 && cpus.count < workers; cpu--)
        if (CPU_ISSET(cpu, allowed))
            cpus.items[cpus.count++] = cpu;
    return cpus;
}

static bool start(struct threads *threads, struct worker *worker, unsigned cpu, struct error *error)
{
    char name[THREAD_NAME_BYTES];
    pthread_attr_t attributes;
    cpu_set_t only;

    CPU_ZERO(&only);
    CPU_SET(cpu, &only);
    pthread_attr_init(&attributes);
    pthread_attr_setaffinity_np(&attributes, sizeof(only), &only);

    int failure = pthread_create(&threads->ids[threads->count], &attributes, run_worker, worker);

    pthread_attr_destroy(&attributes);
    if (failure)
        return error_set(error, "cannot start a worker on CPU %u: %s; see workers.cpus", cpu,
                         strerror(failure));
    snprintf(name, sizeof(name), "worker%u", worker->setup.number % IO_MAX_WORKERS);
    pthread_setname_np(threads->ids[threads->count++], name);
    return true;
}

bool threads_start(struct threads *threads, struct gateway *gateway, struct error *error)
{
    struct cpu_list cpus = gateway_settings(gateway)->cpus;
    cpu_set_t others;

    threads->count = 0;
    if (sched_getaffinity(0, sizeof(others), &others) != 0)
        return error_set(error, "cannot tell which CPUs are allowed");
    if (cpus.count == 0)
        cpus = default_cpus(&others, gateway->worker_count);
    if (cpus.count < gateway->worker_count)
        log_warning(gateway->setup.log, "%u workers share %u CPUs, which costs speed",
                    gateway->worker_count, cpus.count);
    /* liburcu's thread starts at the first use, and would inherit that worker's CPU. */
    urcu_qsbr_get_default_call_rcu_data();
    for (unsigned i = 0; i < gateway->worker_count; i++) {
        unsigned cpu = cpus.items[i % max_u64(cpus.count, 1)];

        if (!start(threads, gateway->workers[i], cpu, error))
            return false;
        CPU_CLR(cpu, &others);
    }
    if (CPU_COUNT(&others) > 0)
        sched_setaffinity(0, sizeof(others), &others);
    return true;
}

void threads_join(struct threads *threads)
{
    while (threads->count > 0)
        pthread_join(threads->ids[--threads->count], NULL);
}
