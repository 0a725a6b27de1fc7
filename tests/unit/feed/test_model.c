/* The stream's rules under random change: seeded and in one thread, then truly concurrent. */
#include <pthread.h>
#include <signal.h>
#include <stdatomic.h>
#include <stdlib.h>
#include <unistd.h>

#include "model.h"

#define CONSUMERS 5

static struct model model_for(struct feed *feed, uint64_t seed, unsigned workers)
{
    return (struct model){.rand = {seed}, .feed = feed, .workers = workers, .hosts = MODEL_HOSTS};
}

/* Returns how often a reader was lapped before its scan was over. */
static unsigned run_seed(uint64_t seed)
{
    /* The steps between two reads of each consumer, on average, and its largest batch. */
    static const unsigned pauses[CONSUMERS] = {1, 20, 150, 2000, 40};
    static const unsigned batches[CONSUMERS] = {300, 3, 2, 300, 1};
    unsigned workers = 1 + seed % MODEL_WORKERS, laps_in_scans = 0;
    struct model model = model_for(start_gateway(workers), seed, workers);
    struct consumer consumers[CONSUMERS] = {0};
    bool just_synced[CONSUMERS] = {0};

    for (unsigned step = 0; step < 30000; step++) {
        model_change(&model);
        if (rand_below(&model.rand, seed % 2 ? 10 : 500) == 0)
            feed_commit(feed_writer(model.feed, rand_below(&model.rand, workers)), model.clock);
        for (unsigned i = 0; i < CONSUMERS; i++) {
            struct consumer *consumer = &consumers[i];
            uint64_t syncs = consumer->counts[DLEPFEED_SYNCED];

            if (rand_below(&model.rand, pauses[i]) && step)
                continue;
            if (!consumer->reader && (step > i * 1000 || i == 0))
                consumer->reader = open_reader((seed + i) % 2 ? DLEPFEED_VIEW : 0);
            if (!consumer->reader)
                continue;
            consumer_read(consumer, 1 + rand_below(&model.rand, batches[i]), 0);
            laps_in_scans += just_synced[i] && !consumer->synced;
            just_synced[i] = consumer->counts[DLEPFEED_SYNCED] > syncs;
        }
    }
    model_commit(&model);
    for (unsigned i = 0; i < CONSUMERS; i++) {
        consumer_expect(&consumers[i], &model.truth);
        dlepfeed_close(consumers[i].reader);
    }
    feed_destroy(model.feed);
    return laps_in_scans;
}

/* FEED_SEEDS=N runs more of them. */
TEST(late_slow_and_lapped_readers_get_an_orderly_stream_that_ends_in_the_truth)
{
    const char *wanted = getenv("FEED_SEEDS");
    unsigned laps_in_scans = 0;

    for (uint64_t seed = 0; seed < (wanted ? strtoull(wanted, NULL, 10) : 12); seed++) {
        print_message("seed %u\n", (unsigned)seed);
        laps_in_scans += run_seed(seed);
    }
    assert_true(laps_in_scans > 0);
}

TEST(a_reader_within_a_ring_of_the_writer_sees_every_committed_change)
{
    struct model model = model_for(start_gateway(MODEL_WORKERS), 1, MODEL_WORKERS);
    struct consumer consumer = {.reader = open_reader(0)};
    uint64_t events = 0;

    consumer_expect(&consumer, &model.truth);
    for (unsigned round = 0; round < 200; round++) {
        for (unsigned i = 0; i < 40; i++) {
            model_change(&model);
            model_commit(&model);
        }
        consumer_expect(&consumer, &model.truth);
    }
    for (unsigned type = DLEPFEED_UP; type < ARRAY_SIZE(consumer.counts); type++)
        events += consumer.counts[type];
    assert_int_equal(events - consumer.counts[DLEPFEED_SYNCED], model.changes);
    assert_true(consumer.counts[DLEPFEED_NEIGHBOR_DOWN] > 0);
    dlepfeed_close(consumer.reader);
    feed_destroy(model.feed);
}

struct worker {
    pthread_t thread;
    struct model model;
    atomic_bool stop;
};

static void *work(void *argument)
{
    struct worker *worker = argument;

    while (!atomic_load(&worker->stop)) {
        for (unsigned i = rand_below(&worker->model.rand, 64); i; i--)
            model_change(&worker->model);
        model_commit(&worker->model);
    }
    return NULL;
}

TEST(records_are_whole_while_workers_write_them)
{
    struct feed *feed = start_gateway(2);
    struct consumer steady = {.reader = open_reader(DLEPFEED_VIEW)};
    struct worker workers[2] = {0};

    for (unsigned i = 0; i < 2; i++) {
        workers[i].model = model_for(feed, i, 1);
        workers[i].model.first_worker = i;
        workers[i].model.hosts = 2;
        workers[i].model.first_host = 2 * i;
        assert_int_equal(pthread_create(&workers[i].thread, NULL, work, &workers[i]), 0);
    }
    for (unsigned round = 0; round < 600; round++) {
        struct consumer late = {.reader = open_reader(0)};

        while (!late.synced)
            consumer_read(&late, 64, PATIENCE_MS);
        dlepfeed_close(late.reader);
        for (unsigned i = 0; i < 8; i++)
            consumer_read(&steady, 64, PATIENCE_MS);
    }
    for (unsigned i = 0; i < 2; i++) {
        atomic_store(&workers[i].stop, true);
        pthread_join(workers[i].thread, NULL);
    }

    struct state truth = workers[1].model.truth;

    memcpy(truth.modems, workers[0].model.truth.modems, 2 * sizeof(truth.modems[0]));
    memcpy(truth.links, workers[0].model.truth.links, 2 * sizeof(truth.links[0]));
    memcpy(truth.neighbors, workers[0].model.truth.neighbors, 2 * sizeof(truth.neighbors[0]));
    consumer_expect(&steady, &truth);
    dlepfeed_close(steady.reader);
    feed_destroy(feed);
}

static int run_gateway(void *generation)
{
    struct worker worker = {.model = model_for(start_gateway(2), *(unsigned *)generation, 2)};

    worker.model.clock = (uint64_t) * (unsigned *)generation << 40;
    work(&worker);
    return 1;
}

TEST(a_reader_follows_gateways_that_are_killed_at_any_moment)
{
    struct consumer consumer = {.reader = open_reader(DLEPFEED_WAIT | DLEPFEED_VIEW)};
    unsigned generation;

    for (generation = 1; generation <= 6; generation++) {
        pid_t gateway = spawn(run_gateway, &generation);
        uint64_t enough = consumer.counts[DLEPFEED_UPDATE] + 3000;

        while (consumer.counts[DLEPFEED_UPDATE] < enough)
            assert_true(consumer_read(&consumer, 100, PATIENCE_MS));
        kill_child(gateway);
        while (consumer.counts[DLEPFEED_GATEWAY_LOST] < generation)
            assert_true(consumer_read(&consumer, 100, PATIENCE_MS));
    }

    struct feed *feed = start_gateway(1);

    assert_true(consumer_read(&consumer, 1, PATIENCE_MS));
    consumer_expect(&consumer, &(struct state){0});
    assert_int_equal(consumer.counts[DLEPFEED_GATEWAY_BACK], 6);
    dlepfeed_close(consumer.reader);
    feed_destroy(feed);
}

static int read_until_stopped(void *truth)
{
    struct consumer consumer = {.reader = open_reader(0)};

    consumer_read(&consumer, 1, PATIENCE_MS);
    raise(SIGSTOP);
    consumer_expect(&consumer, truth);
    return 0;
}

TEST(a_stopped_or_killed_reader_holds_nobody_up)
{
    struct model model = model_for(start_gateway(1), 5, 1), rehearsal = model;
    struct consumer consumer = {0};

    for (unsigned i = 0; i < 20000; i++)
        model_change(&rehearsal);
    feed_destroy(model.feed);
    model.feed = start_gateway(1);
    model_change(&model);

    pid_t stopped = spawn(read_until_stopped, &rehearsal.truth);
    pid_t killed = spawn(read_until_stopped, &rehearsal.truth);

    await_stop(stopped);
    await_stop(killed);
    kill_child(killed);
    consumer.reader = open_reader(0);
    for (unsigned i = 1; i < 20000; i++)
        model_change(&model);
    model_commit(&model);
    consumer_expect(&consumer, &model.truth);
    kill(stopped, SIGCONT);
    assert_int_equal(exit_status(stopped), 0);
    dlepfeed_close(consumer.reader);
    feed_destroy(model.feed);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(late_slow_and_lapped_readers_get_an_orderly_stream_that_ends_in_the_truth),
        cmocka_unit_test(a_reader_within_a_ring_of_the_writer_sees_every_committed_change),
        cmocka_unit_test(records_are_whole_while_workers_write_them),
        cmocka_unit_test(a_reader_follows_gateways_that_are_killed_at_any_moment),
        cmocka_unit_test(a_stopped_or_killed_reader_holds_nobody_up),
    };

    return cmocka_run_group_tests(tests, folder_setup, folder_teardown);
}
