/* The table from one thread, against a plain model. */
#include "unit.h"

#include "base/rand.h"
#include "keys.h"
#include "table/read.h"

#define MODEMS 3
#define MACS 300

static const struct hash_key key = {0x243f6a8885a308d3, 0x13198a2e03707344};
static const struct link_addresses no_addresses;

static struct link_metrics random_metrics(struct rand *rand, unsigned mask)
{
    struct link_metrics metrics = {0};

    /* `resources` follows from those of the two directions. */
    for_each_bit(metric, mask % LINK_BIT(LINK_METRIC_COUNT) & ~LINK_BIT(LINK_RESOURCES))
        link_metric_set(&metrics, metric, rand_below(rand, 100));
    return metrics;
}

static void add_modem(struct table *table, struct table_handle *handle, uint64_t id,
                      const struct link_metrics *defaults)
{
    assert_true(table_add_modem(table, handle, &(struct table_identity){.id = id}, "radio",
                                defaults, TABLE_NO_FIELDS));
}

static void remove_modem(struct table *table, struct table_handle *handle)
{
    table_close_modem(handle);
    while (handle->index.count > 0) {
        uint32_t slots[7];
        struct table_row row;

        for (size_t count = table_sweep(table, handle, slots, ARRAY_SIZE(slots)); count-- > 0;) {
            assert_false(table_read(table, slots[count], &row));
            table_remove(table, handle, slots[count]);
        }
    }
    table_remove_modem(table, handle);
}

struct model {
    struct table_handle handle;
    struct link_metrics defaults;
    struct link_metrics links[MACS]; /* `present` is zero when it is down */
};

static void change_one(struct table *table, struct model *model, struct rand *rand)
{
    uint64_t mac = rand_below(rand, MACS);
    struct link_metrics metrics = random_metrics(rand, rand_next(rand));
    struct table_handle *handle = &model->handle;
    uint32_t slot = find_mac(table, handle, mac);
    uint32_t guess = table_guess(handle, table_hash(table, MAC_KEY(mac)));

    assert_int_equal(table_confirm(table, handle, MAC_KEY(mac), guess),
                     slot != TABLE_NO_SLOT &&
                         table->destinations[slot].generation == handle->generation);
    assert_int_equal(slot != TABLE_NO_SLOT, model->links[mac].present != 0);
    if (slot == TABLE_NO_SLOT) {
        assert_int_not_equal(add_mac(table, handle, mac, &metrics, &no_addresses), TABLE_NO_SLOT);
        model->links[mac] = model->defaults;
    } else if (rand_below(rand, 3) == 0) {
        table_remove(table, handle, slot);
        model->links[mac].present = metrics.present = 0;
    } else {
        if (table->destinations[slot].generation != handle->generation)
            table_catch_up(table, handle, slot);
        merge_metrics(table, slot, &metrics);
    }
    link_metrics_merge(&model->links[mac], &metrics);
}

static void change_all(struct model *model, struct rand *rand)
{
    struct link_metrics metrics = random_metrics(rand, rand_next(rand));

    table_set_defaults(&model->handle, &metrics);
    link_metrics_merge(&model->defaults, &metrics);
    for (size_t mac = 0; mac < MACS; mac++)
        if (model->links[mac].present)
            link_metrics_merge(&model->links[mac], &metrics);
}

static void compare(const struct table *table, const struct model *models)
{
    uint32_t rows = 0, stale[MODEMS] = {0};

    for (uint32_t slot = 0; slot < table_read_end(table); slot++) {
        struct table_row row;

        if (!table_read(table, slot, &row))
            continue;

        uint64_t id = row.modem->identity.id;

        assert_true(link_metrics_equal(&row.reported, &models[id].links[row.key.mac]));
        stale[id] += table->destinations[slot].generation != models[id].handle.generation;
        rows++;
    }
    for (size_t id = 0; id < MODEMS; id++) {
        assert_int_equal(models[id].handle.stale, stale[id]);
        for (size_t mac = 0; mac < MACS; mac++)
            rows -= models[id].links[mac].present != 0;
    }
    assert_int_equal(rows, 0);
}

TEST(readers_see_the_latest_value_whether_it_was_session_wide_or_not)
{
    static struct model models[MODEMS];
    struct rand rand = {1};
    struct table table;

    assert_true(table_init(&table, MODEMS, MODEMS * MACS, key));
    for (size_t id = 0; id < MODEMS; id++) {
        models[id].defaults = random_metrics(&rand, LINK_BIT(LINK_LATENCY + 1) - 1);
        add_modem(&table, &models[id].handle, id, &models[id].defaults);
    }
    /* This one's generations wrap during the test. */
    models[0].handle.generation = models[0].handle.modem->defaults.generation = UINT32_MAX - 50;
    change_all(&models[0], &(struct rand){0});
    for (int step = 0; step < 60000; step++) {
        struct model *model = &models[rand_below(&rand, MODEMS)];

        if (rand_below(&rand, 100) == 0)
            change_all(model, &rand);
        else
            change_one(&table, model, &rand);
        if (step % 50 == 0)
            compare(&table, models);
    }
    for (size_t id = 0; id < MODEMS; id++)
        remove_modem(&table, &models[id].handle);
    arena_flush(table.arena);
    urcu_qsbr_barrier();
    assert_int_equal(arena_bytes(table.arena), 0);
    table_free(&table);
}

TEST(macs_with_one_hash_stay_apart)
{
    const struct link_metrics metrics = {0};
    struct table_handle handle;
    struct table table;

    assert_true(table_init(&table, 1, 100, (struct hash_key){0})); /* hashes all to one value */
    assert_int_equal(table_hash(&table, MAC_KEY(1)), table_hash(&table, MAC_KEY(2)));
    add_modem(&table, &handle, 1, &metrics);
    for (uint32_t mac = 0; mac < 100; mac++)
        assert_int_equal(add_mac(&table, &handle, mac, &metrics, &no_addresses), mac);
    table_remove(&table, &handle, 40);
    for (uint32_t mac = 0; mac < 100; mac++) {
        uint32_t guess = table_guess(&handle, table_hash(&table, MAC_KEY(mac)));

        assert_int_equal(table_confirm(&table, &handle, MAC_KEY(mac), guess), mac == guess);
        assert_int_equal(find_mac(&table, &handle, mac), mac == 40 ? TABLE_NO_SLOT : mac);
    }
    table_free(&table);
}

TEST(a_full_table_refuses_and_takes_more_after_a_removal)
{
    const struct link_metrics metrics = {0};
    struct table_handle handle, second;
    struct table table;

    assert_true(table_init(&table, 1, 2, key));
    add_modem(&table, &handle, 1, &metrics);
    assert_false(table_add_modem(&table, &second, &(struct table_identity){0}, "", &metrics,
                                 TABLE_NO_FIELDS));
    assert_int_equal(add_mac(&table, &handle, 1, &metrics, &no_addresses), 0);
    assert_int_equal(add_mac(&table, &handle, 2, &metrics, &no_addresses), 1);
    assert_int_equal(add_mac(&table, &handle, 3, &metrics, &no_addresses), TABLE_NO_SLOT);
    table_remove(&table, &handle, 0);
    assert_int_equal(add_mac(&table, &handle, 3, &metrics, &no_addresses), 0);
    table_free(&table);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(readers_see_the_latest_value_whether_it_was_session_wide_or_not),
        cmocka_unit_test(macs_with_one_hash_stay_apart),
        cmocka_unit_test(a_full_table_refuses_and_takes_more_after_a_removal),
    };

    urcu_qsbr_register_thread();

    int failed = cmocka_run_group_tests(tests, NULL, NULL);

    urcu_qsbr_unregister_thread();
    return failed;
}
