/* dlepsim: lib/sim's fleet on a real port and the real clock. */
#include <signal.h>
#include <stdlib.h>
#include <unistd.h>

#include "base/clock.h"
#include "base/program.h"
#include "options.h"
#include "scenario.h"

#define LONGEST_WAIT_NS (100 * NS_PER_MS) /* and so the longest that a signal goes unnoticed */
#define SYNC_LIMIT_NS (10 * NS_PER_S)
#define GOODBYE_LIMIT_NS (2 * NS_PER_S)

struct run {
    const struct options *options;
    struct scenario *scenario; /* or NULL */
    struct timers timers;
    struct io *io;
    struct sim *sim;
    struct report report;
    uint64_t now_ns;
    uint64_t progress_ns;
};

static volatile sig_atomic_t signals;

static void on_signal(UNUSED int number)
{
    signals++;
}

static void on_interface(void *context, UNUSED unsigned interface, bool up)
{
    const struct options *options = ((struct run *)context)->options;

    log_info(options->sim.log, "%s is %s", options->interface.name, up ? "up" : "down");
}

/* Sends what the caller has written, and takes one turn of the loop. */
static void turn(struct run *run, bool *busy, uint64_t deadline_ns)
{
    io_flush(run->io);
    if (!*busy) {
        deadline_ns = min_u64(deadline_ns, run->now_ns + LONGEST_WAIT_NS);
        deadline_ns = min_u64(deadline_ns, min_u64(run->progress_ns, sim_deadline(run->sim)));
        io_wait(run->io, min_u64(deadline_ns, timers_next_ns(&run->timers)));
    }
    run->now_ns = clock_now_ns();
    *busy = sim_step(run->sim, run->now_ns);
    *busy |= io_poll(run->io, run->now_ns) > 0;
    timers_run(&run->timers, run->now_ns);
    if (run->now_ns >= run->progress_ns) {
        report_counters(&run->report, "progress", run->now_ns);
        run->progress_ns = run->now_ns + run->options->progress_ns;
    }
}

/* Until the duration is over, a signal comes, or the scenario ends where there is no duration. */
static bool play(struct run *run, struct error *error)
{
    uint64_t duration_ns = run->options->duration_ns;
    uint64_t end_ns = duration_ns == NEVER ? NEVER : run->now_ns + duration_ns;
    enum sim_outcome outcome = run->scenario ? SIM_WAITING : SIM_DONE;
    bool busy = true;

    while (signals == 0 && run->now_ns < end_ns) {
        uint64_t deadline_ns = NEVER;

        if (outcome == SIM_WAITING) {
            outcome = scenario_step(run->scenario, &run->report, run->now_ns, &deadline_ns, error);
            if (outcome == SIM_FAILED)
                return false;
            if (outcome == SIM_DONE &&
                (end_ns == NEVER || run->scenario->command.verb == SIM_DO_QUIT))
                break;
        }
        turn(run, &busy, min_u64(deadline_ns, end_ns));
    }
    return true;
}

/* Stops the load and, where the truth is wanted, lets the router catch up. */
static bool conclude(struct run *run, struct error *error)
{
    const struct options *options = run->options;
    const struct sim_command sync = {.verb = SIM_DO_SYNC};
    struct sim_script script = {0};
    uint64_t limit_ns = run->now_ns + SYNC_LIMIT_NS + sim_nodes_sync_ns(run->sim);
    sig_atomic_t signals_before = signals;
    bool busy = true, wanted = options->truth || options->digest;

    sim_set_load(run->sim, &options->sim.load, false);
    while (wanted && sim_script_run(&script, run->sim, &sync, error) != SIM_DONE) {
        if (signals > signals_before || run->now_ns >= limit_ns)
            return error_set(error, "the router has not caught up, so there is no truth to tell");
        turn(run, &busy, limit_ns);
    }
    if (options->truth && !report_truth(&run->report, options->truth, error))
        return false;
    if (options->digest)
        report_digest(&run->report);
    if (options->progress_ns || options->json)
        report_counters(&run->report, "finished", run->now_ns);
    run->progress_ns = NEVER;
    while (options->hold && signals == 0)
        turn(run, &busy, NEVER);
    return true;
}

static void say_goodbye(struct run *run)
{
    uint64_t limit_ns = clock_now_ns() + GOODBYE_LIMIT_NS;
    bool busy = true;

    run->progress_ns = NEVER;
    sim_shut_down(run->sim);
    while ((sim_connections(run->sim) > 0 || io_lingering(run->io)) && run->now_ns < limit_ns)
        turn(run, &busy, limit_ns);
}

static bool run_fleet(struct run *run, struct error *error)
{
    const struct options *options = run->options;

    run->sim = sim_open(&options->sim, run->io, &run->timers, run->now_ns, error);
    if (!run->sim)
        return false;
    run->now_ns = clock_now_ns();
    run->report = (struct report){run->sim, options->json, run->now_ns, run->now_ns, 0};
    run->progress_ns = options->progress_ns ? run->now_ns + options->progress_ns : NEVER;
    sim_step(run->sim, run->now_ns);

    bool good = play(run, error) && conclude(run, error);

    say_goodbye(run);
    sim_close(run->sim);
    return good;
}

static bool run_io(const struct options *options, struct scenario *scenario, struct error *error)
{
    static const struct io_events events = {.interface_changed = on_interface};
    struct run run = {.options = options, .scenario = scenario};
    struct io_system *system = io_system_open(&options->io, error);
    bool good = false;

    if (!system)
        return false;
    run.now_ns = clock_now_ns();
    timers_init(&run.timers, run.now_ns);
    run.io = io_open(system, 0, &run.timers, &events, &run, error);
    if (run.io) {
        io_thread_enter(run.io);
        good = run_fleet(&run, error);
        io_thread_leave(run.io);
        io_close(run.io);
    }
    io_system_close(system);
    return good;
}

static int run_options(struct options *options, struct error *error)
{
    struct scenario scenario;

    if (options->scenario && !scenario_open(&scenario, options->scenario, &options->sim, error))
        return EXIT_USAGE;
    if (!options->check) {
        sigaction(SIGINT, &(struct sigaction){.sa_handler = on_signal}, NULL);
        sigaction(SIGTERM, &(struct sigaction){.sa_handler = on_signal}, NULL);
        signal(SIGPIPE, SIG_IGN);
    }

    bool good = options->check ? scenario_print(&scenario, error)
                               : run_io(options, options->scenario ? &scenario : NULL, error);

    if (options->scenario)
        scenario_close(&scenario);
    return good ? EXIT_SUCCESS : EXIT_FAILURE;
}

int main(int argc, char **argv)
{
    struct options options;
    struct error error;
    int status = EXIT_USAGE;

    if (options_parse(argc, argv, &options, &error)) {
        if (options.finished)
            return EXIT_SUCCESS;

        struct log *log = log_open(STDERR_FILENO, "dlepsim", LOG_LEVEL_INFO);

        options.sim.log = options.io.log = log;
        status = run_options(&options, &error);
        if (log)
            log_close(log);
    }
    if (status != EXIT_SUCCESS)
        fprintf(stderr, "dlepsim: %s\n",
                text_sanitize((char[LOG_LINE_MAX]){0}, LOG_LINE_MAX, span_of_string(error.text)));
    return status;
}
