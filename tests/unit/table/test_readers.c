/* Readers racing the writer. Every field of a row is derived from the others, so a tear shows. */
#include "unit.h"

#include <pthread.h>

#include "base/rand.h"
#include "keys.h"
#include "table/read.h"

#define MACS 8
#define READERS 2
#define ROWS_WANTED 300000

/* jemalloc overwrites what is freed, so a block reclaimed under a reader fails its proof. */
const char *malloc_conf = "junk:free";

struct race {
    struct table table;
    uint64_t rows, torn;
    bool over;
};

static struct link_metrics metrics_of(uint64_t mac, uint64_t version)
{
    struct link_metrics metrics = {0};

    for (unsigned metric = 0; metric < LINK_METRIC_COUNT; metric++)
        link_metric_set(&metrics, metric, version + mac * metric);
    link_metrics_derive(&metrics);
    return metrics;
}

static struct link_address address_of(uint64_t mac, uint32_t place)
{
    return link_address_of((uint8_t[]){198, 18, mac, place}, false, false, 0);
}

static bool is_whole(const struct table_row *row)
{
    struct link_metrics reported = metrics_of(row->key.mac, row->reported.mdrr);
    struct link_metrics published = metrics_of(row->key.mac, row->published.mdrr);
    const struct table_addresses *addresses = row->addresses;

    if (!link_metrics_equal(&row->reported, &reported) || row->key.mac_length != 6 ||
        (row->published.present && !link_metrics_equal(&row->published, &published)) ||
        strcmp(row->modem->peer_type, "radio") != 0 || !addresses || addresses->count > 4)
        return false;
    for (uint32_t i = 0; i < addresses->count; i++) {
        struct link_address wanted = address_of(row->key.mac, i);

        if (memcmp(&addresses->items[i], &wanted, sizeof(wanted)) != 0)
            return false;
    }
    return true;
}

static void *read_rows(void *argument)
{
    struct race *race = argument;

    urcu_qsbr_register_thread();
    while (!__atomic_load_n(&race->over, __ATOMIC_RELAXED)) {
        struct table_row rows[MACS];
        size_t count = 0, torn = 0;

        for (uint32_t slot = 0; slot < table_read_end(&race->table); slot++)
            count += table_read(&race->table, slot, &rows[count]);
        if (__atomic_fetch_add(&race->rows, count, __ATOMIC_RELAXED) % 4096 == 0)
            sched_yield(); /* hold the pointers while the writer runs on */
        for (size_t i = 0; i < count; i++)
            torn += !is_whole(&rows[i]);
        __atomic_fetch_add(&race->torn, torn, __ATOMIC_RELAXED);
        urcu_qsbr_quiescent_state();
    }
    urcu_qsbr_unregister_thread();
    return NULL;
}

static void write_one(struct table *table, struct table_handle *handle, struct rand *rand)
{
    uint64_t mac = rand_below(rand, MACS), choice = rand_below(rand, 16);
    struct link_metrics metrics = metrics_of(mac, rand_next(rand));
    struct link_address items[4];
    struct link_addresses addresses = {items, 1 + rand_below(rand, 4), 4};
    uint32_t slot = find_mac(table, handle, mac);

    for (uint32_t i = 0; i < addresses.count; i++)
        items[i] = address_of(mac, i);
    if (slot == TABLE_NO_SLOT)
        assert_int_not_equal(add_mac(table, handle, mac, &metrics, &addresses), TABLE_NO_SLOT);
    else if (choice == 0)
        table_remove(table, handle, slot);
    else if (choice == 1)
        assert_true(table_set_addresses(table, slot, &addresses));
    else if (choice < 6)
        table_mark_published(table, slot);
    else
        merge_metrics(table, slot, &metrics);
}

static void live_one_session(struct table *table, struct rand *rand)
{
    struct table_handle handle;
    uint32_t slots[MACS];

    assert_true(table_add_modem(table, &handle, &(struct table_identity){0}, "radio",
                                &(struct link_metrics){0}, TABLE_NO_FIELDS));
    for (int step = 0; step < 500; step++)
        write_one(table, &handle, rand);
    table_close_modem(&handle);
    for (size_t count = table_sweep(table, &handle, slots, MACS); count-- > 0;)
        table_remove(table, &handle, slots[count]);
    table_remove_modem(table, &handle);
}

TEST(readers_never_see_half_a_change_or_reclaimed_memory)
{
    static struct race race;
    pthread_t readers[READERS];
    struct rand rand = {1};

    urcu_qsbr_register_thread();
    assert_true(table_init(&race.table, 1, MACS, (struct hash_key){1, UINT64_MAX / 3}));
    for (size_t i = 0; i < READERS; i++)
        assert_int_equal(pthread_create(&readers[i], NULL, read_rows, &race), 0);
    for (int n = 0; n < 4000 || __atomic_load_n(&race.rows, __ATOMIC_RELAXED) < ROWS_WANTED; n++) {
        live_one_session(&race.table, &rand);
        arena_flush(race.table.arena);
        urcu_qsbr_quiescent_state();
    }
    __atomic_store_n(&race.over, true, __ATOMIC_RELAXED);
    urcu_qsbr_unregister_thread();
    for (size_t i = 0; i < READERS; i++)
        pthread_join(readers[i], NULL);
    assert_int_equal(race.torn, 0);
    table_free(&race.table);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(readers_never_see_half_a_change_or_reclaimed_memory),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
