/* The readers, and the race itself. */
#include "race.h"

#include <pthread.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

#include "feed/mapping.h"
#include "feed/writer_state.h"
#include "inside.h"
#include "table/read.h"

#define TURNS 10000
#define ROWS 50000
#define SCANS 200
#define BATCH 64

/* jemalloc overwrites what is freed, so a block reclaimed under a reader fails its proof. */
const char *malloc_conf = "junk:free";

/* The test's own flags order nothing from the worker to a reader, lest they hide a missing barrier.
 */
#define peek(flag) atomic_load_explicit(&(flag), memory_order_relaxed)
#define poke(flag, value) atomic_store_explicit(&(flag), value, memory_order_relaxed)

struct race {
    struct worker worker;
    char name[32];
    const uint8_t *base; /* the writer's mapping of the feed */
    atomic_bool is_over;
    _Atomic uint64_t rows, scans;
    _Atomic uint64_t read_to; /* in the ring */
    uint64_t torn_rows, torn_records;
};

/* The table */

static bool metrics_are_whole(const struct link_metrics *metrics)
{
    const struct link_metrics wanted = metrics_of(metrics->mdrr);

    return link_metrics_equal(metrics, &wanted);
}

static bool row_is_whole(const struct table_row *row)
{
    const struct table_addresses *addresses = row->addresses;

    if (!metrics_are_whole(&row->reported) ||
        (row->on_feed && !metrics_are_whole(&row->published)) ||
        row->numbers.values[0] != row->numbers.values[1] || row->key.mac_length != EUI48_LENGTH ||
        strcmp(row->modem->peer_type, "radio") != 0 || !addresses ||
        addresses->count > MAX_ADDRESSES)
        return false;
    for (uint32_t i = 0; i < addresses->count; i++) {
        const struct link_address wanted = address_of(row->key.mac, i);

        if (memcmp(&addresses->items[i], &wanted, sizeof(wanted)) != 0)
            return false;
    }
    return true;
}

static void *read_table(void *argument)
{
    struct race *race = argument;
    const struct table *table = &race->worker.links.table;

    urcu_qsbr_register_thread();
    for (unsigned round = 0; !peek(race->is_over); round++) {
        struct table_modem_row modem;
        struct table_row rows[MACS];
        size_t count = 0;

        for (uint32_t slot = 0; slot < table_read_end(table); slot++)
            count += table_read(table, slot, &rows[count]);
        if (round % KIB == 0)
            sched_yield(); /* hold the pointers while the worker runs on */
        for (size_t i = 0; i < count; i++)
            race->torn_rows += !row_is_whole(&rows[i]);
        race->torn_rows += table_read_modem(table, 0, &modem) && !metrics_are_whole(&modem.metrics);
        poke(race->rows, peek(race->rows) + count);
        urcu_qsbr_quiescent_state();
    }
    urcu_qsbr_unregister_thread();
    return NULL;
}

/* The feed */

static bool link_is_whole(const struct dlepfeed_link *link)
{
    const struct link_metrics wanted = metrics_of(link->metrics.mdrr);
    struct dlepfeed_attribute one, same;
    bool is_whole =
        link->address_count > 0 && dlepfeed_attribute_find(&link->attributes, "one", &one) &&
        dlepfeed_attribute_find(&link->attributes, "same", &same) && one.number == same.number;

    for_each_bit(metric, RACE_METRICS)
        is_whole &=
            dlepfeed_metric_value(&link->metrics, metric) == link_metric_get(&wanted, metric);
    for (uint32_t i = 0; i < link->address_count; i++)
        is_whole &= memcmp(link->addresses[i].bytes,
                           address_of(link->mac.bytes[EUI48_LENGTH - 1], i).bytes, IP4_LENGTH) == 0;
    return is_whole;
}

struct consumer {
    struct dlepfeed *feed;
    const uint8_t *own_base;
};

/* ThreadSanitizer goes by addresses, so the reader must use the writer's mapping. */
static struct consumer open_consumer(const struct race *race)
{
    struct consumer consumer = {.feed = dlepfeed_open(race->name, NULL, NULL)};

    if (!consumer.feed)
        abort();
    consumer.own_base = inside_swap_mapping(consumer.feed, race->base);
    return consumer;
}

static void close_consumer(struct consumer consumer)
{
    inside_swap_mapping(consumer.feed, consumer.own_base);
    dlepfeed_close(consumer.feed);
}

static void read_batch(struct race *race, struct dlepfeed *feed)
{
    const struct dlepfeed_event *events[BATCH];
    const int count = dlepfeed_read(feed, events, BATCH, 0);

    race->torn_records += count < 0;
    for (int i = 0; i < count; i++)
        if (events[i]->type == DLEPFEED_UP || events[i]->type == DLEPFEED_UPDATE)
            race->torn_records += !link_is_whole(events[i]->link);
    if (count == 0)
        sched_yield();
}

/* One reader follows the ring, and others keep coming to scan the tables. */
static void *read_feed(void *argument)
{
    struct race *race = argument;
    const struct consumer steady = open_consumer(race);

    for (unsigned round = 0; !peek(race->is_over); round++) {
        read_batch(race, steady.feed);
        if (round % 4 == 0) {
            const struct consumer late = open_consumer(race);

            read_batch(race, late.feed);
            close_consumer(late);
            poke(race->scans, peek(race->scans) + 1);
        }
        atomic_store_explicit(&race->read_to, inside_position(steady.feed), memory_order_release);
    }
    close_consumer(steady);
    return NULL;
}

TEST(readers_never_see_half_a_change_or_reclaimed_memory)
{
    static struct race race;
    pthread_t table_reader, feed_reader;

    urcu_qsbr_register_thread();
    snprintf(race.name, sizeof(race.name), "test-races-%d", getpid());
    worker_open(&race.worker, race.name);

    const struct feed_writer *writer = race.worker.links.feed;

    race.base = (const uint8_t *)writer->control - FEED_HUGE_PAGE; /* past the header */
    assert_int_equal(pthread_create(&table_reader, NULL, read_table, &race), 0);
    assert_int_equal(pthread_create(&feed_reader, NULL, read_feed, &race), 0);
    for (unsigned turn = 0; turn < TURNS || peek(race.rows) < ROWS || peek(race.scans) < SCANS;
         turn++) {
        /* No reader is lapped, so every load from the ring must be ordered, and is checked. */
        while (writer->head - atomic_load_explicit(&race.read_to, memory_order_acquire) >
               writer->ring_mask / 2)
            usleep(100);
        worker_turn(&race.worker);
    }
    poke(race.is_over, true);
    urcu_qsbr_thread_offline();
    pthread_join(table_reader, NULL);
    pthread_join(feed_reader, NULL);
    urcu_qsbr_thread_online();
    assert_int_equal(race.torn_rows, 0);
    assert_int_equal(race.torn_records, 0);
    worker_close(&race.worker);
    urcu_qsbr_unregister_thread();
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(readers_never_see_half_a_change_or_reclaimed_memory),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
