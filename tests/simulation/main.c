/*
 * simulation [-v] [-j JOBS] FIRST_SEED [COUNT]: runs that many seeds. They run in a child, so that
 * a crash, a sanitizer's report or a hang names its seed as a failed check does.
 */
#include <inttypes.h>
#include <limits.h>
#include <signal.h>
#include <stdatomic.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/time.h>
#include <sys/wait.h>
#include <unistd.h>

#include "base/text.h"
#include "world.h"

#define REPEAT_EVERY 50 /* such seeds run twice, and must run alike */
#define FEATS_FROM 1000 /* so many seeds must reach every feat */
#define HANG_CPU_S 60   /* for one seed */
#define MAX_FAILURES 10
#define MAX_JOBS 64
#define PROGRESS_EVERY 10000
/* A process's mappings grow with each gateway's jemalloc arenas, and Linux allows it 65,530. */
#define SEEDS_PER_CHILD 500

/* jemalloc keeps the pages of one run for the next. */
const char *malloc_conf = "dirty_decay_ms:-1";

struct progress {
    uint64_t seed;
    struct feats feats;
};

struct shared {
    _Atomic uint64_t next, done;
    uint64_t end;
    _Atomic unsigned failures;
    struct progress jobs[MAX_JOBS];
};

static void run_seeds(struct progress *progress, uint64_t end)
{
    prctl(PR_SET_PDEATHSIG, SIGKILL);
    for (; progress->seed < end; progress->seed++) {
        setitimer(ITIMER_PROF, &(struct itimerval){.it_value.tv_sec = HANG_CPU_S}, NULL);

        uint64_t digest = world_run_seed(progress->seed, &progress->feats);

        if (progress->seed % REPEAT_EVERY == 0)
            require(world_run_seed(progress->seed, &(struct feats){0}) == digest,
                    "a second run went differently");
        if (progress->seed % PROGRESS_EVERY == 0)
            fprintf(stderr, "seed %" PRIu64 " passed\n", progress->seed);
    }
}

static bool run_child(struct progress *progress, uint64_t end)
{
    char name[IO_NAME_MAX], path[PATH_MAX];
    int status = -1;
    pid_t child = fork();

    require(child >= 0, "cannot fork");
    if (child == 0) {
        run_seeds(progress, end);
        exit(EXIT_SUCCESS);
    }
    waitpid(child, &status, 0);
    if (dlepfeed_path(operator_feed_name(child, name), "feed", path, sizeof(path)) == 0)
        unlink(path);
    return status == 0;
}

static bool report_feats(const struct feats *feats)
{
    bool all = true;

#define X(field, help)                                 \
    printf("%12" PRIu64 "  %s\n", feats->field, help); \
    all &= feats->field > 0;
    FEATS(X)
#undef X
    if (!all)
        puts("The runs are too tame: none of these may be zero.");
    return all;
}

/* Takes the next seeds that no other job has, until there are none. */
static void run_job(struct shared *shared, struct progress *progress, const char *program)
{
    prctl(PR_SET_PDEATHSIG, SIGKILL);
    while (shared->failures < MAX_FAILURES &&
           (progress->seed = atomic_fetch_add(&shared->next, SEEDS_PER_CHILD)) < shared->end) {
        const uint64_t first = progress->seed, end = min_u64(shared->end, first + SEEDS_PER_CHILD);

        while (progress->seed < end && shared->failures < MAX_FAILURES) {
            if (run_child(progress, end))
                continue;
            shared->failures++;
            if (progress->seed == end)
                fputs("A sanitizer objected as the runs ended.\n", stderr);
            else
                fprintf(stderr, "Seed %1$" PRIu64 " failed. Replay it: %2$s -v %1$" PRIu64 "\n",
                        progress->seed++, program);
        }
        shared->done += progress->seed - first;
    }
}

int main(int argc, char **argv)
{
    struct shared *shared =
        mmap(NULL, sizeof(*shared), PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1, 0);
    uint64_t first = 1, count = 1, jobs = 1;
    struct feats feats = {0};
    bool is_valid = true;

    require(shared != MAP_FAILED, "out of memory");
    for (int option; (option = getopt(argc, argv, "vj:")) != -1;) {
        is_valid &= option == 'v' || (option == 'j' && text_parse_u64(optarg, &jobs));
        if (option == 'v')
            platform_set_verbose(true);
    }
    if (!is_valid || jobs < 1 || jobs > MAX_JOBS || optind == argc || argc - optind > 2 ||
        !text_parse_u64(argv[optind], &first) ||
        (optind + 1 < argc && !text_parse_u64(argv[optind + 1], &count)) || first > INT64_MAX ||
        count > INT32_MAX) {
        fprintf(stderr, "usage: %s [-v] [-j JOBS] FIRST_SEED [COUNT]\n", argv[0]);
        return 2;
    }
    shared->next = first;
    shared->end = first + count;
    for (uint64_t job = 0; job < jobs; job++) {
        if (fork() == 0) {
            run_job(shared, &shared->jobs[job], argv[0]);
            return 0;
        }
    }
    while (wait(NULL) > 0)
        continue;
    for (uint64_t job = 0; job < jobs; job++) {
#define X(field, help) feats.field += shared->jobs[job].feats.field;
        FEATS(X)
#undef X
    }
    printf("%" PRIu64 " seeds, %u failed\n", (uint64_t)shared->done, (unsigned)shared->failures);
    return shared->failures > 0 || shared->done != count ||
           (count >= FEATS_FROM && !report_feats(&feats));
}
