/* Progress lines, the digest and the truth. */
#include "report.h"

#include <errno.h>
#include <inttypes.h>

#include "sim/truth.h"

static void print_json(const struct sim_stats *stats, const char *event, uint64_t now_ns)
{
    printf("{\"event\":\"%s\",\"time_ns\":%" PRIu64, event, now_ns);
#define X(name, help) printf(",\"" #name "\":%" PRIu64, stats->name);
    SIM_COUNTERS(X)
    X(first_session_ns, )
    X(started_ns, )
    X(answered_ns, )
#undef X
    puts("}");
}

static void print_nodes(const struct report *report, const struct sim_node_stats *stats,
                        const char *event, uint64_t now_ns)
{
    if (report->json)
        printf("{\"event\":\"%s\",\"time_ns\":%" PRIu64, event, now_ns);
    else
        printf("%6.1fs", (double)(now_ns - report->start_ns) / NS_PER_S);
#define X(name, help) \
    printf(report->json ? ",\"%s\":%" PRIu64 : "  %s %" PRIu64, #name, stats->name);
    SIM_NODE_COUNTERS(X)
#undef X
    puts(report->json ? "}" : "");
}

void report_counters(struct report *report, const char *event, uint64_t now_ns)
{
    const struct sim_stats *stats = sim_stats(report->sim);
    double interval_s = (double)max_u64(now_ns - report->last_ns, 1) / NS_PER_S;
    struct sim_node_stats nodes;

    if (sim_nodes_stats(report->sim, &nodes))
        print_nodes(report, &nodes, event, now_ns);
    else if (report->json)
        print_json(stats, event, now_ns);
    else
        printf("%6.1fs  sessions %" PRIu64 "  destinations %" PRIu64
               "  updates/s %.0f  ups %" PRIu64 "  updates %" PRIu64 "  downs %" PRIu64 "\n",
               (double)(now_ns - report->start_ns) / NS_PER_S, stats->sessions, stats->destinations,
               (double)(stats->updates - report->last_updates) / interval_s, stats->ups,
               stats->updates, stats->downs);
    fflush(stdout);
    report->last_ns = now_ns;
    report->last_updates = stats->updates;
}

void report_digest(const struct report *report)
{
    struct sim_digest digest = sim_truth_digest(report->sim);

    printf(report->json ? "{\"event\":\"digest\",\"modems\":%" PRIu64 ",\"destinations\":%" PRIu64
                          ",\"digest\":\"%016" PRIx64 "\"}\n"
                        : "modems %" PRIu64 "  destinations %" PRIu64 "  digest %016" PRIx64 "\n",
           digest.modems, digest.destinations, digest.sum);
    fflush(stdout);
}

bool report_truth(const struct report *report, const char *path, struct error *error)
{
    bool own_file = path && strcmp(path, "-") != 0;
    FILE *file = own_file ? fopen(path, "we") : stdout;

    if (file) {
        sim_truth_write(report->sim, file);

        bool damaged = ferror(file);

        if ((own_file ? fclose(file) : fflush(file)) == 0 && !damaged)
            return true;
    }
    return error_set(error, "cannot write the truth to %s: %s", own_file ? path : "standard output",
                     strerror(errno));
}
