/*
 * simulation [-v] FIRST_SEED [COUNT]: runs that many seeds. They run in a child, so that a crash, a
 * sanitizer's report or a hang names its seed as a failed check does.
 */
#include <inttypes.h>
#include <limits.h>
#include <signal.h>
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
#define PROGRESS_EVERY 10000
/* A process's mappings grow with each gateway's jemalloc arenas, and Linux allows it 65,530. */
#define SEEDS_PER_CHILD 500

/* jemalloc keeps the pages of one run for the next. */
const char *malloc_conf = "dirty_decay_ms:-1";

struct progress {
    uint64_t seed;
    struct feats feats;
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

int main(int argc, char **argv)
{
    struct progress *progress =
        mmap(NULL, sizeof(*progress), PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1, 0);
    bool verbose = argc > 1 && strcmp(argv[1], "-v") == 0;
    char **numbers = argv + 1 + verbose;
    int given = argc - 1 - verbose;
    uint64_t first = 1, count = 1;
    unsigned failures = 0;

    require(progress != MAP_FAILED, "out of memory");
    if (given < 1 || given > 2 || !text_parse_u64(numbers[0], &first) ||
        (given > 1 && !text_parse_u64(numbers[1], &count)) || first + count < first) {
        fprintf(stderr, "usage: %s [-v] FIRST_SEED [COUNT]\n", argv[0]);
        return 2;
    }
    platform_set_verbose(verbose);
    for (progress->seed = first; progress->seed < first + count && failures < MAX_FAILURES;) {
        uint64_t end = progress->seed + min_u64(first + count - progress->seed, SEEDS_PER_CHILD);

        if (run_child(progress, end))
            continue;
        failures++;
        if (progress->seed == end)
            fputs("A sanitizer objected as the runs ended.\n", stderr);
        else
            fprintf(stderr, "Seed %1$" PRIu64 " failed. Replay it: %2$s -v %1$" PRIu64 "\n",
                    progress->seed++, argv[0]);
    }
    printf("%" PRIu64 " seeds, %u failed\n", progress->seed - first, failures);
    return failures > 0 || (count >= FEATS_FROM && !report_feats(&progress->feats));
}
