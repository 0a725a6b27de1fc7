/* lib/sim's DTN nodes on the real clock, and their progress lines. */
#include "nodes.h"

#include <inttypes.h>
#include <stdio.h>

#include "base/clock.h"
#include "sim/nodes.h"

#define LONGEST_WAIT_NS (100 * NS_PER_MS) /* and so the longest that a signal goes unnoticed */

static void report(const struct sim_nodes *nodes, bool json, const char *event, uint64_t now_ns,
                   uint64_t start_ns)
{
    const struct sim_node_stats stats = sim_nodes_stats(nodes);

    if (json)
        printf("{\"event\":\"%s\",\"time_ns\":%" PRIu64, event, now_ns);
    else
        printf("%6.1fs", (double)(now_ns - start_ns) / NS_PER_S);
#define X(name, help) printf(json ? ",\"%s\":%" PRIu64 : "  %s %" PRIu64, #name, stats.name);
    SIM_NODE_COUNTERS(X)
#undef X
    puts(json ? "}" : "");
    fflush(stdout);
}

bool nodes_run(const struct options *options, struct io *io, struct timers *timers,
               const volatile sig_atomic_t *signals, struct error *error)
{
    const uint64_t start_ns = clock_now_ns();
    const uint64_t end_ns = options->duration_ns == NEVER ? NEVER : start_ns + options->duration_ns;
    uint64_t now_ns, progress_ns = options->progress_ns ? start_ns + options->progress_ns : NEVER;
    struct sim_nodes *nodes = sim_nodes_open(&options->sim, io, timers, start_ns, error);

    if (!nodes)
        return false;
    while ((now_ns = clock_now_ns()) < end_ns && *signals == 0) {
        uint64_t next_ns = min_u64(sim_nodes_step(nodes, now_ns), now_ns + LONGEST_WAIT_NS);
        bool busy = io_poll(io, now_ns) > 0;

        timers_run(timers, now_ns);
        io_flush(io);
        if (now_ns >= progress_ns) {
            report(nodes, options->json, "progress", now_ns, start_ns);
            progress_ns = now_ns + options->progress_ns;
        }
        if (!busy)
            io_wait(io, min_u64(min_u64(next_ns, timers_next_ns(timers)),
                                min_u64(progress_ns, end_ns)));
    }
    if (options->progress_ns || options->json)
        report(nodes, options->json, "finished", now_ns, start_ns);
    sim_nodes_close(nodes);
    return true;
}
